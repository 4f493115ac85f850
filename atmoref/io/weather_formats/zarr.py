"""Weather in a Zarr store, read as NetCDF is."""

import xarray as xr

from atmoref.io.datasets import is_zarr, open_lazily
from atmoref.io.source import Source
from atmoref.io.weather_formats.netcdf import weather_in
from atmoref.io.weather_formats.series import Options


def recognises(source: Source) -> bool:
    return is_zarr(source.path)


def read(source: Source, options: Options) -> list[xr.Dataset]:
    return [weather_in(open_lazily(source), source, options)]
