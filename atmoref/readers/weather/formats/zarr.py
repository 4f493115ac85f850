"""Weather in a Zarr store, read as NetCDF is."""

from atmoref.files.datasets import is_zarr
from atmoref.files.source import Source
from atmoref.readers.weather.formats import netcdf

read = netcdf.read


def recognises(source: Source) -> bool:
    return is_zarr(source.path)
