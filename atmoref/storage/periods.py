"""The periods of an archive, and the names of their files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.inputs.timeline import MICROSECONDS_PER_HOUR, is_dated, ticks

SPLITS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
_NAME = re.compile(r"atmoref_\d{4}(-\d\d){0,2}\.(nc|zarr)")


class Period(NamedTuple):
    label: str
    rows: slice
    number: int  # counted from a fixed date, so that it stays as the archive grows


def periods_of(product: xr.Dataset, split: str) -> Iterator[Period]:
    pattern = choose("split", split, SPLITS)
    if not is_dated(product):
        raise InputError("split needs a product along `time`, with dates.")
    times = product.indexes["time"]
    if not (times.is_monotonic_increasing and times.is_unique):
        raise InputError(
            "split needs times that increase. Sort the weather, and drop repeated times."
        )
    days = ticks(times) // (24 * MICROSECONDS_PER_HOUR)
    first_rows = np.r_[0, 1 + np.flatnonzero(np.diff(days))]
    starts: dict[str, tuple[int, int]] = {}
    for row in first_rows.tolist():
        date = times[row]
        number = {"day": int(days[row]), "month": 12 * date.year + date.month, "year": date.year}[
            split
        ]
        starts.setdefault(date.strftime(pattern.replace("%Y", f"{date.year:04d}")), (row, number))
    ends = [*(row for row, _ in starts.values()), len(times)][1:]
    for (label, (start, number)), end in zip(starts.items(), ends, strict=True):
        yield Period(label, slice(start, end), number)


def file_name(label: str, format: str) -> str:
    return f"atmoref_{label}.{'zarr' if format == 'zarr' else 'nc'}"


def period_files(folder: Path) -> list[Path]:
    """The files of an archive, in order of time."""
    return sorted(path for path in folder.glob("atmoref_*") if _NAME.fullmatch(path.name))
