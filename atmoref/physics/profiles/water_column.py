"""Fitting the two-layer atmosphere's vapour to a measured or assumed column of water.

Above the station, vapour pressure falls as exp(−k u), u being the stretched height of `layers`
and k = γ × lapse rate / T0. The column then has a closed form, which is solved for k.
"""

from collections.abc import Mapping

import numpy as np

from atmoref.physics.constants import DRY_GAS_CONSTANT, WATER_GAS_CONSTANT, Floats
from atmoref.physics.earth.gravity import GRAVITY_MODELS
from atmoref.physics.flags import Flag, Flags, pack
from atmoref.physics.profiles.atmosphere import VAPOUR_EXPONENT_RANGE, Atmosphere

PWV_RANGE = (0.0, 120.0)  # mm
_LEAST_LAPSE_RATE = 1e-3  # K/m; with none, γ would have no effect at all


def fit_vapour(
    weather: Mapping[str, Floats], atmosphere: Atmosphere
) -> tuple[Floats, Floats, Flags]:
    """The vapour pressure at the station, k above it, and flags."""
    temperature, lapse_rate, height = (
        weather["temperature"],
        weather["lapse_rate"],
        weather["height"],
    )
    depth = np.maximum(weather["tropopause_height"] - height, 0.0)
    cooling = np.maximum(lapse_rate, 1e-15) / temperature
    stretched = -np.log1p(-cooling * depth) / cooling
    gravity = GRAVITY_MODELS[atmosphere.gravity](np.radians(weather["latitude"]), height)
    above = DRY_GAS_CONSTANT * temperature / gravity

    def scale_height(decay: Floats) -> Floats:
        """The whole column over the vapour's density at the station."""
        return -np.expm1(-decay * stretched) / decay + above * np.exp(-decay * stretched)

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
    if not atmosphere.use_pwv:
        return vapour, decay, np.zeros(vapour.shape, np.int16)

    pwv = weather["pwv"]
    measured = (pwv >= PWV_RANGE[0]) & (pwv <= PWV_RANGE[1])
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
