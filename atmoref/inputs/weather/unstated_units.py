"""Units that a file leaves out: assumed where the values have one meaning, and else asked for."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from atmoref.errors import InputError, NeedsOptionError
from atmoref.physics.air.humidity import vapour_pressure
from atmoref.physics.constants import WATER_GAS_CONSTANT, Floats

# An attribute of pwv whose unit is assumed, though the weather speaks against it
IN_DOUBT = "source_units_in_doubt"

# Ranges of the median in which a number with no unit has one meaning. Pressure in mmHg would
# pass for hPa here, but not the check against the station's height.
_TELLING_RANGES: dict[str, dict[str, tuple[float, float]]] = {
    "pressure": {"hPa": (300, 1100), "Pa": (3e4, 1.1e5), "kPa": (45, 110), "inHg": (14, 33)},
    "temperature": {"K": (170, 340)},
    "dew_point": {"K": (150, 320)},
    "relative_humidity": {"%": (1.05, 110)},
    "pwv": {"mm": (0.1, 100)},
    "gnss_zenith_delay": {"m": (0.8, 3), "mm": (800, 3000)},
    "lapse_rate": {"K/m": (0, 0.012), "K/km": (1, 12)},
    "tropopause_height": {"m": (4000, 22000), "km": (4, 22)},
    "level_height": {"m": (100, 6e4)},
    "specific_humidity": {"kg/kg": (0, 0.04)},
    "mixing_ratio": {"kg/kg": (0, 0.04)},
}
# Elsewhere, the likeliest unit, which is only suggested
_LIKELY: dict[str, dict[str, tuple[float, float]]] = {
    "pressure": {"0.1hPa": (3e3, 1.1e4), "bar": (0.3, 1.1)},
    "temperature": {"degC": (-100, 40), "degF": (40, 140)},
    "dew_point": {"degC": (-100, 30), "degF": (30, 100)},
    "relative_humidity": {"fraction": (0, 1.05), "0.1%": (110, 1100)},
    "pwv": {"m": (0, 0.1)},
    "specific_humidity": {"g/kg": (0, 40)},
    "mixing_ratio": {"g/kg": (0, 40)},
    "vapour_pressure": {"hPa": (0, 80), "Pa": (80, 8000)},
}
_LEAST_SCALE_HEIGHT = 500.0  # m; of the median column over its surface density


def some_values(array: xr.DataArray, most: int = 20000) -> Floats:
    """Values to judge a variable by: spread over it, or from its start if it is lazy."""
    if array.chunks is not None and array.ndim:
        array = array[: max(1, most * array.shape[0] // max(array.size, 1))]
    values = np.asarray(array.to_numpy(), dtype=float).ravel()
    values = values[np.isfinite(values)]
    return values[:: math.ceil(values.size / most) or 1]


def evident_units(
    values: dict[str, Floats],
    ours: dict[str, str],
    source: str,
    suggested: Mapping[str, str | None] = {},
) -> dict[str, str]:
    """The unit of each quantity's `values`. `ours` serves for those that are all missing.

    Where they do not settle it, the error offers the `suggested` unit, or else the likeliest.
    """
    units, asked = {}, {}
    for name, all_values in values.items():
        finite = all_values[np.isfinite(all_values)]
        if not finite.size:
            units[name] = ours[name]
            continue
        # Dry sites read under 1 % at times, but never always.
        typical = np.quantile(finite, 0.9 if name == "relative_humidity" else 0.5)
        evident, likely = (
            [unit for unit, (low, high) in table.get(name, {}).items() if low <= typical <= high]
            for table in (_TELLING_RANGES, _LIKELY)
        )
        if evident:
            units[name] = evident[0]
        else:
            asked[name] = (typical, suggested.get(name) or next(iter(likely), ours[name]))
    if asked:
        found = " or ".join(f"{name} (values near {v:g})" for name, (v, _) in asked.items())
        guess = {name: unit for name, (_, unit) in asked.items()}
        options = " ".join(f"--unit {name}={unit}" for name, unit in guess.items())
        raise NeedsOptionError(
            f"{source} gives no unit for {found}, and the values do not settle it.",
            f"State it in the column's name or `units` attribute, or, if this is right, with "
            f"units={guess} ({options}).",
        )
    return units


def too_dry_for_mm(pwv: Floats, pressure: Floats, temperature: Floats, humidity: Floats) -> bool:
    """True if the air at the ground alone would hold about that many millimetres of water."""
    with np.errstate(all="ignore"):
        vapour = vapour_pressure(pressure, temperature, humidity)
        heights = pwv * WATER_GAS_CONSTANT * temperature / (100.0 * vapour)
    heights = heights[np.isfinite(heights)]
    return bool(heights.size and np.median(heights) < _LEAST_SCALE_HEIGHT)


def doubt_of_pwv() -> InputError:
    return InputError(
        "pwv has no unit, and as mm it is too little for the humidity at the ground. If it is in "
        "cm, give units={'pwv': 'cm'} (--unit pwv=cm); if not, say that it is in mm."
    )
