"""Weather at other times."""

from __future__ import annotations

import datetime
import functools
from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.arguments import Duration, Times
from atmoref.inputs.timeline import (
    as_times,
    blocks,
    microseconds,
    ticks,
    weather_ticks,
    whole_in_time,
)
from atmoref.inputs.weather.dataset import MEASUREMENTS, processed, standard_weather
from atmoref.inputs.weather.plausibility import sample_flags
from atmoref.physics.flags import usable

_MOST_TIMES = 500_000_000


def interpolate_weather(
    weather: xr.Dataset, times: Times | Duration, *, max_gap: Duration = "1h"
) -> xr.Dataset:
    """Weather at other times, linearly between good samples and never across a longer gap.

    Missing, implausible and screened samples are passed over. Each station is interpolated on
    its own. Times in a longer gap, or beyond either end, are NaN. Lazy weather stays lazy.

    Parameters
    ----------
    weather : xarray.Dataset
    times : datetimes, or a step
        UTC times; or a step such as ``"1min"``, for its multiples within the weather's span.
    max_gap : str or timedelta
        The longest interval between two good samples that is bridged.

    Examples
    --------
    >>> import atmoref
    >>> weather = atmoref.make_weather(
    ...     pressure=[555, 556, 557],
    ...     temperature=270,
    ...     relative_humidity=20,
    ...     latitude=-23,
    ...     height=5059,
    ...     time=["2026-01-01T00:00", "2026-01-01T01:00", "2026-01-01T03:00"],
    ... )
    >>> atmoref.interpolate_weather(weather, "30min", max_gap="1h").pressure.values
    array([555. , 555.5, 556. ,   nan,   nan,   nan, 557. ])
    """
    weather = standard_weather(weather)
    if "level" in weather.dims:
        raise InputError("Soundings have levels of their own, and cannot be interpolated in time.")
    source, gap = weather_ticks(weather), microseconds(max_gap, "max_gap")
    wanted = _wanted_times(weather, source, times)
    order = np.argsort(ticks(wanted), kind="stable")
    target = ticks(wanted)[order]
    if np.isnan(_interpolate(source, target, gap, np.zeros(source.size))).all():
        warn(
            f"No time asked for lies between weather samples that are within max_gap ({max_gap}) "
            f"of each other. The weather runs from {weather['time'].values[0]} to "
            f"{weather['time'].values[-1]}."
        )

    good = usable(sample_flags(weather))
    result = weather.drop_dims("time").drop_vars("flag", errors="ignore").assign_coords(time=wanted)
    for name, variable in weather.variables.items():
        if name in ("time", "flag") or variable.dtype.kind != "f":
            continue
        if "time" not in variable.dims and name not in MEASUREMENTS:
            continue
        # The three measurements describe one air, so they stand or fall together.
        spanning = variable.set_dims({"time": source.size, **variable.sizes})
        values = spanning.where(good) if name in MEASUREMENTS else spanning
        pieces = [
            xr.apply_ufunc(
                functools.partial(_interpolate, source[old], target[new], gap),
                whole_in_time(values, old),
                input_core_dims=[["time"]],
                output_core_dims=[["time"]],
                exclude_dims={"time"},
                dask="parallelized",
                output_dtypes=[np.float64],
                dask_gufunc_kwargs={"output_sizes": {"time": target[new].size}},
            )
            for new, old in blocks(source, target, gap)
        ]
        joined = xr.Variable.concat(pieces, "time").transpose("time", ...)
        joined.attrs = variable.attrs
        result[name] = (
            joined if (np.diff(order) == 1).all() else joined.isel(time=np.argsort(order))
        )
    result = result.set_coords([name for name in weather.coords if name in result.variables])
    return processed(result, f"interpolated across gaps of up to {1e-6 * gap:g} s")


def _wanted_times(weather: xr.Dataset, source: np.ndarray, times: Any) -> np.ndarray:
    own = weather["time"].to_numpy()
    is_date = isinstance(times, str) and times[:4].isdigit() and times[4:5] == "-"
    if is_date or not isinstance(times, str | datetime.timedelta | np.timedelta64):
        wanted = np.atleast_1d(as_times(times))
        if not wanted.size or (wanted.dtype.kind == "M" and np.isnat(wanted).any()):
            raise InputError("times must hold at least one time, and none that is missing.")
        if getattr(wanted[0], "calendar", None) != getattr(own[0], "calendar", None):
            raise InputError("times and the weather's times must share one calendar.")
        return wanted
    step = microseconds(times, "The step")
    first = -(-source[0] // step) * step
    if not 0 <= (source[-1] - first) // step < _MOST_TIMES:
        raise InputError(
            f"A step of {times} gives no times, or far too many, within the weather's span."
        )
    grid = np.arange(first, source[-1] + 1, step)
    if own.dtype.kind == "M":
        return grid.astype("datetime64[us]").astype("datetime64[ns]")
    return own[0] + (grid - source[0]).astype("timedelta64[us]").astype(object)


def _interpolate(
    source: np.ndarray, target: np.ndarray, gap: int, values: np.ndarray
) -> np.ndarray:
    """Along the last axis, between the values that are not NaN."""
    result = np.full((*values.shape[:-1], target.size), np.nan)
    for index in np.ndindex(values.shape[:-1]):
        known = ~np.isnan(values[index])
        if known.any():
            times = source[known]
            before, after = (
                np.searchsorted(times, target, "right") - 1,
                np.searchsorted(times, target),
            )
            inside = (before >= 0) & (after < times.size)
            inside &= times[np.minimum(after, times.size - 1)] - times[before] <= gap
            result[index][inside] = np.interp(
                target[inside] - times[0], times - times[0], values[index][known]
            )
    return result
