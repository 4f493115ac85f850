"""Radiosonde ascents on common heights, so that they can be interpolated in time."""

import numpy as np

from atmoref.physics.columns.ends import completed
from atmoref.physics.profiles.atmosphere import Atmosphere
from atmoref.physics.profiles.levels import Levels, at_heights

# Above the ground, up to 35 km: 25 m apart there, and 3.5 % more at each level
_RISES = 25.0 / 0.035 * np.expm1(0.035 * np.arange(113))


def on_common_heights(
    ascent: Levels, ground: float, latitude: float, atmosphere: Atmosphere
) -> Levels:
    """One ascent's usable levels, resampled so that its wet delay stays as it was."""
    ends = (latitude, atmosphere.lapse_rate, atmosphere.tropopause_height)
    # No power of temperature reaches a level that reads 0 %.
    padded = np.pad(ascent.vapour, 1, "edge")
    least = np.maximum(1e-3 * np.maximum(padded[:-2], padded[2:]), 1e-12 * ascent.pressure)
    whole = completed(ascent._replace(vapour=np.maximum(ascent.vapour, least)), *ends)
    heights = ground + _RISES
    sampled = at_heights(whole, heights)
    sampled = sampled._replace(
        vapour=np.where(
            heights > whole.height[-1],
            whole.vapour[-1] * sampled.pressure / whole.pressure[-1],
            sampled.vapour,
        )
    )
    fine = np.union1d(heights, whole.height[(whole.height > ground) & (whole.height < heights[-1])])
    kept = _wetness(at_heights(whole, fine)) / _wetness(at_heights(sampled, fine))
    return completed(
        sampled._replace(vapour=sampled.vapour * np.where(_RISES > 0, kept, 1.0)), *ends
    )


def _wetness(levels: Levels) -> float:
    return float(np.trapezoid(levels.vapour / levels.temperature**2, levels.height))
