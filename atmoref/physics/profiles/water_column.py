"""Fitting the two-layer atmosphere's vapour to a measured or assumed column of water.

Above the station, vapour pressure falls as exp(−k u), u being the stretched height of `layers`
and k = γ × lapse rate / T0. The column then has a closed form, which is solved for k.
"""

from collections.abc import Callable, Mapping

import numpy as np

from atmoref.physics.air.humidity import buck
from atmoref.physics.constants import DRY_GAS_CONSTANT, WATER_GAS_CONSTANT, Floats
from atmoref.physics.earth.gravity import GRAVITY_MODELS
from atmoref.physics.flags import PWV_RANGE, Flag, Flags, pack
from atmoref.physics.profiles.atmosphere import VAPOUR_EXPONENT_RANGE, Atmosphere

_WETTEST_SKY = 100.0  # mm
# Saturated air that cools as slowly as a cloud does holds 2 km of its surface vapour at 0 °C, and
# 3.5 km at 30 °C. A cold, high site needs the margin, for the model's damp stratosphere.
_SATURATED_SCALE_HEIGHT = 4000.0  # m
_LEAST_LAPSE_RATE = 1e-3  # K/m; with none, γ would have no effect at all


def _scale_height_by_decay(
    weather: Mapping[str, Floats], atmosphere: Atmosphere
) -> Callable[[Floats], Floats]:
    """From k to the whole column over the vapour's density at the station."""
    temperature, height = weather["temperature"], weather["height"]
    depth = np.maximum(weather["tropopause_height"] - height, 0.0)
    cooling = np.maximum(weather["lapse_rate"], 1e-15) / temperature
    stretched = -np.log1p(-cooling * depth) / cooling
    gravity = GRAVITY_MODELS[atmosphere.gravity](np.radians(weather["latitude"]), height)
    above = DRY_GAS_CONSTANT * temperature / gravity
    return lambda decay: -np.expm1(-decay * stretched) / decay + above * np.exp(-decay * stretched)


def flag_column(weather: Mapping[str, Floats], atmosphere: Atmosphere) -> Flags:
    """Flag a modelled column that no real sky holds, as a small lapse rate gives.

    A measured column is not judged. One from a site's own scale height may stand on an inversion,
    so it is not held against the temperature at the ground.
    """
    temperature = weather["temperature"]
    decay = weather.get("vapour_decay")
    if decay is None:
        decay = atmosphere.vapour_exponent * weather["lapse_rate"] / temperature
    per_moment = 100.0 / (WATER_GAS_CONSTANT * temperature)
    scale_height = _scale_height_by_decay(weather, atmosphere)(np.maximum(decay, 1e-15))
    moment = weather["vapour_pressure"] * scale_height
    unreal = moment * per_moment > _WETTEST_SKY
    if atmosphere.vapour_scale_height is None:
        unreal |= moment > buck(weather["pressure"], temperature) * _SATURATED_SCALE_HEIGHT
    if atmosphere.measured_water:
        unreal &= ~_is_measured(weather["pwv"])
    return pack({Flag.IMPLAUSIBLE_COLUMN: unreal})


def _is_measured(pwv: Floats) -> np.ndarray:
    return (pwv >= PWV_RANGE[0]) & (pwv <= PWV_RANGE[1])


def fit_vapour(
    weather: Mapping[str, Floats], atmosphere: Atmosphere
) -> tuple[Floats, Floats, Flags]:
    """The vapour pressure at the station, k above it, and flags."""
    temperature, lapse_rate = weather["temperature"], weather["lapse_rate"]
    scale_height = _scale_height_by_decay(weather, atmosphere)
    least, most = (
        gamma * np.maximum(lapse_rate, _LEAST_LAPSE_RATE) / temperature
        for gamma in VAPOUR_EXPONENT_RANGE
    )

    def decay_for(target: Floats | float, low: Floats, high: Floats) -> Floats:
        for _ in range(32):  # bisection, to 1e-9 of the decay
            middle = np.sqrt(low * high)
            too_tall = scale_height(middle) > target
            low, high = np.where(too_tall, middle, low), np.where(too_tall, high, middle)
        return np.sqrt(low * high)

    vapour, decay = (
        weather["vapour_pressure"],
        atmosphere.vapour_exponent * lapse_rate / temperature,
    )
    if atmosphere.vapour_scale_height is not None:
        decay = decay_for(
            atmosphere.vapour_scale_height, np.minimum(least, 1e-5), np.maximum(most, 1e-2)
        )
    if not atmosphere.measured_water:
        return vapour, decay, np.zeros(vapour.shape, np.int16)

    pwv = weather["pwv"]
    measured = _is_measured(pwv)
    moment = pwv * WATER_GAS_CONSTANT * temperature / 100.0  # vapour pressure × scale height
    fitted = decay_for(moment / vapour, least, most)
    scaled = measured & (
        (moment > vapour * scale_height(least)) | (moment < vapour * scale_height(most))
    )
    flags = pack({Flag.PWV_MISSING: ~measured, Flag.VAPOUR_SCALED: scaled})
    return (
        np.where(scaled, moment / scale_height(fitted), vapour),
        np.where(measured, fitted, decay),
        flags,
    )
