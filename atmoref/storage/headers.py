"""Reading a product file's attributes, or a piece of one variable, at little cost a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from atmoref.errors import InputError
from atmoref.files.datasets import require_zarr
from atmoref.files.hdf5 import raw_file


def damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is damaged ({reason}). Delete it, and run its job again. If it was edited on "
        "purpose, read it with xarray.open_dataset."
    )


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
            with raw_file(path) as file:
                yield vars(file), file
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise damaged(path, str(reason)) from error
