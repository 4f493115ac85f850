"""Antennas in a table of text: geodetic, ITRF, ITRF offsets, or east, north and up."""

import re

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.files.source import Source
from atmoref.inputs.antennas import make_antennas
from atmoref.inputs.positions import POSITION_UNITS
from atmoref.inputs.units import conversion, convert
from atmoref.physics.constants import Floats
from atmoref.physics.earth.geodesy import (
    Geodetic,
    from_tangent_plane,
    geocentric,
    local_axes,
    on_earth,
)
from atmoref.readers.antennas.itrf import OriginNeededError, antennas_at, numbered
from atmoref.readers.tables.headings import Vocabulary
from atmoref.readers.tables.layout import NoHeadingError
from atmoref.readers.tables.table import Table, read_table
from atmoref.readers.weather.formats.text_table import stated_datum
from atmoref.readers.weather.names import POSITION_NAMES, WEATHER_VOCABULARY

_NAMES = {
    "name": (
        "name antenna antennaname antname",
        "ant antennaid station stationname",
        "pad padname site id",
        "number",
    ),
    **POSITION_NAMES,
    **{axis: (f"{axis} itrf{axis} ecef{axis} {axis}itrf {axis}ecef d{axis}",) for axis in "xyz"},
    "east": ("east e",),
    "north": ("north n",),
    "up": ("up u",),
}
_VOCABULARY = Vocabulary(
    _NAMES,
    lambda role, text: (
        role != "name" and conversion(text, POSITION_UNITS.get(role, "m")) is not None
    ),
)


def recognises(source: Source) -> bool:
    return True  # the last resort, whose errors say what is lacking


def names_positions(source: Source) -> bool:
    """True if a table's heading is that of antennas, and not of weather with a position."""
    for line in source.head.split("\n")[:50]:
        cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else r"\s+", line.lstrip("# "))
        roles = {
            m.role
            for vocabulary in (_VOCABULARY, WEATHER_VOCABULARY)
            for cell in cells
            if (m := vocabulary.understand(cell))
        }
        if {"pressure", "temperature"} <= roles:
            return False
        if any(
            set(axes) <= roles for axes in (("latitude", "longitude"), "xyz", ("east", "north"))
        ):
            return True
    return False


def read(source: Source, origin: Geodetic | None) -> xr.Dataset:
    try:
        table = read_table(source, _VOCABULARY, None, ("name",))
    except NoHeadingError:
        raise _no_positions([]) from None
    rows = len(next(iter(table.columns.values())).cells)
    names = table.words("name").tolist() if "name" in table else numbered(rows)

    if all(role in table for role in POSITION_UNITS):
        _refuse(origin, "latitudes and longitudes")
        latitude, longitude, height = _columns(table, *POSITION_UNITS).T
        antennas = make_antennas(names, latitude=latitude, longitude=longitude, height=height)
        if datum := stated_datum(table):
            antennas["height"].attrs["datum"] = datum
        return antennas
    if all(role in table for role in ("east", "north", "up")):
        offsets = _columns(table, "east", "north", "up")
        return antennas_at(names, from_tangent_plane(offsets, _needed(origin)))
    if not all(role in table for role in "xyz"):
        raise _no_positions(table.layout.headings)
    xyz = _columns(table, *"xyz")
    if on_earth(xyz).any():
        _refuse(origin, "whole ITRF positions")
        return antennas_at(names, xyz)
    origin = _needed(origin)
    _check_not_local(xyz, origin)
    return antennas_at(names, geocentric(*origin) + xyz)


def _columns(table: Table, *roles: str) -> Floats:
    columns = []
    for role in roles:
        column, unit = table.columns[role], POSITION_UNITS.get(role, "m")
        values = convert(table.numbers(role), column.unit or unit, unit, column.heading)
        if np.isnan(values).any():
            line = column.cells.index[np.isnan(values)][0]
            raise InputError(
                f"Line {line} has no number for {column.heading!r}; give one, in {unit}."
            )
        columns.append(values)
    return np.stack(columns, axis=-1)


def _no_positions(headings: list[str]) -> InputError:
    found = f" Its columns are: {', '.join(headings)}." if headings else ""
    return InputError(
        "A table of antennas needs a heading with name, and latitude, longitude, height; or x, y, "
        f"z; or east, north, up.{found}"
    )


def _needed(origin: Geodetic | None) -> Geodetic:
    if origin is None:
        raise OriginNeededError("Its positions are offsets.")
    return origin


def _refuse(origin: Geodetic | None, what: str) -> None:
    if origin is not None:
        raise InputError(f"origin does not apply: it holds {what}.")


def _check_not_local(offsets: Floats, origin: Geodetic) -> None:
    """Arrays are flat, so the axis along which they are flattest tells which way is up."""
    spread_as_itrf = np.ptp(offsets @ local_axes(origin.latitude, origin.longitude)[2])
    if spread_as_itrf > 5.0 * np.ptp(offsets[:, 2]) + 1.0:
        raise InputError(
            f"As ITRF offsets, x, y, z put its antennas {spread_as_itrf:.0f} m apart in height. "
            "They look like east, north, up: if so, give the columns those names."
        )
