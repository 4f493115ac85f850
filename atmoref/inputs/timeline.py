"""Working along time in blocks, so that a lazy archive is never read whole."""

import datetime
import itertools
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError

MICROSECONDS_PER_HOUR = 3_600_000_000
MJD_ZERO = "1858-11-17"
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
_BLOCK = 2**18  # times


def ticks(times: Any) -> np.ndarray:
    """Microseconds since 1970 in the times' own calendar."""
    values = np.asarray(times)
    if values.dtype.kind == "M":
        return values.astype("datetime64[us]").astype(np.int64)
    return xr.CFTimeIndex(values).asi8


def day_of_year(times: Any) -> np.ndarray:
    """With its fraction, from 1.0. A climate model's year is stretched to 365.25 days."""
    values = np.asarray(times)
    if values.dtype.kind == "M":
        return (values - values.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 1.0
    return 1.0 + 365.25 * (xr.DataArray(values).dt.decimal_year.to_numpy() % 1.0)


def is_dated(dataset: xr.Dataset) -> bool:
    """True if it runs along ``time``, with at least one date, in any calendar."""
    times = dataset.indexes.get("time")
    return isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex) and len(times) > 0


def with_time_dim(labelled: Labelled) -> Labelled:
    """With its one dimension of dates called ``time``, if it has no other of that name."""
    if not isinstance(labelled, xr.Dataset | xr.DataArray) or "time" in labelled.dims:
        return labelled
    dated = [
        dim
        for dim in labelled.dims
        if isinstance(labelled.indexes.get(dim), pd.DatetimeIndex | xr.CFTimeIndex)
    ]
    if len(dated) != 1:
        return labelled
    return labelled.drop_vars("time", errors="ignore").rename({dated[0]: "time"})


def from_pandas(value: Any) -> Any:
    """A Series with an index of dates as a DataArray along ``time``, in UTC; else `value`."""
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
        numbers = (
            value.to_numpy(float, na_value=np.nan)
            if value.dtype.kind in "fiu"
            else value.to_numpy()
        )
        return xr.DataArray(numbers, {"time": as_times(value.index)}, name=value.name)
    return value


def weather_ticks(weather: xr.Dataset) -> np.ndarray:
    if not is_dated(weather):
        raise InputError("This needs weather along `time`, with dates.")
    index = weather.indexes["time"]
    if not (index.is_monotonic_increasing and index.is_unique):
        raise InputError(
            "The weather's times must increase. Use .sortby('time').drop_duplicates('time')."
        )
    return ticks(index)


def microseconds(duration: Any, name: str) -> int:
    """A positive duration, such as ``"10min"`` or a timedelta."""
    try:
        if not isinstance(duration, str | datetime.timedelta | np.timedelta64):
            raise ValueError
        if isinstance(duration, str) and not any(map(str.isalpha, duration)):
            raise ValueError  # pandas would take a bare number for nanoseconds
        text = (
            duration.lower().replace("d", "D")
            if isinstance(duration, str) and duration[-1:] in "dDH"
            else duration
        )
        length = pd.Timedelta(text)
        if not length > pd.Timedelta(0):
            raise ValueError
        count = length // pd.Timedelta(1, "us")
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{name} is {duration!r}. Give a duration with its unit: '30s', '10min', '2h'."
        ) from None
    if not count:
        raise InputError(f"{name} is {duration!r}: too small a step. The limit is a microsecond.")
    return int(count)


def blocks(source: np.ndarray, target: np.ndarray, margin: int) -> Iterator[tuple[slice, slice]]:
    """Slices of the sorted `target` ticks, each with that of `source` within `margin` of it."""
    cuts = np.union1d(
        np.arange(0, target.size, _BLOCK), np.searchsorted(target, source[_BLOCK::_BLOCK])
    )
    for start, end in itertools.pairwise([*cuts[cuts < target.size], target.size]):
        first = min(int(np.searchsorted(source, target[start] - margin)), source.size - 1)
        last = int(np.searchsorted(source, target[end - 1] + margin, side="right"))
        yield slice(start, end), slice(first, max(last, first + 1))


def whole_in_time(variable: xr.Variable, rows: slice) -> xr.Variable:
    """Those rows of a variable, in one chunk along time if it is lazy."""
    part = variable.isel(time=rows)
    return part if part.chunks is None else part.chunk({"time": -1})


def as_times(time: Any) -> np.ndarray:
    """UTC datetimes from anything that names them. Dates of other calendars pass through."""
    values = time.to_numpy() if isinstance(time, xr.DataArray) else getattr(time, "utc", time)
    values = np.asarray(getattr(values, "datetime64", values))  # astropy's Time
    if values.size and hasattr(values.flat[0], "calendar"):
        return values
    try:
        if values.dtype.kind in "fiub" or values.ndim > 1:
            raise ValueError
        times = pd.to_datetime(values.ravel(), utc=True, format="ISO8601").tz_localize(None)
    except (ValueError, TypeError):
        raise InputError(
            f"time is {time!r:.80}. Give datetimes, or ISO 8601 text such as 2026-04-16T16:01."
        ) from None
    return times.as_unit("ns").to_numpy().reshape(values.shape)
