"""A column of air, known at levels.

Between two levels, temperature is linear in height, and pressure and vapour are powers of
temperature. That is the hydrostatic solution, so it holds across a wide gap too.
"""

from typing import NamedTuple

import numpy as np

from atmoref.physics.constants import (
    DRY_GAS_CONSTANT,
    EQUATORIAL_RADIUS,
    VAPOUR_LIGHTNESS,
    Floats,
    Values,
)
from atmoref.physics.earth.gravity import normal_gravity
from atmoref.physics.profiles import layers as field

_THINNEST = 1e-6  # m; a layer below this is empty
_ROW_SPACING = 2.0**19  # m; more than any column spans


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


def _log_over_step(step: Values) -> Values:
    """ln(1 + step) / step."""
    step = np.where(step == 0.0, 1e-300, step)
    return np.log1p(step) / step


def at_heights(levels: Levels, heights: Floats) -> Levels:
    """The air at other heights. Beyond the ends, the last layer goes on."""
    *outer, count = levels.height.shape
    heights = np.broadcast_to(heights, (*outer, heights.shape[-1]))
    row = np.arange(levels.height.size // count).reshape(*outer, 1)
    # Lifting each column above the one before lets one search serve them all.
    known, wanted = (np.nan_to_num(h) + _ROW_SPACING * row for h in (levels.height, heights))
    below = np.searchsorted(known.ravel(), wanted, side="right") - 1
    below = np.clip(below, count * row, count * row + count - 2)

    def ends(values: Floats) -> tuple[Floats, Floats]:
        low = values.take(below)
        return low, values.take(below + 1) - low

    (bottom, thickness), (base, warming) = ends(levels.height), ends(levels.temperature)
    share = (heights - bottom) / np.maximum(thickness, _THINNEST)
    stretched = share * _log_over_step(share * warming / base) / _log_over_step(warming / base)
    load, vapour = (
        np.exp(low + stretched * change)
        for low, change in (ends(np.log(levels.load)), ends(np.log(levels.vapour)))
    )
    return Levels(heights, load + VAPOUR_LIGHTNESS * vapour, base + share * warming, vapour)


def hydrostatic_fall(levels: Levels, latitude: Values) -> Floats:
    """How far ln P falls from the lowest level to each, under the weight of the air."""
    virtual = levels.temperature * levels.pressure / levels.load
    per_kelvin = _log_over_step(np.diff(virtual) / virtual[..., :-1]) / virtual[..., :-1]
    gravity = gravity_at(latitude, 0.5 * (levels.height[..., 1:] + levels.height[..., :-1]))
    fall = np.zeros(virtual.shape)
    np.cumsum(gravity * np.diff(levels.height) * per_kelvin, axis=-1, out=fall[..., 1:])
    return fall / DRY_GAS_CONSTANT


def polytropic_layers(levels: Levels) -> Floats:
    """The layers between the levels, as the tracers read them."""
    thickness, base = np.diff(levels.height), levels.temperature[..., :-1]
    per_metre = np.where(thickness > _THINNEST, 1.0 / thickness, 0.0)
    warming = np.diff(levels.temperature)
    per_stretched = per_metre / _log_over_step(warming / base)
    layers = np.zeros((*thickness.shape, field.FIELDS))
    layers[..., field.BOTTOM] = layers[..., field.ANCHOR] = levels.height[..., :-1]
    layers[..., field.TOP] = levels.height[..., 1:]
    layers[..., field.TEMPERATURE] = base
    layers[..., field.LAPSE_RATE] = -warming * per_metre
    layers[..., field.STRETCH] = -warming * per_metre / base
    layers[..., field.DENSITY] = levels.load[..., :-1] / base
    layers[..., field.DENSITY_DECAY] = -np.diff(np.log(levels.load)) * per_stretched
    layers[..., field.VAPOUR] = levels.vapour[..., :-1] / base**2
    layers[..., field.VAPOUR_DECAY] = -np.diff(np.log(levels.vapour)) * per_stretched
    return layers
