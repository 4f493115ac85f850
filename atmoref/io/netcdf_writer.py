"""A product as a CF NetCDF-4 file, streamed a block at a time."""

from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

# HDF5 is not thread-safe, and Dask may be reading weather through xarray meanwhile.
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from atmoref.io.blocks import Block


def is_streamed(product: xr.Dataset, name: Hashable) -> bool:
    """True for the variables that may be large. xarray writes the rest in one go."""
    variable = product.variables[name]
    large = name in product.data_vars or variable.chunks is not None
    return large and variable.dtype.kind in "fiu" and name not in product.indexes


def cf_skeleton(product: xr.Dataset) -> xr.Dataset:
    """The variables that are not streamed, with encodings that CF accepts."""
    names = [name for name in product.variables if not is_streamed(product, name)]
    skeleton = xr.Dataset({name: product.variables[name].copy(deep=False) for name in names})
    skeleton.attrs = dict(product.attrs)
    for name, variable in skeleton.variables.items():
        variable.encoding = {"_FillValue": None}
        calendar = getattr(variable.values.flat[0], "calendar", None) if variable.size else None
        if variable.dtype.kind == "M" or calendar:
            variable.encoding |= {
                "units": "microseconds since 1970-01-01",
                "calendar": calendar or "proleptic_gregorian",
                "dtype": "int64",
            }
            variable.attrs = {"long_name": "time", **variable.attrs, "standard_name": "time"}
            variable.attrs.pop("bounds", None)
            if calendar in (None, "standard", "proleptic_gregorian", "julian"):
                variable.attrs["units_metadata"] = "leap_seconds: none"
        elif variable.dtype.kind in "UOT":
            variable.encoding["dtype"] = "S1"
        variable.attrs.setdefault("long_name", str(name))
    if "time" in skeleton.coords and skeleton["time"].dtype.kind == "M":
        time = skeleton["time"].variable
        rounded = (time.values + np.timedelta64(500, "ns")).astype("datetime64[us]")
        skeleton = skeleton.assign_coords(
            time=xr.Variable(time.dims, rounded, time.attrs, time.encoding)
        )
    return skeleton


def streamed_attrs(product: xr.Dataset, name: Hashable) -> dict[str, Any]:
    """A streamed variable's attributes, with CF's list of its auxiliary coordinates."""
    attrs = dict(product[name].attrs)
    auxiliary = [str(coord) for coord in product[name].coords if coord not in product.dims]
    if auxiliary and name in product.data_vars:
        attrs["coordinates"] = " ".join(auxiliary)
    return attrs


def write_netcdf(product: xr.Dataset, blocks: Iterable[Block], path: Path) -> None:
    cf_skeleton(product).to_netcdf(path, engine="netcdf4", format="NETCDF4")
    with NETCDF4_PYTHON_LOCK:
        file = netCDF4.Dataset(path, "a")
    try:
        with NETCDF4_PYTHON_LOCK:
            _create_variables(file, product)
        for name, where, values in blocks:
            with NETCDF4_PYTHON_LOCK:
                file[str(name)][where or ...] = values
    finally:
        with NETCDF4_PYTHON_LOCK:
            file.close()


def _create_variables(file: netCDF4.Dataset, product: xr.Dataset) -> None:
    file.set_fill_off()  # every value is written, so filling first would double the work
    for dim, size in product.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(str(dim), size)
    listed = set()
    for name, variable in product.variables.items():
        if is_streamed(product, name):
            may_be_nan = variable.dtype.kind == "f" and name in product.data_vars
            dims = tuple(map(str, variable.dims))
            target = file.createVariable(
                str(name), variable.dtype, dims, fill_value=np.nan if may_be_nan else None
            )
            target.setncatts(attrs := streamed_attrs(product, name))
            target.set_auto_maskandscale(False)
            listed |= set(attrs.get("coordinates", "").split())
    if orphans := [str(c) for c in product.coords if c not in product.dims and c not in listed]:
        file.setncattr("coordinates", " ".join(orphans))
