"""Reading weather files, whatever their format."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.files.source import PathLike, Source, describe_options, find_sources, reading
from atmoref.inputs.arguments import Site, Zone
from atmoref.inputs.weather.dataset import OTHER_HUMIDITIES, standard_weather
from atmoref.readers.placing import at_station, at_stations, in_other_datum
from atmoref.readers.profiles.soundings import SOUNDING_FORMATS, read_sounding, sounding_format_of
from atmoref.readers.tables.zones import as_zone
from atmoref.readers.weather.formats import (
    asdm,
    aste,
    field_system,
    measurement_set,
    netcdf,
    noaa_lcd,
    rinex,
    suominet,
    text_table,
    tmy3,
    zarr,
)
from atmoref.readers.weather.merge import merge_series, merge_variables
from atmoref.readers.weather.names import WEATHER_VOCABULARY
from atmoref.readers.weather.series import Options


class WeatherFormat(NamedTuple):
    module: ModuleType
    takes: tuple[str, ...] = ()  # which of `columns` and `timezone` mean anything to it


# In the order in which they are tried
WEATHER_FORMATS = {
    "netcdf": WeatherFormat(netcdf, ("columns",)),
    "zarr": WeatherFormat(zarr, ("columns",)),
    "ms": WeatherFormat(measurement_set),
    "asdm": WeatherFormat(asdm),
    "rinex": WeatherFormat(rinex),
    "field_system": WeatherFormat(field_system),
    "suominet": WeatherFormat(suominet),
    "noaa_lcd": WeatherFormat(noaa_lcd, ("columns", "timezone")),
    "tmy3": WeatherFormat(tmy3, ("columns", "timezone")),
    "aste": WeatherFormat(aste, ("columns", "timezone")),
    "csv": WeatherFormat(text_table, ("columns", "timezone")),
}


def read_weather(
    paths: PathLike | Iterable[PathLike],
    *,
    station: Site | Mapping[str, Site] | None = None,
    geoid_height: float | None = None,
    format: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str | None] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: Zone | None = None,
) -> xr.Dataset:
    """Read weather files into one Dataset, in hPa, K and percent, along UTC ``time``.

    Files are merged and sorted. Where they share a time, a valid row wins over a missing one,
    and otherwise the first. Several stations come on (time, station). NetCDF and Zarr stay lazy.
    Soundings are passed to `read_sounding`.

    Parameters
    ----------
    paths : path, glob pattern, or list of them
        Formats are recognised by content, and gzip is transparent.
    station : (latitude, longitude, height), optional
        Degrees, east positive, and metres in the antennas' datum. It overrides the file's.
        An observatory's name serves too, or for several stations a dict by their names. From a
        grid it picks the nearest cell, which stays at the model's surface height.
    geoid_height : float, optional
        Metres of the geoid above the ellipsoid. It moves the station's height to the other
        datum; a height with no stated datum is taken to be above sea level.
    format : str, optional
        Overrides recognition.
    columns : dict or list, optional
        Which column or variable holds a quantity: ``{"pressure": "Baro"}``. Columns can also be
        counted from 0, or listed in order with None for those to skip.
    units : dict, optional
        Units, over any that the file states: ``{"temperature": "degC"}``. The unit of ``time``
        is its format: ``"DD/MM/YYYY"``, ``"MJD"``, ``"seconds since 2020-01-01"``.
    timezone : str, optional
        Of a table's times that carry no offset: ``"America/Santiago"``, ``"UTC-5"``.

    Raises
    ------
    InputError
        If a file cannot be read, or could mean more than one thing.
    """
    if not isinstance(units, Mapping | None):
        raise InputError(f"units is {units!r}. Give a mapping, such as {{'temperature': 'degC'}}.")
    options = Options(
        columns,
        {WEATHER_VOCABULARY.role_called(name): str(unit) for name, unit in (units or {}).items()},
        None if timezone is None else as_zone(timezone),
    )
    sources = find_sources(paths)
    formats = [format_of(source, format) for source in sources]
    if any(name in SOUNDING_FORMATS for name in formats):
        if columns is not None or units or timezone is not None:
            raise InputError(
                f"columns, units and timezone do not apply to soundings, such as {sources[0]}."
            )
        return read_sounding(
            [s.path for s in sources], station=station, geoid_height=geoid_height, format=format
        )
    for option, value in {"columns": columns, "timezone": timezone}.items():
        if value is not None and not any(option in WEATHER_FORMATS[name].takes for name in formats):
            raise InputError(
                f"{option} does not apply to {sources[0]}: its format, {formats[0]}, settles that."
            )

    pieces = _read_pieces(sources, formats, options)
    given_station = station
    several = len({piece.attrs["station"] for piece in pieces} - {""}) > 1
    if station is not None and not several and not isinstance(station, Mapping):
        pieces, station = [at_station(piece, station) for piece in pieces], None
    weather = merge_series(pieces)
    weather.attrs |= {
        "source_files": "\n".join(str(source.path.resolve()) for source in sources),
        "read_options": describe_options(
            station=given_station,
            geoid_height=geoid_height,
            format=format,
            columns=columns,
            units=units,
            timezone=timezone,
        ),
        "source_format": ", ".join(dict.fromkeys(formats)),
    }
    if station is not None:
        weather = at_stations(weather, station)
    return weather if geoid_height is None else in_other_datum(weather, geoid_height)


def format_of(source: Source, format: str | None = None) -> str:
    """The name of a weather file's format."""
    if format is not None:
        choose("weather format", format, {**WEATHER_FORMATS, **SOUNDING_FORMATS})
        return format
    with reading(source):
        return sounding_format_of(source) or next(
            name for name, row in WEATHER_FORMATS.items() if row.module.recognises(source)
        )


def _read_pieces(sources: list[Source], formats: list[str], options: Options) -> list[xr.Dataset]:
    pieces, partial = [], []
    for source, name in zip(sources, formats, strict=True):
        with reading(source):
            for piece in WEATHER_FORMATS[name].module.read(source, options):
                piece = _with_units(piece, options.units)
                if len(sources) > 1 and name in ("netcdf", "zarr") and not _is_complete(piece):
                    partial.append((source, piece))
                else:
                    pieces.append(standard_weather(piece, str(source)))
    if partial:
        files = f"{partial[0][0]}, with {len(partial) - 1} more file(s) of single variables,"
        pieces.append(standard_weather(merge_variables([piece for _, piece in partial]), files))
    return pieces


def _is_complete(piece: xr.Dataset) -> bool:
    humidity = any(name in piece for name in ("relative_humidity", *OTHER_HUMIDITIES))
    return humidity and "pressure" in piece and "temperature" in piece


def _with_units(piece: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    for name in units.keys() & piece.data_vars.keys():
        piece[name].attrs |= {"units": units[name], "source_units": units[name]}
    return piece
