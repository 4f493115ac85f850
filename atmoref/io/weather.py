"""Reading weather files, whatever their format."""

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.io.merge import join_in_time, one_row_a_time
from atmoref.io.source import PathLike, Source, find_sources, reading
from atmoref.io.tables.zones import as_zone
from atmoref.io.weather_formats import field_system, netcdf, table
from atmoref.io.weather_formats.names import WEATHER_VOCABULARY
from atmoref.io.weather_formats.series import Options
from atmoref.labelled.positions import (
    ELLIPSOID,
    POSITION_UNITS,
    SEA_LEVEL,
    as_position,
    datum_of,
    position_attrs,
)
from atmoref.labelled.units import single_number
from atmoref.labelled.weather import standard_weather


class WeatherFormat(NamedTuple):
    module: ModuleType
    takes: tuple[str, ...] = ()  # which of `columns` and `timezone` mean anything to it


# In the order in which they are tried
WEATHER_FORMATS = {
    "netcdf": WeatherFormat(netcdf, ("columns",)),
    "field_system": WeatherFormat(field_system),
    "csv": WeatherFormat(table, ("columns", "timezone")),
}


def read_weather(
    paths: PathLike | Iterable[PathLike],
    *,
    station: Any = None,
    geoid_height: float | None = None,
    format: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str | None] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: Any = None,
) -> xr.Dataset:
    """Read weather files into one Dataset, in hPa, K and percent, along UTC ``time``.

    Files are merged and sorted. Where they share a time, a valid row wins over a missing one,
    and otherwise the first. NetCDF stays lazy.

    Parameters
    ----------
    paths : path, glob pattern, or list of them
        Formats are recognised by content, and gzip is transparent.
    station : (latitude, longitude, height), optional
        Degrees, east positive, and metres in the antennas' datum. It overrides the file's.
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
    for option, value in {"columns": columns, "timezone": timezone}.items():
        if value is not None and not any(option in WEATHER_FORMATS[name].takes for name in formats):
            raise InputError(
                f"{option} does not apply to {sources[0]}: its format, {formats[0]}, settles that."
            )

    pieces = []
    for source, name in zip(sources, formats, strict=True):
        with reading(source):
            for piece in WEATHER_FORMATS[name].module.read(source, options):
                pieces.append(standard_weather(_with_units(piece, options.units), str(source)))
    if len({piece.attrs["station"] for piece in pieces} - {""}) > 1:
        raise InputError("Weather from several stations is not built yet. Read one at a time.")
    weather = one_row_a_time(join_in_time(pieces))
    weather.attrs |= {
        "source_files": "\n".join(str(source.path.resolve()) for source in sources),
        "source_format": ", ".join(dict.fromkeys(formats)),
    }
    if station is not None:
        position = as_position(station, "station")
        weather = weather.assign_coords(
            {
                name: ((), value, position_attrs(name, "weather station"))
                for name, value in zip(POSITION_UNITS, position, strict=True)
            }
        )
    return weather if geoid_height is None else _in_other_datum(weather, geoid_height)


def format_of(source: Source, format: str | None = None) -> str:
    """The name of a weather file's format."""
    if format is not None:
        choose("weather format", format, WEATHER_FORMATS)
        return format
    with reading(source):
        return next(name for name, row in WEATHER_FORMATS.items() if row.module.recognises(source))


def _with_units(piece: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    for name in units.keys() & piece.data_vars.keys():
        piece[name].attrs |= {"units": units[name], "source_units": units[name]}
    return piece


def _in_other_datum(weather: xr.Dataset, geoid_height: float) -> xr.Dataset:
    undulation = single_number(geoid_height, "m", "geoid_height")
    if abs(undulation) > 110.0:
        raise InputError(
            f"geoid_height is {undulation:g} m, but the geoid lies within 110 m of the ellipsoid."
        )
    if "height" not in weather.variables:
        raise InputError("geoid_height needs a station height to convert. Give one with station=.")
    sign, datum = (-1.0, SEA_LEVEL) if datum_of(weather) == ELLIPSOID else (1.0, ELLIPSOID)
    height = weather["height"].variable + sign * undulation
    height.attrs = position_attrs("height", "weather station", datum)
    return weather.assign_coords(height=height)
