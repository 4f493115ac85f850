"""Opening NetCDF files and Zarr stores without reading their values."""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from atmoref.errors import InputError
from atmoref.files.source import Source


def is_netcdf(source: Source) -> bool:
    return source.head_bytes.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def require_zarr() -> None:
    if importlib.util.find_spec("zarr") is None:
        raise InputError('Zarr stores need the extra `zarr`: pip install ".[zarr]"')


def _check_not_cut_short(source: Source) -> None:
    """The NetCDF library reads the lost end of a classic file as zeros, with no complaint."""
    from scipy.io import netcdf_file

    with warnings.catch_warnings(), source.path.open("rb") as file:
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            netcdf_file(file, mmap=True).close()
        except (ValueError, IndexError, KeyError, TypeError):
            whole = False
        else:
            whole = True
    if not whole:
        raise InputError(f"{source} is cut short or damaged.")


def open_lazily(source: Source) -> xr.Dataset:
    target: Any = source.path
    options: dict[str, Any] = {"engine": "netcdf4"}
    if is_zarr(source.path):
        require_zarr()
        options = {"engine": "zarr", "consolidated": False}
    elif source.path.is_file() and source.gzipped:
        target = source.read_bytes()
    elif source.head_bytes.startswith((b"CDF\x01", b"CDF\x02")):
        _check_not_cut_short(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            return xr.open_dataset(target, decode_timedelta=False, **options)
    except Exception as error:  # the libraries raise almost anything for a damaged file
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{source} cannot be read: {reason}") from error
