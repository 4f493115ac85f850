"""A column of air, known at levels.

Between two levels, temperature is linear in height, and pressure and vapour are powers of
temperature. That is the hydrostatic solution, so it holds across a wide gap too.
"""

import math
from typing import NamedTuple

import numpy as np

from atmoref.physics.constants import (
    EQUATORIAL_RADIUS,
    VAPOUR_LIGHTNESS,
    Floats,
    Values,
)
from atmoref.physics.earth.gravity import normal_gravity
from atmoref.physics.profiles import layers as field
from atmoref.physics.profiles.resampling import fill_layers, resample, weigh


class Levels(NamedTuple):
    """Arrays with levels along their last axis, from the bottom up."""

    height: Floats  # m
    pressure: Floats  # hPa
    temperature: Floats  # K
    vapour: Floats  # hPa, above 0

    @classmethod
    def of(cls, stacked: Floats) -> "Levels":
        return cls(*np.moveaxis(stacked, -2, 0))

    def stacked(self) -> Floats:
        """On (..., quantity, level)."""
        return np.stack(np.broadcast_arrays(*self), axis=-2)

    def cut(self, levels: slice) -> "Levels":
        return Levels(*(values[..., levels] for values in self))

    @property
    def load(self) -> Floats:
        """The pressure of dry air that is as dense."""
        return self.pressure - VAPOUR_LIGHTNESS * self.vapour


def joined(*parts: Levels) -> Levels:
    return Levels(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def gravity_at(latitude: Values, height: Values) -> Values:
    """m/s², at a latitude in degrees."""
    return normal_gravity(np.radians(latitude)) / (1.0 + height / EQUATORIAL_RADIUS) ** 2


def at_heights(levels: Levels, heights: Floats) -> Levels:
    """The air at other heights, in rising order. Beyond the ends, the last layer goes on."""
    *outer, count = levels.height.shape
    heights = np.broadcast_to(heights, (*outer, heights.shape[-1]))
    known = (levels.height, levels.temperature, np.log(levels.load), np.log(levels.vapour))
    found = np.empty((3, math.prod(outer), heights.shape[-1]))
    resample(
        *(values.reshape(-1, count) for values in known), heights.reshape(found.shape[1:]), found
    )
    np.exp(found[1:], out=found[1:])
    temperature, load, vapour = found.reshape(3, *heights.shape)
    return Levels(heights, load + VAPOUR_LIGHTNESS * vapour, temperature, vapour)


def hydrostatic_fall(levels: Levels, latitude: Values) -> Floats:
    """How far ln P falls from the lowest level to each, under the weight of the air."""
    shape = levels.height.shape
    gravity = np.broadcast_to(normal_gravity(np.radians(latitude)), (*shape[:-1], 1))
    fall = np.empty((gravity.size, shape[-1]))
    weigh(*(values.reshape(fall.shape) for values in levels), gravity.ravel(), fall)
    return fall.reshape(shape)


def polytropic_layers(levels: Levels) -> Floats:
    """The layers between the levels, as the tracers read them."""
    rows, count = levels.height.shape
    layers, load = np.empty((rows, count - 1, field.FIELDS)), levels.load
    fill_layers(
        levels.height,
        levels.temperature,
        load,
        levels.vapour,
        np.log(load),
        np.log(levels.vapour),
        layers,
    )
    return layers
