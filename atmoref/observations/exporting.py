"""Handing a correction to CASA or AIPS."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.files.source import PathLike, output_path
from atmoref.observations import aips, casa
from atmoref.storage.atomic import already_exists, atomically, sweep
from atmoref.storage.digests import digest_of
from atmoref.storage.writing import refuse_inputs

SUFFIXES = {"casa": casa.SUFFIX, "aips": aips.SUFFIX}


def export(product: xr.Dataset, path: PathLike, *, format: str, overwrite: bool = False) -> str:
    """Write a correction in a form that CASA or AIPS applies, and return the line that applies it.

    Parameters
    ----------
    product : xarray.Dataset
        From `correct`, or from `open_product` of such a file.
    path : path
    format : {"casa", "aips"}
        ``"casa"`` is a Fringe Jones table for the MeasurementSet, with every field and window; a
        missing correction is flagged. ``"aips"`` is the input of CLCOR's ``ATMO``; missing
        corrections go in a file for UVFLG beside it.
    overwrite : bool
        Replace an earlier export. An input is never replaced.
    """
    return hand_over(product, output_path(path), format, overwrite=overwrite, keep_current=False)


def hand_over(
    product: xr.Dataset, path: Path, format: str, *, overwrite: bool, keep_current: bool
) -> str:
    choose("export format", format, SUFFIXES)
    if (
        not isinstance(product, xr.Dataset)
        or "delay_correction" not in product
        or "observation_file" not in product.attrs
    ):
        raise InputError("export() takes a product from correct(), with its attributes.")
    if set(product["delay_correction"].dims) - {"frequency"} != {"time", "antenna"}:
        raise InputError(
            "export() takes a correction on (time, antenna). Select with lists, to keep both."
        )
    product = product.compute()
    refuse_inputs(product, [path])
    path.parent.mkdir(parents=True, exist_ok=True)
    sweep(path.parent, [path.name, aips.flag_file(path).name])
    (_to_casa if format == "casa" else _to_aips)(product, path, overwrite, keep_current)
    return (casa if format == "casa" else aips).instructions(product, path)


def _to_casa(product: xr.Dataset, path: Path, overwrite: bool, keep_current: bool) -> None:
    names = [
        name for name in product.variables if "correction" in str(name) or name in product.dims
    ]
    mark = digest_of({name: product[name].values for name in names})
    if path.exists():
        if (earlier := casa.mark_in(path)) == mark and keep_current:
            return
        if earlier is None and not _is_calibration(path):
            raise InputError(f"{path} exists, and is no calibration table. Choose another name.")
        if not overwrite:
            raise already_exists(path)
    with atomically(path, overwrite=overwrite) as temporary:
        casa.write(product, temporary, mark)


def _is_calibration(path: Path) -> bool:
    info = path / "table.info"
    return info.is_file() and b"Calibration" in info.read_bytes()


def _to_aips(product: xr.Dataset, path: Path, overwrite: bool, keep_current: bool) -> None:
    rows, flags = (text.encode() for text in aips.texts(product))
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    current = keep_current and path.exists() and path.read_bytes() == rows
    if path.exists() and not (overwrite or current):
        raise already_exists(path)
    # The flags go first, so that the corrections are never there without them.
    for file, content in ((aips.flag_file(path), flags), (path, rows)):
        if not content:
            file.unlink(missing_ok=True)
        elif not (file.is_file() and file.read_bytes() == content):
            with atomically(file, overwrite=True) as temporary:
                temporary.write_bytes(content)
