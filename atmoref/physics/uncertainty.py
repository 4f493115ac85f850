"""The model's own error in the delay, by where its water and its pressure came from.

The error of the wet delay at the zenith grows as the root of that delay. The manual's validation
page says which of these figures are fitted, and to what.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from atmoref.physics.constants import Floats

WET_DELAY_PER_PWV = 6.4  # in the radio
LEAST_WET_DELAY = 5.0  # mm


class WaterError(NamedTuple):
    """One standard deviation of the zenith wet delay W, as parts that add in quadrature."""

    per_root: float = 0.0  # times √W, both in mm
    share: float = 0.0  # of W
    floor: float = 0.0  # mm


WATER_ERRORS = {
    "surface": WaterError(per_root=4.2),
    "climatology": WaterError(per_root=3.9),
    "climatology and surface": WaterError(per_root=3.0),
    "model": WaterError(per_root=1.4),
    "soundings": WaterError(per_root=2.0),
    "sounding": WaterError(share=0.05, floor=1.0),
    "pwv": WaterError(share=0.05, floor=1.0),
    "gnss_zenith_delay": WaterError(floor=5.0),
}
# As shares of the hydrostatic delay
PRESSURE_ERRORS = {"barometer": 5e-4, "model": 1.5e-3, "soundings": 1.5e-3, "climatology": 6e-3}


def water_code(source: str) -> int:
    return list(WATER_ERRORS).index(source)


def delay_uncertainty(
    terms: Mapping[str, Floats], code: np.ndarray, pressure_error: Floats, *, radio: bool
) -> Floats:
    """Metres, from the terms ``pwv``, ``wet_delay`` and ``hydrostatic_delay``."""
    per_root, share, floor = np.moveaxis(np.array(list(WATER_ERRORS.values()))[code], -1, 0)
    wet = WET_DELAY_PER_PWV * terms["pwv"][..., None]
    at_zenith = np.sqrt(
        per_root**2 * np.maximum(wet, LEAST_WET_DELAY) + (share * wet) ** 2 + floor**2
    )
    # Metres along the ray, at this wave, for each of those millimetres. Air with no water cannot
    # show it, and there the hydrostatic delay's slant serves.
    slant = 1e-3 * radio * terms["hydrostatic_delay"] / terms["zenith_hydrostatic_delay"][..., None]
    slant = np.where(wet > 1e-6, terms["wet_delay"] / wet, slant)
    return np.hypot(at_zenith * slant, pressure_error * terms["hydrostatic_delay"])
