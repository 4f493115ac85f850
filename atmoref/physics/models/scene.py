"""Observers standing in their atmospheres: what every bending and delay model is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atmoref.physics.constants import Air, Floats, Integers
from atmoref.physics.earth.gravity import GRAVITY_MODELS
from atmoref.physics.job import Job
from atmoref.physics.profiles.layers import Profiles, air_at
from atmoref.physics.raytrace.antenna_rays import ZENITH_RESULTS, trace


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Arrays that models read from a scene broadcast against (sample, antenna, angle)."""

    job: Job
    wave: float  # one of the job's
    weather: Mapping[str, Floats]  # one value for each of `profiles`
    profiles: Profiles
    profile: Integers  # (sample, antenna); negative where the weather is unusable
    heights: Floats  # (1, antenna) or (sample, 1)
    latitude: Floats  # degrees
    longitude: Floats

    def trace(self, zenith: Floats, *results: str, observed: bool) -> dict[str, Floats]:
        """Results of the ray trace, by the names in `antenna_rays`."""
        return trace(
            self.profiles, self.profile, self.heights, zenith, observed=observed, results=results
        )

    def weather_of(self, name: str) -> Floats:
        """A variable of each observer's station."""
        return self.weather[name][self.profile][..., None]

    @property
    def height(self) -> Floats:
        return self.heights[..., None]

    @property
    def radius(self) -> Floats:
        """The observer's distance from the Earth's centre."""
        return self.profiles.radius[self.profile][..., None] + self.height

    @property
    def gravity(self) -> Floats:
        """At the centre of mass of the air above the observer."""
        return GRAVITY_MODELS[self.job.atmosphere.gravity](np.radians(self.latitude), self.height)

    @cached_property
    def air(self) -> Air:
        """At the observer."""
        return Air(*air_at(self.profiles.layers, self.profile, self.heights)[..., None])

    @cached_property
    def refractivity_parts(self) -> Floats:
        """Hydrostatic and wet N at the observer."""
        return self.job.refractivity.parts(*self.air, self.wave, 2)

    @cached_property
    def at_zenith(self) -> dict[str, Floats]:
        """The `ZENITH_RESULTS` of the ray trace."""
        results = self.trace(self.height, *ZENITH_RESULTS, observed=False)  # no angle is used
        return {name: values[..., None] for name, values in results.items()}
