"""Reading weather and antennas as the command line's options describe them."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from atmoref.cli.options import pairs
from atmoref.errors import InputError, warn
from atmoref.files.source import describe_options
from atmoref.inputs.antennas import make_antennas
from atmoref.inputs.positions import POSITION_UNITS
from atmoref.inputs.weather.grids import grid_dims
from atmoref.inputs.weather.stations import station_names
from atmoref.readers.antennas.itrf import OriginNeededError
from atmoref.readers.antennas.reading import read_antennas
from atmoref.readers.observatories import site_position
from atmoref.readers.placing import at_station, in_other_datum
from atmoref.readers.weather.reading import read_weather

# Formats that hold antennas beside their weather
WITH_ANTENNAS = ("ms", "asdm")


def weather_from(paths: Sequence[str], options: dict[str, Any]) -> xr.Dataset:
    columns: Any = options["columns"]
    named = options["column"]
    if columns and "=" in columns:
        columns, named = None, (*named, *columns.split(","))
    if named:
        if columns:
            raise InputError("Give either --column or --columns.")
        columns = {k: int(v) if v.isdecimal() else v for k, v in pairs(named, "--column").items()}
    stations = {
        name: value.split(",")
        for name, value in pairs(options["station_at"], "--station-at").items()
    }
    if stations and options["station"]:
        raise InputError("Give either --station or --station-at.")
    site = options["site"] and site_position(options["site"], "--site")
    weather = read_weather(
        paths,
        station=options["station"] or stations or None,
        format=options["weather_format"],
        columns=columns,
        units=pairs(options["unit"], "--unit"),
        timezone=options["timezone"],
    )
    unplaced = not {"latitude", "height"} <= weather.variables.keys()
    if site and (not options.get("antennas") if grid_dims(weather) else unplaced):
        weather = at_station(weather, site)
    later = describe_options(site=options["site"], geoid_height=options["geoid_height"])
    weather.attrs["read_options"] = ", ".join(filter(None, [weather.attrs["read_options"], later]))
    return (
        weather
        if options["geoid_height"] is None
        else in_other_datum(weather, options["geoid_height"])
    )


def antennas_from(path: str, options: dict[str, Any]) -> xr.Dataset:
    arguments = {"format": options["antenna_format"], "axis_height": options["axis_height"]}
    try:
        return read_antennas(path, origin=options["origin"], **arguments)
    except OriginNeededError:
        if not options["site"]:
            raise
        return read_antennas(path, origin=options["site"], **arguments)


def default_antennas(weather: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Those that the weather's source holds, or else one at each weather station."""
    if weather.attrs["source_format"] in WITH_ANTENNAS:
        first, *others = weather.attrs["source_files"].splitlines()
        if others:
            warn(f"The antennas are those of {first}. Choose others with --antennas.")
        return antennas_from(first, options)
    if options["origin"] or options["axis_height"] or options["antenna_format"]:
        raise InputError(
            "--origin, --axis-height and --antenna-format describe a file given with --antennas."
        )
    placed = [name for name in POSITION_UNITS if name in weather.variables]
    if len(placed) < 3 or any(set(weather[name].dims) - {"station"} for name in placed):
        raise InputError(
            "Say where to compute for: give --antennas FILE, or --station LAT LON HEIGHT or --site "
            "NAME for one antenna at the weather station."
        )
    names = (
        station_names(weather)
        if "station" in weather.dims
        else weather.attrs["station"] or "station"
    )
    antennas = make_antennas(names, **{name: weather[name].to_numpy() for name in placed})
    antennas["height"].attrs |= {k: v for k, v in weather["height"].attrs.items() if k == "datum"}
    return antennas
