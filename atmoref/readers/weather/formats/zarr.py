"""Weather in a Zarr store, read as NetCDF is."""

import xarray as xr

from atmoref.files.datasets import is_zarr, open_lazily
from atmoref.files.source import Source
from atmoref.readers.weather.formats.netcdf import weather_in
from atmoref.readers.weather.series import Options


def recognises(source: Source) -> bool:
    return is_zarr(source.path)


def read(source: Source, options: Options) -> list[xr.Dataset]:
    return [weather_in(open_lazily(source), source, options)]
