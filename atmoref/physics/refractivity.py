"""Refractivity N = 1e6 (n − 1) of moist air, and the table of its models.

Formulas take total pressure, temperature, vapour pressure and the *wave*: a frequency in Hz
for radio models, a vacuum wavelength in metres for optical ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from atmoref.physics.constants import VAPOUR_LIGHTNESS, ZERO_CELSIUS, Floats, Values

Formula = Callable[[Values, Values, Values, Values], Values]


@dataclass(frozen=True)
class RefractivityModel:
    """A row of `REFRACTIVITY_MODELS`."""

    # (P, T, e, wave, rows) to the first `rows` of `layers.PHASE`, `GROUP_EXCESS` and
    # `ABSORPTION`, each as its hydrostatic and its wet part.
    parts: Callable[[Values, Values, Values, Values, int], Floats]
    band: Literal["radio", "optical"]
    source: str
    # N is (k1 P + k2 e)/T + k3 e/T², which layers hold exactly, with no fit.
    linear: bool = False


def rueger(pressure: Values, temperature: Values, vapour: Values, _: Values = None) -> Values:
    """The "best average" of Rüeger (2002), for 375 ppm of CO₂; M&W section 3.1.4."""
    return (77.6890 * pressure + (375463.0 / temperature - 6.3938) * vapour) / temperature


def iag1999(pressure: Values, temperature: Values, vapour: Values, wavelength: Values) -> Values:
    """Phase refractivity by the closed formula of the IAG's 1999 resolution."""
    per_micron2 = (1e-6 / wavelength) ** 2
    standard = 287.6155 + per_micron2 * (1.62887 + 0.01360 * per_micron2)
    return (standard * ZERO_CELSIUS / 1013.25 * pressure - 11.2684 * vapour) / temperature


def closed_form_parts(
    formula: Formula, pressure: Values, temperature: Values, vapour: Values, wave: Values, rows: int
) -> Floats:
    """Split a formula: the hydrostatic part is its value for dry air of the same density."""
    total = formula(pressure, temperature, vapour, wave)
    dry = formula(pressure - VAPOUR_LIGHTNESS * vapour, temperature, 0.0 * vapour, wave)
    parts = np.zeros((rows, *np.shape(total)))
    parts[0], parts[1] = dry, total - dry
    return parts


REFRACTIVITY_MODELS = {
    "rueger": RefractivityModel(
        partial(closed_form_parts, rueger), "radio", "Rüeger (2002)", linear=True
    ),
    "iag1999": RefractivityModel(
        partial(closed_form_parts, iag1999), "optical", "IAG (1999)", linear=True
    ),
}
