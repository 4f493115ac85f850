"""Reading the weather and the antennas of one run, which share a site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from atmoref.errors import InputError
from atmoref.files.source import describe_options
from atmoref.inputs.arguments import Position
from atmoref.inputs.weather.grids import grid_dims
from atmoref.readers.antennas.defaults import default_antennas, file_with_antennas
from atmoref.readers.antennas.itrf import OriginNeededError
from atmoref.readers.antennas.reading import read_antennas
from atmoref.readers.observatories import site_position
from atmoref.readers.placing import at_station, in_other_datum
from atmoref.readers.weather.reading import read_weather


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """The arguments of `read_weather` and `read_antennas`."""

    site: str | None  # the station and the origin, where the files give none
    station: Position | Mapping[str, Position] | None
    geoid_height: float | None
    weather_format: str | None
    columns: Mapping[str, str | int] | str | None
    units: Mapping[str, str]
    timezone: str | None
    antenna_format: str | None
    origin: Position | None
    axis_height: float


def weather_from(
    paths: Sequence[str], options: InputOptions, *, whole_grid: bool = False
) -> xr.Dataset:
    """The site picks one cell of a grid, unless antennas need the `whole_grid`."""
    site = options.site and site_position(options.site, "--site")
    weather = read_weather(
        paths,
        station=options.station,
        format=options.weather_format,
        columns=options.columns,
        units=options.units,
        timezone=options.timezone,
    )
    unplaced = not {"latitude", "height"} <= weather.variables.keys()
    if site and (not whole_grid if grid_dims(weather) else unplaced):
        weather = at_station(weather, site)
    later = describe_options(site=options.site, geoid_height=options.geoid_height)
    weather.attrs["read_options"] = ", ".join(filter(None, [weather.attrs["read_options"], later]))
    if options.geoid_height is None:
        return weather
    return in_other_datum(weather, options.geoid_height)


def antennas_from(path: str, options: InputOptions) -> xr.Dataset:
    format, lift = options.antenna_format, options.axis_height
    try:
        return read_antennas(path, origin=options.origin, format=format, axis_height=lift)
    except OriginNeededError:
        if not options.site:
            raise
        return read_antennas(path, origin=options.site, format=format, axis_height=lift)


def antennas_with(weather: xr.Dataset, options: InputOptions) -> xr.Dataset:
    """The default antennas, for a run that names no file of them."""
    if path := file_with_antennas(weather):
        return antennas_from(path, options)
    if options.origin or options.axis_height or options.antenna_format:
        raise InputError(
            "--origin, --axis-height and --antenna-format describe a file given with --antennas."
        )
    return default_antennas(weather)
