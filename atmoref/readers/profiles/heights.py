"""A sounding's heights follow from its pressures and temperatures, so a wrong one shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atmoref.errors import NeedsOptionError, warn
from atmoref.physics.constants import ZERO_CELSIUS
from atmoref.physics.profiles.sounding import hypsometric_heights
from atmoref.readers.profiles.ascent import Ascent


def with_sound_heights(ascents: Sequence[Ascent], file: str) -> list[Ascent]:
    """The ascents, less the heights that no air could give."""
    sound, dropped, hopeless = [], 0, 0
    for ascent in ascents:
        wrong = _wrong_heights(ascent)
        if 3 * wrong.sum() > np.isfinite(ascent.height).sum():  # so the rest may be wrong too
            wrong, hopeless = np.isfinite(ascent.height), hopeless + 1
        dropped += wrong.sum()
        sound.append(replace(ascent, height=np.where(wrong, np.nan, ascent.height)))
    if 2 * hopeless > len(ascents):
        raise NeedsOptionError(
            f"{file}: the levels' heights, as metres, do not suit their pressures.",
            "In a table, give their unit, as in units={'height': 'km'} (--unit height=km), or "
            "'ft'.",
        )
    if dropped:
        warn(
            f"{file}: {dropped} height(s) do not suit their level's pressure, and are worked out "
            "from it instead."
        )
    return sound


def _wrong_heights(ascent: Ascent) -> np.ndarray:
    wrong = np.zeros(ascent.height.size, bool)
    levels = np.flatnonzero((ascent.pressure > 0.0) & (np.abs(ascent.celsius) < 150.0))
    levels = levels[np.argsort(-ascent.pressure[levels], kind="stable")]
    given = ascent.height[levels]
    if np.isfinite(given).sum() > 2:
        temperature = ascent.celsius[levels] + ZERO_CELSIUS
        rise = hypsometric_heights(ascent.pressure[levels], temperature, 0.0, np.nan * given, 0.0)
        offset = given - rise
        # Vapour adds up to 100 m, and a few levels describe the temperature between them poorly.
        allowed = 300.0 + 0.05 * np.abs(rise - np.median(rise))
        wrong[levels] = np.abs(offset - np.nanmedian(offset)) > allowed
    return wrong
