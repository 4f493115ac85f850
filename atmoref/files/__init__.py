"""The one way to open a file: `source` for text, and `datasets` for NetCDF and Zarr.

Nothing here knows what a file means.
"""
