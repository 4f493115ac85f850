"""Delays in seconds."""

import dataclasses
from typing import TypeVar

import xarray as xr

from atmoref.errors import InputError
from atmoref.physics.constants import SPEED_OF_LIGHT
from atmoref.products.recipe import attach, recipe_of

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
_IN_SECONDS = {"m": "s", "m s-1": "s s-1"}


def to_seconds(delays: Labelled) -> Labelled:
    """A delay, or every delay of a product, in seconds: its path over the speed of light.

    Signs do not change, and what is already in seconds stays as it is.

    Examples
    --------
    >>> to_seconds(xr.DataArray(299792458.0, attrs={"units": "m"})).item()
    1.0
    """
    if isinstance(delays, xr.Dataset):
        converted = {
            name: to_seconds(variable)
            for name, variable in delays.items()
            if "delay" in str(name) and not str(name).endswith("_count")  # of a climatology
        }
        result = delays.assign(converted).assign_attrs(delay_units="s")
        if recipe := recipe_of(delays):
            divisors = dict.fromkeys(map(str, converted), SPEED_OF_LIGHT)
            result = attach(result, dataclasses.replace(recipe, divisors=divisors))
        return result
    unit = delays.attrs.get("units") if isinstance(delays, xr.DataArray) else None
    if unit in _IN_SECONDS.values():
        return delays
    if unit not in _IN_SECONDS:
        raise InputError(
            f"to_seconds() takes a product, or a DataArray whose units are 'm', not {unit!r}."
        )
    seconds = delays.copy(deep=False, data=delays.data / SPEED_OF_LIGHT)
    return seconds.assign_attrs(units=_IN_SECONDS[unit])
