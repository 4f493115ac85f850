"""Joining the series of many files into one: by station, in order of time, each time once."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.positions import POSITION_UNITS, datum_of, position_attrs
from atmoref.inputs.weather.dataset import MEASUREMENTS
from atmoref.physics.flags import flag_weather, usable

_COUNTS = ("rows_read", "duplicate_rows", "replaced_rows", "conflicting_rows")


def merge_series(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    """One Dataset from every file's series; on (time, station) if they come from several."""
    stations = {
        name: _one_row_a_time(_join_in_time(own)) for name, own in _by_station(pieces).items()
    }
    if len(stations) == 1:
        return next(iter(stations.values()))
    series = list(stations.values())
    if any(set(one.dims) != {"time"} for one in series):
        raise InputError(
            "Files from different stations can be merged only if each is a plain series in time."
        )
    datums = {datum_of(one) for one in series} - {None}
    if len(datums) > 1:
        warn(
            "Some stations' heights are above sea level and others above the ellipsoid. Give them "
            "with station=."
        )
    datum = datums.pop() if len(datums) == 1 else None
    positions = {
        name: (
            "station",
            [_fixed_position(one).get(name, np.nan) for one in series],
            position_attrs(name, "weather station", datum),
        )
        for name in POSITION_UNITS
        if any(name in one.coords for one in series)
    }
    bare = [one.reset_coords(drop=True) for one in series]
    weather = xr.concat(
        bare, "station", data_vars="all", coords="minimal", compat="override", join="outer"
    )
    counts = {key: sum(one.attrs[key] for one in series) for key in _COUNTS}
    weather = weather.assign_coords({"station": list(stations), **positions})
    return weather.transpose("time", "station").assign_attrs(counts, station="")


def _by_station(pieces: Sequence[xr.Dataset]) -> dict[str, list[xr.Dataset]]:
    """Pieces are one station's unless their names or their positions say otherwise."""
    groups: list[list[xr.Dataset]] = []
    # Those that say most go first, so that a piece with no name or position has a group to join.
    for piece in sorted(pieces, key=lambda p: (not p.attrs["station"], -len(_fixed_position(p)))):
        fitting = [group for group in groups if _same_station(group[0], piece)]
        if len(fitting) > 1:
            raise InputError(
                "Some weather files do not say which of several stations they are from. Read them "
                "apart."
            )
        if fitting:
            fitting[0].append(piece)
        else:
            groups.append([piece])
    place = {id(piece): index for index, piece in enumerate(pieces)}
    named: dict[str, list[xr.Dataset]] = {}
    for number, group in enumerate(groups, 1):
        name = group[0].attrs["station"] or "station"
        named[f"{name} {number}" if name in named else name] = sorted(
            group, key=lambda piece: place[id(piece)]
        )
    return named


def _fixed_position(piece: xr.Dataset) -> dict[str, float]:
    variables = piece.variables
    return {
        name: float(variables[name].values)
        for name in POSITION_UNITS
        if name in variables and not variables[name].dims
    }


def _same_station(one: xr.Dataset, other: xr.Dataset) -> bool:
    names = one.attrs["station"], other.attrs["station"]
    first, second = _fixed_position(one), _fixed_position(other)
    apart = any(
        abs(first[key] - second[key]) > (0.5 if key == "height" else 0.002)
        for key in first.keys() & second.keys()
    )
    return not apart and (names[0] == names[1] or not all(names))


def merge_variables(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    """One Dataset from files that each hold some of the variables, as climate models write them."""
    groups: dict[tuple, list[xr.Dataset]] = {}
    for piece in pieces:
        groups.setdefault(
            tuple(sorted((str(n), v.attrs.get("units")) for n, v in piece.items())), []
        ).append(piece)
    joined = [_join_in_time(group) for group in groups.values()]
    joined = [
        one.sortby("time").drop_duplicates("time")
        if "time" in one.indexes and not _in_order(one)
        else one
        for one in joined
    ]
    try:
        return xr.merge(joined, join="exact", compat="equals", combine_attrs="override")
    except (ValueError, TypeError) as error:
        held = "; ".join(", ".join(map(str, one.data_vars)) or "height" for one in joined)
        raise InputError(
            f"The files of each variable ({held}) must share their times, grid and units: {error}"
        ) from None


def _in_order(series: xr.Dataset) -> bool:
    return series.indexes["time"].is_monotonic_increasing and series.indexes["time"].is_unique


def _join_in_time(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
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


def _one_row_a_time(series: xr.Dataset) -> xr.Dataset:
    """Sort by time. Of rows that share a time, the most complete valid one stays, else the first.

    The attributes count the rows read and those dropped; and of the latter, the unusable ones that
    a valid row replaced and the others that disagreed.
    """
    if "time" not in series.indexes:
        return series
    times = series.indexes["time"]
    if times.dtype == object and len({type(time) for time in times}) > 1:
        raise InputError("The weather files do not share one calendar.")
    counts = dict.fromkeys(_COUNTS, 0) | {"rows_read": len(times)}
    if _in_order(series):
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
