"""Joining the series of many files into one, in order of time and with each time once."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.labelled.positions import POSITION_UNITS
from atmoref.labelled.weather import MEASUREMENTS
from atmoref.physics.flags import flag_weather, usable


def join_in_time(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    """The pieces end to end. A variable that only some have is NaN in the others."""
    if len(pieces) == 1:
        return pieces[0]
    if any("time" not in piece.indexes for piece in pieces):
        raise InputError("Weather files can be joined only if each has times.")
    # Positions that stand still are set aside, so that a piece without one does no harm.
    fixed = {
        name: piece[name].variable
        for piece in reversed(pieces)
        for name in POSITION_UNITS
        if name in piece.coords and not piece[name].dims
    }
    pieces = [piece.drop_vars(list(fixed), errors="ignore") for piece in pieces]
    try:
        joined = xr.concat(
            pieces, "time", data_vars="all", coords="minimal", compat="equals", join="exact"
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The weather files do not share one grid, set of stations and calendar: {error}"
        ) from None
    return joined.assign_coords(fixed)


def one_row_a_time(series: xr.Dataset) -> xr.Dataset:
    """Sort by time. Of rows that share a time, the most complete valid one stays, else the first.

    The attributes count the rows read and those dropped; and of the latter, the unusable ones that
    a valid row replaced and the others that disagreed.
    """
    if "time" not in series.indexes:
        return series
    times = series.indexes["time"]
    if times.dtype == object and len({type(time) for time in times}) > 1:
        raise InputError("The weather files do not share one calendar.")
    counts = {
        "rows_read": len(times),
        "duplicate_rows": 0,
        "conflicting_rows": 0,
        "replaced_rows": 0,
    }
    if times.is_monotonic_increasing and times.is_unique:
        return series.assign_attrs(counts)

    ticks = times.asi8  # type: ignore[attr-defined]
    repeated = np.flatnonzero(times.duplicated(keep=False))
    merit = np.zeros(len(times))
    if repeated.size:
        rows = series.isel(time=repeated).compute()  # lazy weather is read at these rows alone
        arrays = xr.broadcast(*(rows[name] for name in MEASUREMENTS))
        values = {
            a.name: a.transpose("time", ...).to_numpy().reshape(repeated.size, -1) for a in arrays
        }
        heights = (
            {"height": rows["height"].to_numpy()}
            if "height" in rows and not rows["height"].dims
            else {}
        )
        good = usable(flag_weather(values | heights)).mean(axis=1)  # type: ignore[arg-type]
        filled = sum(v.notnull().mean(set(v.dims) - {"time"}) for v in rows.data_vars.values())
        merit[repeated] = 100.0 * good + np.asarray(filled)
    order = np.lexsort((-merit, ticks))
    first = np.r_[True, np.diff(ticks[order]) != 0]
    counts["duplicate_rows"] = int((~first).sum())
    if repeated.size:
        winner = order[np.flatnonzero(first)[np.cumsum(first) - 1]]
        lost, kept = (np.searchsorted(repeated, at[~first]) for at in (order, winner))
        differs = [(np.abs(v[lost] - v[kept]) > 1e-6).any(axis=1) for v in values.values()]
        replaced = good[lost] < good[kept]
        counts["replaced_rows"] = int(replaced.sum())
        counts["conflicting_rows"] = int((np.any(differs, axis=0) & ~replaced).sum())
    return series.isel(time=order[first]).assign_attrs(counts)
