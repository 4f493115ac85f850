"""A range of times, given by its first and last date."""

import re

import pandas as pd
import xarray as xr

from atmoref.errors import InputError
from atmoref.inputs.timeline import is_dated

_DATE = re.compile(r"\d{4}(-\d\d(-\d\d(T[\d:.]+)?)?)?")


def select_times(
    series: xr.Dataset, start: str | None = None, end: str | None = None
) -> xr.Dataset:
    """The times from `start` to `end`, both included, in any calendar.

    Each is UTC text such as ``"2026-04"`` or ``"2026-04-16T12:00"``, and stands for all of its
    year, month, day or minute. Unlike ``.sel``, it refuses a range that holds no time.
    """
    if start is None and end is None:
        return series
    if not is_dated(series):
        raise InputError("start and end (--start, --end) need weather along time.")
    return series.isel(time=rows_between(series.indexes["time"], start, end))


def rows_between(times: pd.Index, start: str | None, end: str | None) -> slice:
    limits = [
        text and re.sub(r"(Z|\+00:00)$", "", str(text)).replace(" ", "T") for text in (start, end)
    ]
    try:
        if not all(_DATE.fullmatch(text) for text in limits if text):
            raise ValueError
        rows = range(len(times))[times.slice_indexer(*limits)]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            "start and end (--start, --end) take UTC dates such as 2026-04, 2026-04-16 or "
            "2026-04-16T12:00."
        ) from None
    if not rows:
        raise InputError(
            f"No time lies between start and end. The times run from {times[0]} to {times[-1]}."
        )
    return slice(rows.start, rows.stop)
