"""Observers standing in their atmospheres: what every bending and delay model is given."""

from dataclasses import dataclass

from atmoref.physics.atmosphere import Atmosphere
from atmoref.physics.constants import Floats, Integers
from atmoref.physics.layers import Profiles
from atmoref.physics.raytrace import trace


@dataclass(frozen=True)
class Scene:
    """Arrays that models read from a scene broadcast against (sample, antenna, angle)."""

    atmosphere: Atmosphere
    profiles: Profiles
    profile: Integers  # (sample, antenna); negative where the weather is unusable
    heights: Floats  # (1, antenna) or (sample, 1)

    def trace(self, zenith: Floats, *results: str, observed: bool) -> dict[str, Floats]:
        """Results of the ray trace, by the names in `raytrace`."""
        return trace(
            self.profiles, self.profile, self.heights, zenith, observed=observed, results=results
        )
