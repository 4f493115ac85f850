"""One block of work, from weather to terms: check, build the atmospheres, trace."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from atmoref.physics.array import Array
from atmoref.physics.atmosphere import Atmosphere
from atmoref.physics.bending import BENDING_MODELS
from atmoref.physics.constants import ARCSEC_PER_RADIAN, Floats, Integers
from atmoref.physics.flags import Flags, flag_weather, usable
from atmoref.physics.humidity import SATURATION_MODELS, vapour_pressure
from atmoref.physics.profiles import build_profiles
from atmoref.physics.raytrace import ZENITH_RESULTS
from atmoref.physics.reference import trace_reference
from atmoref.physics.refractivity import RefractivityModel
from atmoref.physics.scene import Scene

ARRAY_TERMS = {"height_delay", "curvature_delay"}
# Which results of the ray trace each term is made of
_NEEDS = {
    "delay": ("delay",),
    "hydrostatic_delay": ("hydrostatic",),
    "wet_delay": ("wet",),
    "geometric_delay": ("delay", "hydrostatic", "wet"),
    "height_delay": ("delay",),
    "curvature_delay": ("delay",),
    **{name: (name,) for name in ZENITH_RESULTS},
}
_PROFILES_AT_ONCE = 8192  # keeps the working arrays in the processor's cache


@dataclass(frozen=True)
class Job:
    """Everything about a calculation but its weather and angles."""

    terms: tuple[str, ...]
    atmosphere: Atmosphere
    refractivity: RefractivityModel
    wave: float  # Hz or m, as the refractivity model takes it; NaN for non-dispersive radio
    observed: bool
    bending_model: str
    delay_model: str
    array: Array | None  # None observes from the station itself


def solve(
    job: Job, weather: Mapping[str, Floats], zenith: Floats, azimuth: Floats | None
) -> dict[str, np.ndarray]:
    """The job's terms, in the units of a product.

    Weather is on (sample, station). Angles are in degrees on (sample, antenna, angle), where
    the first two axes may have length 1. Terms come on (sample, antenna) or on all three.
    """
    samples, stations = weather["pressure"].shape[:2]
    step = max(1, _PROFILES_AT_ONCE // stations)
    blocks = []
    with np.errstate(all="ignore"):  # NaN samples are expected
        for start in range(0, max(samples, 1), step):
            rows = slice(start, start + step)
            block = {name: values[rows] for name, values in weather.items()}
            azimuths = None if azimuth is None else _in_radians(azimuth, rows)
            blocks.append(_solve_block(job, block, _in_radians(zenith, rows), azimuths))
    if len(blocks) == 1:
        return {term: blocks[0][term] for term in job.terms}
    return {term: np.concatenate([block[term] for block in blocks]) for term in job.terms}


def _in_radians(angles: Floats, rows: slice) -> Floats:
    return np.radians(angles[rows] if len(angles) > 1 else angles)


def surface_vapour(weather: Mapping[str, Floats], atmosphere: Atmosphere) -> Floats:
    """Vapour pressure at the station. Humidity that overshoots counts as 100 %."""
    humidity = np.minimum(weather["relative_humidity"], 100.0)
    saturation = SATURATION_MODELS[atmosphere.saturation]
    return vapour_pressure(weather["pressure"], weather["temperature"], humidity, saturation)


def surface_refractivity(
    model: RefractivityModel, atmosphere: Atmosphere, names: tuple[str, ...], *arrays: Floats
) -> Floats:
    """N at the station, from broadcasting arrays: the weather called `names`, then the wave."""
    *values, wave = np.broadcast_arrays(*arrays)
    weather = dict(zip(names, values, strict=True))
    with np.errstate(all="ignore"):
        vapour = surface_vapour(weather, atmosphere)
        parts = model.parts(weather["pressure"], weather["temperature"], vapour, wave, 2)
    return np.where(usable(flag_weather(weather)), parts[0] + parts[1], np.nan)


def _choose_stations(flags: Flags, preferences: Integers) -> tuple[Integers, Flags]:
    """Each antenna's first usable station (else −1), and its flags (else the first one's)."""
    chosen = np.broadcast_to(preferences[:, 0], (len(flags), len(preferences)))
    if preferences.shape[1] > 1:
        rank = usable(flags)[:, preferences].argmax(axis=2)
        chosen = preferences[np.arange(len(preferences)), rank]
    if flags.shape[1] > 1:
        flags = np.take_along_axis(flags, chosen, axis=1)
    return np.where(usable(flags), chosen, -1), np.broadcast_to(flags, chosen.shape).copy()


def _solve_block(
    job: Job, weather: dict[str, Floats], zenith: Floats, azimuth: Floats | None
) -> dict[str, np.ndarray]:
    flags = flag_weather(weather)
    samples, stations = flags.shape
    weather["vapour_pressure"] = surface_vapour(weather, job.atmosphere)
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in weather.items()}
    profiles = build_profiles(flat, job.atmosphere, job.refractivity, job.wave)

    if job.array is None:
        preferences, heights = np.zeros((1, 1), np.int64), weather["height"]
    else:
        preferences, heights = job.array.stations, job.array.height[None]
    station, flags = _choose_stations(flags, preferences)
    profile = np.where(station < 0, -1, station + stations * np.arange(samples)[:, None])
    scene = Scene(job.atmosphere, profiles, profile, heights)
    return {**_terms(job, scene, zenith, azimuth), "flag": flags}


def _terms(job: Job, scene: Scene, zenith: Floats, azimuth: Floats | None) -> dict[str, Floats]:
    wanted = set(job.terms)
    needs = {result for term in wanted for result in _NEEDS.get(term, ())}
    traced_bending = "bending" in wanted and job.bending_model == "raytrace"
    if traced_bending or (job.observed and wanted & ARRAY_TERMS):
        needs.add("bending")
    terms = scene.trace(zenith, *needs, observed=job.observed) if needs else {}

    if wanted & ARRAY_TERMS:
        assert job.array is not None
        true_zenith = zenith + terms["bending"] if job.observed else zenith
        terms |= _array_terms(job.array, scene, true_zenith, azimuth, terms["delay"])
    if "geometric_delay" in wanted:
        terms["geometric_delay"] = terms["delay"] - terms["hydrostatic"] - terms["wet"]
    for part in ("hydrostatic", "wet"):
        if part in terms:
            terms[f"{part}_delay"] = terms[part]
    if "bending" in wanted:
        if not traced_bending:
            terms["bending"] = BENDING_MODELS[job.bending_model].bending(
                scene, zenith, job.observed
            )
        terms["bending"] *= ARCSEC_PER_RADIAN
    return terms


def _array_terms(
    array: Array, scene: Scene, true_zenith: Floats, azimuth: Floats | None, delay: Floats
) -> dict[str, Floats]:
    near, reference_height = array.near_reference(), array.reference[2]
    if not near.any():
        return {term: np.full_like(delay, np.nan) for term in ARRAY_TERMS}
    cosine = np.where(true_zenith >= 0.0, np.cos(true_zenith), np.nan)
    reference_cosine = array.reference_cosine(true_zenith, azimuth)
    level, curvature = trace_reference(
        scene.profiles, scene.profile, reference_height, cosine, reference_cosine
    )
    height = np.subtract(delay, level, out=level)
    height[:, array.height == reference_height] *= 0.0  # exactly, not to interpolation error
    height[:, ~near] = np.nan
    if (cosine < 0.02).any():  # so low, the reference may have a ray where the antenna has none
        curvature[np.isnan(delay)] = np.nan
    return {"height_delay": height, "curvature_delay": curvature}
