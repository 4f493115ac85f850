"""Which weather serves which antenna."""

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.labelled.positions import POSITION_UNITS, Position, datum_of, position_attrs
from atmoref.physics.array import Array


def place_weather(weather: xr.Dataset, antennas: xr.Dataset, reference: Position) -> xr.Dataset:
    """Weather with a position. What it does not state is taken from the reference point."""
    absent = [name for name in ("latitude", "height") if name not in weather.variables]
    if absent:
        latitude, longitude, height = reference
        warn(
            f"The weather gives no {' or '.join(absent)} of its station, so it is taken to be at "
            f"the reference point ({latitude:.4f}°, {longitude:.4f}°, {height:.1f} m). Each metre "
            "of error in height is 0.2 mm of delay. Give the position with station=(latitude, "
            "longitude, height), or --station LAT LON HEIGHT."
        )
        weather = weather.assign_coords(
            {
                name: ((), value, position_attrs(name, "weather station"))
                for name, value in zip(POSITION_UNITS, reference, strict=True)
                if name not in weather.variables
            }
        )
    datums = datum_of(weather), datum_of(antennas)
    if all(datums) and datums[0] != datums[1]:
        warn(
            f"The station's height is above the {datums[0]} and the antennas' above the "
            f"{datums[1]}. They differ by up to 100 m, or 20 mm of delay. Convert the station's "
            "with geoid_height= (--geoid-height).".replace("the sea_level", "sea level")
        )
    return weather


def array_of(weather: xr.Dataset, antennas: xr.Dataset, reference: Position) -> Array:
    """The geometry that the solver needs."""
    if {"station", "antenna"} & set(weather.dims):
        raise InputError("Weather from several stations is not built yet. Select one station.")
    latitude, longitude, height = (antennas[name].to_numpy() for name in POSITION_UNITS)
    return Array(latitude, longitude, height, reference, np.zeros((height.size, 1), np.int64))
