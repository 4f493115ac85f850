"""Statistics, comparisons, fits and sensitivities, made from products.

Start at `climatology`, `comparison`, `fitting` or `sensitivities`, which are one public call each.
Beneath `climatology`, `reductions` plans the work, `folding` hands it to Dask, and
`running_statistics` is the arithmetic.
"""
