"""Finding how much water makes an atmosphere agree with a radiometer or a GNSS receiver."""

from collections.abc import Callable, Mapping

import numpy as np

from atmoref.physics.air.refractivity import REFRACTIVITY_MODELS
from atmoref.physics.constants import Floats
from atmoref.physics.flags import HEIGHT_RANGE, RANGES, outside
from atmoref.physics.job import Job
from atmoref.physics.profiles.building import build_profiles
from atmoref.physics.raytrace.antenna_rays import trace
from atmoref.physics.raytrace.each_ray import ZENITH_RESULTS, Direction

# From the logarithm of an amount of water, and some rows of the weather, to their air
AirWith = Callable[[Floats, np.ndarray], Mapping[str, Floats]]

# What GNSS may leave once the hydrostatic delay is taken off. Noise makes a dry sky's negative.
_WET_DELAY_RANGE = (-0.02, 0.8)  # m
_LEAST_PWV, _LEAST_WET_DELAY = 1e-3, 1e-5  # mm and m
_TOLERANCE = 1e-8  # of the water


def log_water_to_meet(
    job: Job, weather: Mapping[str, Floats], air_with: AirWith, start: Floats
) -> Floats:
    """For flat arrays of weather; NaN where the measurement is missing or impossible."""
    name = str(job.atmosphere.measured_water)
    height = weather.get("water_height", weather["height"])
    height = np.where(np.isnan(height), weather["height"], height)
    measured = np.where(
        outside(weather[name], RANGES[name]) | outside(height, HEIGHT_RANGE), np.nan, weather[name]
    )
    # GNSS sees no dispersion, whatever the wave of the job.
    model = job.refractivity if job.refractivity.kind == "radio" else REFRACTIVITY_MODELS["rueger"]

    def excess(log_water: Floats, rows: np.ndarray) -> Floats:
        air = air_with(log_water, rows)
        lowest = np.minimum(air["height"], height[rows])
        above = trace(
            build_profiles(air, job.atmosphere, model, [np.nan], 2, lowest, descends=False),
            np.arange(rows.size)[:, None],
            height[rows, None],
            Direction.of(np.zeros((1, 1, 1))),
            observed=False,
            results=ZENITH_RESULTS,
        )
        if name == "pwv":
            return np.log(above["pwv"][:, 0] / np.maximum(measured[rows], _LEAST_PWV))
        wet = measured[rows] - above["zenith_hydrostatic_delay"][:, 0]
        wet[outside(wet, _WET_DELAY_RANGE)] = np.nan
        return np.log(above["zenith_wet_delay"][:, 0] / np.maximum(wet, _LEAST_WET_DELAY))

    return _rising_root(excess, np.where(np.isnan(measured), np.nan, start))


def _rising_root(function: Callable[[Floats, np.ndarray], Floats], start: Floats) -> Floats:
    """By secants within a bracket, for functions whose slope is about 1 or less."""
    root, rows = np.full(start.size, np.nan), np.flatnonzero(np.isfinite(start))
    at = start[rows]
    # The bracket, and the last point with its value
    state = np.array([[-np.inf], [np.inf], [np.nan], [np.nan]]).repeat(rows.size, axis=1)
    for _ in range(40):
        if not rows.size:
            break
        value = function(at, rows)
        root[rows] = np.where(np.abs(value) < 1e-4, at, np.nan)
        low, high = np.where(value < 0.0, at, state[0]), np.where(value > 0.0, at, state[1])
        slope = (value - state[3]) / (at - state[2])
        step = np.clip(-value / np.where(np.isnan(slope), 1.0, np.maximum(slope, 0.01)), -2.0, 2.0)
        following = np.where((at + step > low) & (at + step < high), at + step, 0.5 * (low + high))
        going = np.abs(value) > _TOLERANCE
        rows, state, at = rows[going], np.array([low, high, at, value])[:, going], following[going]
    return root
