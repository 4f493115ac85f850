"""Joining series that are in memory: by station, in order of time, each time once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from atmoref.inputs.weather.dataset import DERIVED, WEATHER_VARIABLES
from atmoref.inputs.weather.station_rows import with_rows
from atmoref.readers.placing import with_position
from atmoref.readers.weather import duplicates
from atmoref.readers.weather.grouping import Station, by_station, station_coords
from atmoref.readers.weather.series import Series

_MOST_EMPTY_CELLS = 2**21  # of (time, station), beyond which they are not made until needed


def joined_by_station(pieces: Sequence[Series]) -> tuple[dict[str, Series], dict[str, int]]:
    """Each station's series by its name, and the attributes that count the rows dropped."""
    groups = by_station([Station(piece.name, piece.position, piece.datum) for piece in pieces])
    series, counts = {}, Counter[str]()
    for name, (station, members) in groups.items():
        series[name], own = _joined([pieces[index] for index in members], station)
        counts.update(own)
    return series, duplicates.report(counts, list(dict.fromkeys(piece.file for piece in pieces)))


def merge_series(pieces: Sequence[Series]) -> xr.Dataset:
    """On (time, station) if they come from several."""
    by_name, attrs = joined_by_station(pieces)
    series = list(by_name.values())
    if len(series) == 1:
        return as_dataset(series[0]).assign_attrs(attrs)
    times = np.unique(np.concatenate([one.times for one in series]))
    weather = xr.Dataset(
        coords={"time": times}
        | station_coords(
            {name: Station(one.name, one.position, one.datum) for name, one in by_name.items()}
        ),
        attrs={"station": "", "time_source": series[0].time_source, **attrs},
    )
    places = [np.searchsorted(times, one.times) for one in series]
    rows = sum(map(len, places))
    lazy = len(times) * len(series) - 4 * rows > _MOST_EMPTY_CELLS
    for name in _quantities(series):
        weather = with_rows(
            weather, places, name, [_values(one, name) for one in series], lazy=lazy
        )
        weather[name].attrs = _attrs(series, name)
    return weather


def as_dataset(series: Series) -> xr.Dataset:
    weather = xr.Dataset(
        {
            name: ("time", _values(series, name), _attrs([series], name))
            for name in _quantities([series])
        },
        {"time": series.times},
        {"station": series.name, "time_source": series.time_source},
    )
    return with_position(weather, series.position, series.datum)


def _quantities(series: Sequence[Series]) -> list[str]:
    return [name for name in WEATHER_VARIABLES if any(name in one.readings for one in series)]


def _values(series: Series, name: str) -> np.ndarray:
    return (
        series.readings[name].values
        if name in series.readings
        else np.full(len(series.times), np.nan)
    )


def _notes(series: Sequence[Series], name: str) -> dict[str, str]:
    every = [one.readings[name].notes for one in series if name in one.readings]
    notes = {key: value for own in every for key, value in own.items()}
    if DERIVED in notes and any(own.get(DERIVED) != "all" for own in every):
        notes[DERIVED] = "some"
    return notes


def _attrs(series: Sequence[Series], name: str) -> dict[str, str]:
    first = next(one.readings[name] for one in series if name in one.readings)
    unit, long_name = WEATHER_VARIABLES[name]
    source = {"source_name": first.source_name, "source_units": first.unit or unit}
    return {"units": unit, "long_name": long_name, **source, **_notes(series, name)}


def _joined(pieces: Sequence[Series], station: Station) -> tuple[Series, Counter[str]]:
    """A quantity that only some pieces have is NaN in the others."""
    series = replace(pieces[0], name=station.name, position=station.position, datum=station.datum)
    if len(pieces) > 1:
        readings = {
            name: next(one.readings[name] for one in pieces if name in one.readings)._replace(
                values=np.concatenate([_values(one, name) for one in pieces]),
                notes=_notes(pieces, name),
            )
            for name in _quantities(pieces)
        }
        series = replace(
            series, times=np.concatenate([one.times for one in pieces]), readings=readings
        )
    kept, counts = duplicates.one_row_a_time(
        series.times.view(np.int64),
        [duplicates.FileRows(one.file, len(one.times)) for one in pieces],
        lambda rows: {name: own.values[rows, None] for name, own in series.readings.items()},
        station.position.get("height"),
    )
    return series if kept is None else series.rows(kept), counts
