"""One block of work, from weather to terms: check, build the atmospheres, trace."""

from collections.abc import Mapping

import numpy as np

from atmoref.physics.atmosphere import Atmosphere
from atmoref.physics.constants import Floats, Integers
from atmoref.physics.flags import Flag, Flags, flag_weather, pack, usable
from atmoref.physics.humidity import SATURATION_MODELS, vapour_pressure
from atmoref.physics.job import Job
from atmoref.physics.layers import ABSORPTION, GROUP_EXCESS, PHASE
from atmoref.physics.profiles import build_profiles
from atmoref.physics.refractivity import RefractivityModel
from atmoref.physics.scene import Scene
from atmoref.physics.terms import scene_terms

_PROFILES_AT_ONCE = 8192  # keeps the working arrays in the processor's cache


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
    model: RefractivityModel,
    atmosphere: Atmosphere,
    group: bool,
    names: tuple[str, ...],
    *arrays: Floats,
) -> Floats:
    """N at the station, from broadcasting arrays: the weather called `names`, then the wave."""
    *values, wave = np.broadcast_arrays(*arrays)
    weather = dict(zip(names, values, strict=True))
    with np.errstate(all="ignore"):
        vapour = surface_vapour(weather, atmosphere)
        pressure = np.where(usable(flag_weather(weather)), weather["pressure"], np.nan)
        return model.parts(pressure, weather["temperature"], vapour, wave, 4 if group else 2).sum(
            axis=0
        )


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
    weather["pressure"] = np.where(usable(flags), weather["pressure"], np.nan)
    weather["vapour_pressure"] = surface_vapour(weather, job.atmosphere)
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in weather.items()}

    if job.array is None:
        preferences, heights = np.zeros((1, 1), np.int64), weather["height"]
        latitude, longitude = weather["latitude"], weather.get("longitude", np.full((1, 1), np.nan))
        lowest = flat["height"]
    else:
        preferences, heights = job.array.stations, job.array.height[None]
        latitude, longitude = job.array.latitude[None], job.array.longitude[None]
        lowest = np.minimum(flat["height"], min(heights.min(), job.array.reference[2]))
    last_pair = (
        ABSORPTION
        if "opacity" in job.terms
        else GROUP_EXCESS
        if "group_delay" in job.terms
        else PHASE
    )
    # The reference point sees a source up to 2° lower than an antenna does.
    descends = bool((zenith > np.radians(88.0)).any())
    profiles = build_profiles(
        flat, job.atmosphere, job.refractivity, job.wave, last_pair + 2, lowest, descends
    )

    station, flags = _choose_stations(flags, preferences)
    profile = np.where(station < 0, -1, station + stations * np.arange(samples)[:, None])
    scene = Scene(
        *(job.atmosphere, job.refractivity, job.wave, flat, profiles, profile),
        *(heights, latitude[..., None], longitude[..., None]),
    )
    terms: dict[str, np.ndarray] = {**scene_terms(job, scene, zenith, azimuth), "flag": flags}
    if job.array is not None and job.array.distant.any():
        distant = job.array.distant[np.arange(station.shape[1]), station] & (station >= 0)
        flags |= pack({Flag.DISTANT_STATION: distant})
    if "station" in job.terms:
        terms["station"] = station.astype(np.int16)
        for name in {"latitude", "longitude", "height"} & flat.keys():
            terms[f"station_{name}"] = np.where(profile < 0, np.nan, flat[name][profile])
    return terms
