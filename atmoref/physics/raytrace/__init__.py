"""The integrals along a ray, and sharing rays among antennas.

Start at `antenna_rays`. It plans a `column` of nodes, a `panel` at a time, and `ray` sums them.
"""
