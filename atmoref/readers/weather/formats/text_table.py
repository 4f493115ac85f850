"""Weather in a table of text: CSV and its relatives."""

import dataclasses

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.files.source import Source
from atmoref.inputs.positions import ELLIPSOID, POSITION_UNITS, SEA_LEVEL
from atmoref.inputs.units import convert, single_number
from atmoref.inputs.weather.dataset import OTHER_HUMIDITIES, WEATHER_VARIABLES
from atmoref.readers.tables.headings import squeeze
from atmoref.readers.tables.table import Table, read_table
from atmoref.readers.tables.times import TEXT_ROLES, table_times
from atmoref.readers.tables.zones import standard_time
from atmoref.readers.weather.names import REDUCED_PRESSURE, WEATHER_VOCABULARY
from atmoref.readers.weather.series import Options, Readings, station_series

_DATUMS = {"ellipsoid": ELLIPSOID, "wgs84": ELLIPSOID, "sealevel": SEA_LEVEL, "msl": SEA_LEVEL}


def recognises(source: Source) -> bool:
    return True  # the last resort, whose errors say what is lacking


def read(source: Source, options: Options) -> list[xr.Dataset]:
    return series_in(weather_table(source, options), options)


def weather_table(source: Source, options: Options) -> Table:
    return read_table(
        source,
        WEATHER_VOCABULARY,
        options.columns,
        (*TEXT_ROLES, "station"),
        quick_times="time" not in options.units,
    )


def stated_datum(table: Table) -> str | None:
    """The datum in a line such as ``# datum: sea level``."""
    stated = table.stated().get("datum")
    return None if stated is None else choose("datum", squeeze(stated), _DATUMS)


def in_standard_time(options: Options) -> Options:
    """The options for a format whose clock ignores summer time."""
    return dataclasses.replace(
        options, timezone=options.timezone and standard_time(options.timezone)
    )


def series_in(table: Table, options: Options, datum: str | None = None) -> list[xr.Dataset]:
    """A series for each station in the table."""
    humidity = _check_measurements(table, options)
    variables = {
        role: Readings(table.numbers(role), table.columns[role].unit, table.columns[role].heading)
        for role in dict.fromkeys([*WEATHER_VARIABLES, humidity])
        if role in table
        and role != "level_height"
        and (role != "relative_humidity" or role == humidity)
    }
    times, time_source = table_times(table, options.units.get("time"), options.timezone)
    # Without latitude, a column called "elevation" or "alt" is more likely the telescope's
    # pointing.
    placed = {
        role: convert(
            table.numbers(role),
            options.units.get(role, table.columns[role].unit or unit),
            unit,
            role,
        )
        for role, unit in POSITION_UNITS.items()
        if role in table and "latitude" in table
    }
    names = table.words("station").to_numpy() if "station" in table else None
    series = []
    for name in [""] if names is None else dict.fromkeys(names[~np.isnat(times)]):
        rows = slice(None) if names is None else names == name
        position = _stated_position(table) | _position_in(
            {k: v[rows] for k, v in placed.items()}, name
        )
        series.append(
            station_series(
                times[rows],
                {role: readings.rows(rows) for role, readings in variables.items()},
                time_source=time_source,
                name=name,
                position=position,
                datum=stated_datum(table) or datum,
            )
        )
    return series


def _check_measurements(table: Table, options: Options) -> str:
    """Returns which measure of humidity the table has."""
    if "pressure" not in table:
        reduced = [h for h in table.layout.headings if REDUCED_PRESSURE.search(h.replace("_", " "))]
        if reduced:
            raise InputError(
                f"{reduced[0]!r} is reduced to sea level, and there is no column of station "
                "pressure. atmoref needs the pressure at the barometer."
            )
    for role in ("pressure", "temperature"):
        if role not in table:
            raise table.lacks(f"the {role}", role)
    # What the user points at comes before what is merely recognised.
    chosen = WEATHER_VOCABULARY.chosen_columns(options.columns)
    measures = [role for role in ("relative_humidity", *OTHER_HUMIDITIES) if role in table]
    measures.sort(key=lambda role: (role not in chosen, table.columns[role].cells.isna().all()))
    if not measures:
        raise table.lacks("humidity, dew point or vapour pressure", "relative_humidity")
    return measures[0]


def _stated_position(table: Table) -> dict[str, float]:
    """The position in lines such as ``# height: 5105 m``."""
    position = {}
    for key, value in table.stated().items():
        meaning = WEATHER_VOCABULARY.understand(key)
        if meaning and meaning.role in POSITION_UNITS:
            unit = POSITION_UNITS[meaning.role]
            position[meaning.role] = single_number(
                value.replace(",", "."), unit, f"The {key} above the table"
            )
    return position


def _position_in(columns: dict[str, np.ndarray], station: str) -> dict[str, float]:
    position = {}
    for role, values in columns.items():
        values = values[np.isfinite(values)]
        if values.size:
            # Loggers with their own GPS receiver wander by this much.
            if np.ptp(values) > (30.0 if role == "height" else 0.02):
                raise InputError(
                    f"The {role} of the station {station} changes from {values.min():g} to "
                    f"{values.max():g}. Add a column 'station' that tells the places apart."
                )
            position[role] = float(np.median(values))
    return position
