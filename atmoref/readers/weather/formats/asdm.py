"""``Weather.xml`` of an ASDM: pressure in Pa, and times as nanoseconds since MJD 0."""

import re

import numpy as np
import pandas as pd

from atmoref.errors import InputError
from atmoref.files.source import Source
from atmoref.inputs.positions import ELLIPSOID
from atmoref.readers.containers import asdm_tables
from atmoref.readers.tables.numbers import to_numbers
from atmoref.readers.weather.series import Options, Readings, Series, itrf_position

_CELLS = {
    "pressure": ("pressure", "Pa"),
    "temperature": ("temperature", "K"),
    "relative_humidity": ("relHumidity", "%"),
    "dew_point": ("dewPoint", "K"),
}
_MICROSECONDS_TO_1970 = 40587 * 86400 * 10**6

recognises = asdm_tables.is_asdm


def read(source: Source, options: Options) -> list[Series]:
    rows = asdm_tables.rows_of(source, "Weather")
    stations = asdm_tables.stations_of(source) if asdm_tables.table_path(source, "Station") else {}
    from_start = asdm_tables.intervals_give_their_start(source)
    times = np.array(
        [_midpoint(row, number, from_start) for number, row in enumerate(rows, 1)], "datetime64[us]"
    )
    values = {}
    for quantity, (cell, _) in _CELLS.items():
        text = ["" if row.get(f"{cell}Flag") == "true" else row.get(cell, "") for row in rows]
        values[quantity] = to_numbers(
            pd.Series(text, range(1, len(rows) + 1)), ".", f"{source}, {cell}"
        )

    identifiers = np.array([row.get("stationId", "") for row in rows])
    series = []
    for identifier in dict.fromkeys(identifiers.tolist()):
        own, station = identifiers == identifier, stations.get(identifier, {})
        series.append(
            Series(
                times=times[own].astype("datetime64[ns]"),
                readings={
                    name: Readings(values[name][own], unit, cell)
                    for name, (cell, unit) in _CELLS.items()
                },
                time_source="midpoint of timeInterval, UTC",
                name=station.get("name", identifier),
                position=itrf_position(asdm_tables.vector(station, "position")) if station else {},
                datum=ELLIPSOID,
            )
        )
    return series


def _midpoint(row: asdm_tables.Row, number: int, from_start: bool) -> int:
    """Microseconds since 1970, in integers: a float cannot hold the 19 digits."""
    text, length, *_ = [*row.get("timeInterval", "").split(), "", ""]
    if not re.fullmatch(r"[0-7]\d{18}", text, re.ASCII) or (
        from_start and not re.fullmatch(r"\d{1,18}", length, re.ASCII)
    ):
        raise InputError(
            f"The timeInterval of row {number} starts {text!r}, not with nanoseconds since MJD 0."
        )
    return (
        int(text) + (int(length) // 2 if from_start else 0) + 500
    ) // 1000 - _MICROSECONDS_TO_1970
