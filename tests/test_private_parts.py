"""What we use of other libraries without their promise. A failure names what a new version lost."""

import importlib

import netCDF4
import numba
import numpy as np
import pytest
import xarray as xr

from atmoref.physics.jit import numba_private


def total(values):
    return values.sum()


def test_xarray_still_has_the_lock_that_it_reads_under(tmp_path):
    backend = importlib.import_module("xarray.backends.netCDF4_")
    assert hasattr(backend, "NETCDF4_PYTHON_LOCK"), "xarray has dropped NETCDF4_PYTHON_LOCK"
    xr.Dataset().to_netcdf(tmp_path / "empty.nc")
    with xr.backends.NetCDF4DataStore.open(tmp_path / "empty.nc") as store:
        assert store.lock is backend.NETCDF4_PYTHON_LOCK, "xarray now reads under another lock"


def test_xarray_still_writes_into_an_open_file(tmp_path):
    assert hasattr(xr.Dataset, "dump_to_store"), "xarray has dropped Dataset.dump_to_store"
    from atmoref.files.xarray_private import dump_into

    with netCDF4.Dataset(tmp_path / "out.nc", "w") as file:
        dump_into(file, xr.Dataset({"a": 2.0}))
        assert file["a"][...] == 2.0, "Dataset.dump_to_store no longer writes"


@pytest.mark.parametrize("name", ["NO_REFERENCE_COUNTS", "NOT_FOR_C", "NOT_FOR_PYTHON"])
def test_numba_still_takes_the_option(name):
    option = getattr(numba_private, name)
    try:
        numba.njit(lambda x: x + 1.0, **option).compile((numba.float64,))
    except Exception as error:
        pytest.fail(f"numba has dropped the option {option}: {error}")


def test_numba_still_caches_where_it_is_told(tmp_path):
    assert hasattr(numba.config, "CACHE_DIR"), "numba has dropped config.CACHE_DIR"
    with numba_private.caching_in(tmp_path):
        compiled = numba.njit(total, cache=True)
    compiled(np.ones(2))
    assert list(tmp_path.rglob("*.nbi")), "numba no longer heeds config.CACHE_DIR"
