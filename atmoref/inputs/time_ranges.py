"""A range of times, given by its first and last date."""

import datetime
import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError
from atmoref.inputs.timeline import is_dated, ticks, with_time_dim

SPLITS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
_DATE = re.compile(
    r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ](\d\d?)(?::?(\d\d)(?::?(\d\d)(?:\.(\d+))?)?)?)?)?)?"
    r"(?:Z|\+00:00)?"
)
_LAST_UNITS = ("days", "hours", "minutes", "seconds")


def select_times(
    series: xr.Dataset, start: str | None = None, end: str | None = None
) -> xr.Dataset:
    """The times from `start` to `end`, both included, in any calendar.

    Each is UTC text such as ``"2026-04"`` or ``"2026-04-16T12:00"``, and stands for all of its
    year, month, day or minute. Unlike ``.sel``, it refuses a range that holds no time.
    """
    if start is None and end is None:
        return series
    series = with_time_dim(series)
    if not is_dated(series):
        raise InputError("start and end (--start, --end) need weather along time.")
    times = series.indexes["time"]
    first, last = range_in_ticks(start, end, times)
    inside = np.flatnonzero(((own := ticks(times)) >= first) & (own <= last))
    if not inside.size:
        raise no_time_between(times)
    unbroken = inside[-1] - inside[0] == inside.size - 1
    return series.isel(time=slice(inside[0], inside[-1] + 1) if unbroken else inside)


def no_time_between(times: pd.Index) -> InputError:
    return InputError(
        f"No time lies between start and end. The times run from {times[0]} to {times[-1]}."
    )


def period_label(date: Any, split: str) -> str:
    return date.strftime(SPLITS[split].replace("%Y", f"{date.year:04d}"))


def range_in_ticks(start: str | None, end: str | None, times: pd.Index) -> tuple[int, int]:
    """The first and the last tick that the two dates take in, in the calendar of `times`."""
    calendar = getattr(times[0], "calendar", "proleptic_gregorian")
    first = _span(start, calendar)[0] if start else -(2**62)
    return first, _span(end, calendar)[1] - 1 if end else 2**62


def _span(text: str, calendar: str) -> list[int]:
    """The ticks at which a date starts, and at which the next one as precise does."""
    try:
        match = _DATE.fullmatch(str(text))
        if match is None:
            raise ValueError
        parts = [int(part) for part in match.groups()[:6] if part]
        year, month, day, hour, minute, second = [*parts, *(1, 1, 0, 0, 0)[len(parts) - 1 :]]
        fraction = match[7] or ""
        micro = int(fraction.ljust(6, "0")[:6])
        date = cftime.datetime(year, month, day, hour, minute, second, micro, calendar=calendar)
        if fraction:
            after = date + datetime.timedelta(microseconds=10 ** max(6 - len(fraction), 0))
        elif len(parts) > 2:
            after = date + datetime.timedelta(**{_LAST_UNITS[len(parts) - 3]: 1})
        else:
            year, month = divmod(12 * year + month - 1 + (1 if len(parts) == 2 else 12), 12)
            after = cftime.datetime(year, month + 1, 1, calendar=calendar)
    except ValueError:
        raise InputError(
            "start and end (--start, --end) take UTC dates such as 2026-04, 2026-04-16 or "
            f"2026-04-16T12:00, not {text!r:.60}."
        ) from None
    zero = cftime.datetime(1970, 1, 1, calendar=calendar)
    return [(moment - zero) // datetime.timedelta(microseconds=1) for moment in (date, after)]
