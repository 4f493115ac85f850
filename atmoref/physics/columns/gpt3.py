"""The climatology GPT3 of Landskron & Böhm (2018), J. Geod. 92, 349, and a column made from it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from atmoref.physics.air.humidity import buck
from atmoref.physics.columns.ends import carried_to, completed
from atmoref.physics.constants import STANDARD_GRAVITY, Floats, Values
from atmoref.physics.profiles.levels import Levels, joined

# In hPa, K, kg/kg, K/m (negative where air cools upward), and a pure number
SEASONAL = (
    "pressure",
    "temperature",
    "specific_humidity",
    "temperature_gradient",
    "vapour_decrease",
)
# GPT3's own gradient is that near the ground, and may be an inversion.
_LAPSE_RATE = 0.006  # K/m
_TROPOPAUSE = 13500.0  # m, or lower where the air would be colder than this:
_COLDEST = 210.0  # K
_SHARES = np.linspace(0.0, 1.0, 13)[1:] ** 1.5  # of the way to the tropopause
LEVEL_COUNT = _SHARES.size + 4


class Climate(NamedTuple):
    pressure: Floats
    temperature: Floats
    vapour: Floats
    vapour_decrease: Floats  # vapour falls as pressure to the power of one more than this


def climate_at(
    cells: Mapping[str, Floats], weights: Floats, day_of_year: Floats, rise: Floats
) -> Climate:
    """On (day, site), from the `SEASONAL` coefficients on (harmonic, site, corner).

    Each corner is first moved up by `rise`, from its own ground to the site's height. The
    constants are those of the model's authors.
    """
    angle = 2.0 * np.pi * day_of_year / 365.25
    harmonics = np.stack(
        [np.ones_like(angle), np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)],
        -1,
    )
    pressure, temperature, specific, gradient, decrease = (
        np.einsum("dh,hsc->dsc", harmonics, cells[name]) for name in SEASONAL
    )
    virtual = temperature * (1.0 + 0.6077 * specific)
    ratio = np.exp(-STANDARD_GRAVITY * 0.028965 * rise / (8.3143 * virtual))
    vapour = specific * pressure / (0.622 + 0.378 * specific) * ratio ** (decrease + 1.0)
    moved = (pressure * ratio, temperature + gradient * rise, vapour, decrease)
    return Climate(*((weights * values).sum(axis=-1) for values in moved))


def climate_column(climate: Climate, latitude: Values, height: Values) -> Levels:
    """On (day, site, level), for sites whose `latitude` and `height` are on (site, 1)."""
    pressure, temperature, vapour, decrease = (values[..., None] for values in climate)
    # The harmonics overshoot in the polar winter.
    vapour = np.clip(vapour, 1e-6 * pressure, buck(pressure, temperature))
    ground = Levels(*np.broadcast_arrays(height, pressure, temperature, vapour))
    depth = np.maximum(
        np.minimum(_TROPOPAUSE - height, (temperature - _COLDEST) / _LAPSE_RATE), 1e3
    )
    above = carried_to(ground, height + depth * _SHARES, _LAPSE_RATE, decrease + 1.0, latitude)
    return completed(joined(ground, above), latitude, _LAPSE_RATE, 0.0)
