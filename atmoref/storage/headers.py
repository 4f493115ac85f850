"""Reading a product file's attributes, or a piece of one variable, at little cost a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from atmoref.errors import InputError
from atmoref.files.datasets import require_zarr
from atmoref.files.xarray_private import NETCDF_LOCK


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    """The attributes, and a mapping from name to raw array."""
    try:
        if path.is_dir():
            require_zarr()
            import zarr

            group = zarr.open_group(path, mode="r")
            yield dict(group.attrs), group
        else:
            with NETCDF_LOCK, netCDF4.Dataset(path) as file:
                file.set_auto_maskandscale(False)
                yield vars(file), file
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} is damaged ({reason}). Running its job again rewrites it."
        ) from error


def read_piece(path: Path, name: str, where: tuple[slice, ...]) -> np.ndarray:
    with opened(path) as (_, arrays):
        return np.asarray(arrays[name][where])
