"""Which pieces of weather are from one station."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.files.limits import MOST_STATIONS, check_count
from atmoref.inputs.positions import POSITION_UNITS, position_attrs


class Station(NamedTuple):
    """As much as a file says of it."""

    name: str
    position: Mapping[str, float]
    datum: str | None


def by_station(pieces: Sequence[Station]) -> dict[str, tuple[Station, list[int]]]:
    """Each station, with its pieces. They are one's unless names or positions say otherwise."""
    groups: list[tuple[Station, list[int]]] = []
    named: dict[str, list[tuple[Station, list[int]]]] = {}
    # Those that say most go first, so that a piece with no name or position has a group to join.
    for index in sorted(
        range(len(pieces)), key=lambda i: (not pieces[i].name, -len(pieces[i].position))
    ):
        piece = pieces[index]
        namesakes = named.setdefault(piece.name, []) if piece.name else groups
        fitting = [group for group in namesakes if not _apart(group[0], piece)]
        if len(fitting) > 1:
            raise InputError(
                "Some weather files do not say which of several stations they are from. Read them "
                "apart."
            )
        if fitting:
            fitting[0][1].append(index)
        else:
            groups.append((piece, [index]))
            namesakes += groups[-1:] if piece.name else []
            check_count("stations", len(groups), MOST_STATIONS, "Read a part of them at a time.")
    stations: dict[str, tuple[Station, list[int]]] = {}
    for number, (first, members) in enumerate(groups, 1):
        name = first.name or "station"
        position = {
            key: value for i in reversed(members) for key, value in pieces[i].position.items()
        }
        datum = next((pieces[i].datum for i in members if "height" in pieces[i].position), None)
        stations[f"{name} {number}" if name in stations else name] = (
            Station(first.name, position, datum),
            sorted(members),
        )
    return stations


def _apart(one: Station, other: Station) -> bool:
    # A namesake that gives no height has only a rough position, as a Field System's own is.
    rough = other.name and not ("height" in one.position and "height" in other.position)
    return any(
        abs(one.position[key] - other.position[key])
        > (0.5 if key == "height" else 0.02 if rough else 0.002)
        for key in one.position.keys() & other.position.keys()
    )


def station_coords(stations: Mapping[str, Station]) -> dict[str, xr.Variable]:
    """Their names and positions, along ``station``."""
    datums = {station.datum for station in stations.values()} - {None}
    if len(datums) > 1:
        warn(
            "Some stations' heights are above sea level and others above the ellipsoid. Give them "
            "with station=."
        )
    datum = datums.pop() if len(datums) == 1 else None
    return {"station": xr.Variable("station", list(stations))} | {
        key: xr.Variable(
            "station",
            [station.position.get(key, np.nan) for station in stations.values()],
            position_attrs(key, "weather station", datum),
        )
        for key in POSITION_UNITS
        if any(key in station.position for station in stations.values())
    }
