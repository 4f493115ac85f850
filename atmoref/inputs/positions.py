"""Positions on the Earth, and the datum of their heights."""

from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.inputs.units import single_number
from atmoref.physics.earth.geodesy import Geodetic
from atmoref.physics.flags import RANGES, outside

POSITION_UNITS = {"latitude": "degree", "longitude": "degree", "height": "m"}
# Values of the attribute ``datum`` of a height. Without it, the datum is unknown.
ELLIPSOID, SEA_LEVEL = "ellipsoid", "sea_level"

_CF_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east", "height": "m"}


def position_attrs(name: str, whose: str, datum: str | None = None) -> dict[str, str]:
    """The attributes of a latitude, longitude or height."""
    attrs = {"units": _CF_UNITS[name], "long_name": f"{name} of the {whose}"}
    if name != "height":
        attrs["standard_name"] = name
    elif datum:
        attrs["datum"] = datum
    return attrs


def datum_of(dataset: xr.Dataset) -> str | None:
    return dataset["height"].attrs.get("datum") if "height" in dataset.variables else None


def with_datum(dataset: xr.Dataset, datum: str | None) -> xr.Dataset:
    if datum is not None:
        choose("datum", datum, dict.fromkeys((ELLIPSOID, SEA_LEVEL)))
        dataset["height"].attrs["datum"] = datum
    return dataset


def out_of_range(name: str, values: np.ndarray) -> np.ndarray:
    return outside(values, RANGES[name]) | np.isnan(values)


def check_range(name: str, values: Any, whose: str) -> None:
    """Refuse a latitude, longitude or height that is nowhere on the ground."""
    if isinstance(values, float) and RANGES[name][0] <= values <= RANGES[name][1]:
        return
    values = np.atleast_1d(values)
    bad = out_of_range(name, values)
    if bad.any():
        low, high = RANGES[name]
        raise InputError(
            f"The {name} of {whose} is {values[bad][0]:g}, not within {low:g} to {high:g} "
            f"{POSITION_UNITS[name]}. Positions are geodetic latitude, east longitude and height."
        )


def as_position(value: Any, whose: str) -> Geodetic:
    """A checked (latitude, longitude, height)."""
    value = getattr(
        value, "geodetic", value
    )  # astropy's EarthLocation, which goes lon, lat, height
    if isinstance(value, tuple | list) and [type(v).__name__ for v in value[:2]] == [
        "Longitude",
        "Latitude",
    ]:
        value = (value[1], value[0], *value[2:])
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 3:
        raise InputError(
            f"{whose} is {value!r}. Give (latitude, longitude, height), in degrees and metres."
        )
    numbers = []
    for item, (name, unit) in zip(value, POSITION_UNITS.items(), strict=True):
        numbers.append(single_number(item, unit, f"The {name} of {whose}"))
        check_range(name, numbers[-1], whose)
    return Geodetic(*numbers)


def is_location(value: object) -> bool:
    """True for astropy's EarthLocation."""
    return hasattr(type(value), "geodetic")


def position_arguments(
    location: Any, given: dict[str, Any], datum: str | None
) -> tuple[dict[str, Any], str | None]:
    """Latitude, longitude and height from `location`, or else as `given`; and their datum."""
    given = {name: value for name, value in given.items() if value is not None}
    if location is None:
        return given, datum
    if given:
        raise InputError(f"Give either location or {', '.join(given)}.")
    if not is_location(location):
        return as_position(location, "location")._asdict(), datum
    longitude, latitude, height = location.to_geodetic("WGS84")
    return {"latitude": latitude, "longitude": longitude, "height": height}, datum or ELLIPSOID
