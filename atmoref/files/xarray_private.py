"""The parts of xarray that we use though it does not promise them. A test names any that goes."""

import netCDF4
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

# HDF5 is not thread-safe, and a user's own xarray may be reading, so we must share its lock.
NETCDF_LOCK = NETCDF4_PYTHON_LOCK


def dump_into(file: netCDF4.Dataset, dataset: xr.Dataset) -> None:
    """Write into an open file, for a caller that holds the lock. `to_netcdf` would wait for it."""
    dataset.dump_to_store(xr.backends.NetCDF4DataStore(file, lock=False))
