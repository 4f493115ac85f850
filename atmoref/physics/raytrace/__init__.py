"""The integrals along a ray, and sharing rays among antennas.

Start at `each_ray`. It plans a `column` of nodes, a `panel` at a time, and `ray` sums them, or near
the horizon `low_ray`. `antenna_rays` and `reference_rays` let an array share rays, by `patches`.
"""
