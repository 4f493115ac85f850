"""Tying a column to a station's sensors.

The barometer scales every pressure. Temperature and humidity are met at the station, and their
departures from the column fade with height, since the ground says little of the air above it.
"""

from typing import NamedTuple

import numpy as np

from atmoref.physics.air.humidity import Saturation
from atmoref.physics.constants import Floats
from atmoref.physics.profiles.levels import Levels, at_heights, hydrostatic_fall

_HUMIDITY_FADE = 300.0  # m
# Levels added round the station, to follow the fading
_RISES = np.array([-1500.0, -700, -300, -100, 0, 60, 150, 300, 500, 800, 1200, 2000])
_STATION = int(np.flatnonzero(_RISES == 0.0)[0])
_DRY = 5e-6  # by volume; so much stays as it is when the water aloft is scaled
# Beyond these logarithms of the factor on the water aloft, that at the ground must change too.
WATER_RANGE = (np.log(0.05), np.log(10.0))


class Anchor(NamedTuple):
    """Columns on (sample, level), and their stations on (sample, 1)."""

    model: Levels  # with the added levels
    ground: Levels  # the model at the station
    station: np.ndarray  # the index of that level
    latitude: Floats
    pressure: Floats
    temperature: Floats  # at every level
    vapour: Floats  # NaN where it is not measured

    def rows(self, chosen: np.ndarray) -> "Anchor":
        model, ground = (Levels(*(values[chosen] for values in levels)) for levels in self[:2])
        return Anchor(model, ground, *(values[chosen] for values in self[2:]))


def anchor(model: Levels, sensors: Levels, latitude: Floats, temperature_fade: float) -> Anchor:
    """`sensors` are one level, and NaN where they have no reading."""
    added = np.maximum(sensors.height + _RISES, model.height[:, :1])
    heights = np.sort(np.concatenate([model.height, added], axis=1), axis=1)
    model = at_heights(model, heights)
    station = (heights < added[:, _STATION, None]).sum(axis=1, keepdims=True)
    ground = Levels(*(np.take_along_axis(values, station, axis=1) for values in model))
    warmth = np.nan_to_num(sensors.temperature - ground.temperature)
    return Anchor(
        model,
        ground,
        station,
        latitude,
        np.where(np.isnan(sensors.pressure), ground.pressure, sensors.pressure),
        model.temperature + warmth * np.exp(-np.abs(heights - ground.height) / temperature_fade),
        np.maximum(sensors.vapour, 1e-6 * ground.pressure),
    )


def anchored(tie: Anchor, log_water: Floats, saturation: Saturation) -> Levels:
    """The column, with the water aloft scaled by exp(`log_water`)."""
    model, scale = tie.model, tie.pressure / tie.ground.pressure
    aloft = np.clip(log_water, *WATER_RANGE)
    dry = np.minimum(model.vapour, _DRY * model.pressure)
    vapour = scale * (dry + (model.vapour - dry) * np.exp(aloft))
    departure = np.log(tie.vapour / np.take_along_axis(vapour, tie.station, axis=1))
    fade = np.exp(-np.abs(model.height - tie.ground.height) / _HUMIDITY_FADE)
    vapour *= np.exp(np.nan_to_num(departure) * fade)
    pressure = scale * model.pressure
    vapour = np.minimum(vapour, saturation(pressure, tie.temperature))
    vapour = np.minimum(vapour * np.exp(log_water - aloft), 0.2 * pressure)
    levels = Levels(model.height, pressure, tie.temperature, vapour)
    # Warmer or damper air is lighter, and the barometer has weighed all of it.
    lightness = hydrostatic_fall(model, tie.latitude) - hydrostatic_fall(levels, tie.latitude)
    lightness -= np.take_along_axis(lightness, tie.station, axis=1)
    return levels._replace(pressure=pressure * np.exp(lightness))
