"""Bringing heights to one datum: the ellipsoid, or sea level."""

from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.positions import ELLIPSOID, SEA_LEVEL, datum_of
from atmoref.inputs.units import single_number
from atmoref.physics.earth.geoid import geoid_height

# Coordinates of the weather, where a radiometer or a GNSS antenna is not at the station's height
WATER_HEIGHTS = {"pwv": "pwv_height", "gnss_zenith_delay": "gnss_height"}


def in_other_datum(weather: xr.Dataset, undulation: float | str) -> xr.Dataset:
    """A height with no stated datum is taken to be above sea level."""
    if "height" not in weather.variables:
        raise InputError("geoid_height needs a station height to convert. Give one with station=.")
    if str(undulation).lower() == "egm96":
        if not {"latitude", "longitude"} <= weather.variables.keys():
            raise InputError("The geoid needs the station's position. Give it with station=.")
        geoid: Any = _geoid_at(weather)
    else:
        geoid = single_number(undulation, "m", "geoid_height")
        if abs(geoid) > 110.0:
            raise InputError(
                f"geoid_height is {geoid:g} m, but the geoid lies within 110 m of the ellipsoid."
            )
    datum = datum_of(weather)
    alike = [
        name
        for name in ("height", *WATER_HEIGHTS.values())
        if name in weather.variables and weather[name].attrs.get("datum") == datum
    ]
    return _moved(weather, alike, geoid, SEA_LEVEL if datum == ELLIPSOID else ELLIPSOID)


def in_datum(weather: xr.Dataset, datum: str | None, longitude: float | None = None) -> xr.Dataset:
    """With every height that states another datum brought to this one, or else to the station's.

    `longitude` serves for a station that states none. The attribute ``geoid`` marks a change.
    """
    datum = datum or datum_of(weather)
    others = [
        name
        for name in ("height", *WATER_HEIGHTS.values())
        if name in weather.variables
        and weather[name].attrs.get("datum") not in (None, datum or SEA_LEVEL)
    ]
    if not others or not {"latitude", "height"} <= weather.variables.keys():
        return weather
    if datum is None:
        warn_of_unstated_datum()
    moved = _moved(weather, others, _geoid_at(weather, longitude), datum or SEA_LEVEL)
    return moved.assign_attrs(geoid="egm96")


def ellipsoidal_heights(antennas: xr.Dataset) -> np.ndarray:
    """Those that state no datum stay as they are."""
    above_the_sea = datum_of(antennas) == SEA_LEVEL
    return antennas["height"].values + (_geoid_at(antennas).values if above_the_sea else 0.0)


def warn_of_unstated_datum() -> None:
    warn(
        "The heights state no datum, and are taken to be above sea level. If they are above the "
        "ellipsoid, as GPS gives them, that is up to 30 mm of delay. Say which with datum= in "
        "make_antennas() or make_weather(), or a line '# datum: ellipsoid' or '# datum: sea_level' "
        "above the table."
    )


def _geoid_at(weather: xr.Dataset, longitude: float | None = None) -> xr.Variable:
    north = weather["latitude"].variable.to_base_variable().compute()
    east = weather.variables.get("longitude", xr.Variable((), np.nan)).to_base_variable().compute()
    if longitude is None and east.isnull().all():
        raise InputError("To bring its heights to one datum, the weather needs its longitude.")
    east = east if longitude is None else east.fillna(longitude)
    return xr.apply_ufunc(geoid_height, north, east, keep_attrs=False)


def _moved(weather: xr.Dataset, names: list[str], geoid: Any, datum: str) -> xr.Dataset:
    rise = geoid if datum == ELLIPSOID else -geoid
    for name in names:
        height = weather[name].variable + rise
        height.attrs = {**weather[name].attrs, "datum": datum}
        weather = weather.assign_coords({name: height})
    if "height" in names and "level_height" in weather:  # they are reckoned from the station
        levels = weather["level_height"].variable + rise
        levels.attrs = weather["level_height"].attrs
        weather = weather.assign(level_height=levels)
    return weather
