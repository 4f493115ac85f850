"""The models of bending, R = z − z0, and their table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from atmoref.physics.auer_standish import auer_standish
from atmoref.physics.constants import Floats
from atmoref.physics.scene import Scene


@dataclass(frozen=True)
class BendingModel:
    """A row of `BENDING_MODELS`."""

    bending: Callable[[Scene, Floats, bool], Floats]  # (scene, zenith, observed) to radians
    source: str
    max_zenith: float  # degrees, observed


def _invert(
    bending_at: Callable[[Floats], Floats], zenith: Floats, sign: float, guess: Floats
) -> Floats:
    """Solve R = bending_at(zenith + sign × R) by secants; NaN where that does not settle."""
    last, last_miss = guess, bending_at(zenith + sign * guess) - guess
    bending = last + last_miss
    for _ in range(20):
        miss = bending_at(zenith + sign * bending) - bending
        unsettled = np.abs(miss) > 2e-11
        if not unsettled.any():
            break
        step = np.where(unsettled, miss * (bending - last) / (last_miss - miss), 0.0)
        last, last_miss, bending = bending, miss, bending + step
    return np.where(np.abs(miss) < 1e-9, bending + miss, np.nan)


def _raytrace(scene: Scene, zenith: Floats, observed: bool) -> Floats:
    return scene.trace(zenith, "bending", observed=observed)["bending"]


def _auer_standish(scene: Scene, zenith: Floats, observed: bool) -> Floats:
    def at(observed_zenith: Floats) -> Floats:
        profile, heights = scene.profile[..., None], scene.heights[..., None]
        return auer_standish(scene.profiles, profile, heights, observed_zenith)

    # The ray trace is only the first guess, which keeps the search among rays that exist.
    return at(zenith) if observed else _invert(at, zenith, -1.0, _raytrace(scene, zenith, False))


BENDING_MODELS = {
    "raytrace": BendingModel(_raytrace, "M&W section 2.2, integrated in height", 93.0),
    "auer_standish": BendingModel(_auer_standish, "Auer & Standish (2000)", 93.0),
}
