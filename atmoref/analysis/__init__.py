"""Statistics, comparisons and fits, made from products.

Each module is one public call, but for `running_statistics`, the arithmetic of `climatology`.
"""
