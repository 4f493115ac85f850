"""One block of work, from weather to terms: check, build the atmospheres, trace."""

import math
from collections.abc import Mapping

import numpy as np

from atmoref.physics.constants import ABSORPTION, GROUP_EXCESS, PHASE, Floats, Integers
from atmoref.physics.flags import Flag, Flags, flag_weather, pack, usable
from atmoref.physics.job import Job
from atmoref.physics.models.scene import Scene
from atmoref.physics.one_source import seen_from_antennas
from atmoref.physics.profiles.building import build_profiles
from atmoref.physics.samples import air_of_samples, surface_vapour
from atmoref.physics.scene_terms import scene_terms

Terms = dict[str, np.ndarray]

# Terms that need no column of air, and their rows of refractivity
SURFACE_TERMS = {"surface_refractivity": PHASE + 2, "surface_group_refractivity": GROUP_EXCESS + 2}
_PROFILES_AT_ONCE = 8192  # keeps the working arrays in the processor's cache
_COLUMN_BLOCKS = 16  # columns take many more NumPy calls a block, so theirs are longer


def solve(job: Job, weather: Mapping[str, Floats], angles: Mapping[str, Floats]) -> list[Terms]:
    """The job's terms for each of its waves, in the units of a product.

    Weather is on (sample, station), for a sounding on level too, and ``columns`` on (quantity,
    level). `angles` has ``zenith`` and
    may have ``azimuth`` and the rates of both, in degrees on (sample, antenna, angle), where the
    first two axes may have length 1. Terms come on (sample, antenna) or on all three.
    """
    samples = len(weather["pressure"])
    step = max(1, _PROFILES_AT_ONCE // max(math.prod(v.shape[1:]) for v in weather.values()))
    step *= _COLUMN_BLOCKS if "columns" in weather else 1
    blocks = []
    with np.errstate(all="ignore"):  # NaN samples are expected
        if job.terms[0] in SURFACE_TERMS:
            return _at_surface(job, weather)
        for start in range(0, max(samples, 1), step):
            rows = slice(start, start + step)
            block = {name: values[rows] for name, values in weather.items()}
            radians = {name: np.radians(a[rows] if len(a) > 1 else a) for name, a in angles.items()}
            blocks.append(_solve_block(job, block, radians))
    if len(blocks) == 1:
        return blocks[0]
    return [
        {term: np.concatenate([part[term] for part in parts]) for term in job.terms}
        for parts in zip(*blocks, strict=True)
    ]


def _at_surface(job: Job, weather: Mapping[str, Floats]) -> list[Terms]:
    (term,) = job.terms
    air = np.broadcast_arrays(
        np.where(usable(flag_weather(weather)), weather["pressure"], np.nan),
        weather["temperature"],
        surface_vapour(weather, job.atmosphere),
        np.array(job.waves)[:, None, None],
    )
    parts = job.refractivity.parts(air[0], air[1], air[2], air[3], SURFACE_TERMS[term])
    return [{term: values} for values in parts.sum(axis=0)]


def _choose_stations(flags: Flags, preferences: Integers) -> tuple[Integers, Flags]:
    """Each antenna's first usable station (else −1), and its flags (else the first one's)."""
    chosen = np.broadcast_to(preferences[:, 0], (len(flags), len(preferences)))
    if preferences.shape[1] > 1:
        rank = (usable(flags) & (flags & Flag.UNANCHORED == 0))[:, preferences].argmax(axis=2)
        chosen = preferences[np.arange(len(preferences)), rank]
    if flags.shape[1] > 1:
        flags = np.take_along_axis(flags, chosen, axis=1)
    return np.where(usable(flags), chosen, -1), np.broadcast_to(flags, chosen.shape).copy()


def _solve_block(job: Job, weather: dict[str, Floats], angles: Mapping[str, Floats]) -> list[Terms]:
    station_height = weather["height"]  # which a sounding's lowest level need not have
    samples, stations = station_height.shape
    flat, flags = air_of_samples(
        job, {name: values.reshape(-1, *values.shape[2:]) for name, values in weather.items()}
    )
    flags = flags.reshape(samples, stations)

    if job.array is None:
        preferences, heights = np.zeros((1, 1), np.int64), station_height
        latitude = flat["latitude"].reshape(samples, stations)
        longitude = weather.get("longitude", np.full((1, 1), np.nan))
        lowest = np.minimum(flat["height"], station_height.ravel())
    else:
        preferences, heights = job.array.stations, job.array.height[None]
        latitude, longitude = job.array.latitude[None], job.array.longitude[None]
        lowest = np.minimum(flat["height"], min(heights.min(), job.array.reference.height))
    last_pair = (
        ABSORPTION
        if "opacity" in job.terms
        else GROUP_EXCESS
        if "group_delay" in job.terms
        else PHASE
    )
    # The reference point sees a source up to 2° lower than an antenna does.
    descends = bool((angles["zenith"] > np.radians(88.0)).any())
    if job.at_reference and job.array is not None:
        descends |= not job.array.near_reference().all()
    station, flags = _choose_stations(flags, preferences)
    profile = np.where(station < 0, -1, station + stations * np.arange(samples)[:, None])
    if job.array is not None and job.array.distant.any():
        distant = job.array.distant[np.arange(station.shape[1]), station] & (station >= 0)
        flags |= pack({Flag.DISTANT_STATION: distant})
    shared: Terms = {"flag": flags}
    if "station" in job.terms:
        served = (profile >= 0) & (flags & Flag.UNANCHORED == 0)
        number = flat["station_number"][profile] if "station_number" in flat else station
        shared["station"] = np.where(served, number, -1).astype(np.int16)
        for name in {"latitude", "longitude", "height"} & flat.keys():
            shared[f"station_{name}"] = np.where(served, flat[name][profile], np.nan)

    solved = []
    for wave in job.waves:
        scene = Scene(
            job=job,
            wave=wave,
            weather=flat,
            profiles=build_profiles(
                flat, job.atmosphere, job.refractivity, wave, last_pair + 2, lowest, descends
            ),
            profile=profile,
            heights=heights,
            latitude=latitude[..., None],
            longitude=longitude[..., None],
        )
        seen = seen_from_antennas(scene, angles) if job.at_reference else (scene, angles)
        terms = scene_terms(*seen) | shared
        solved.append({term: terms[term] for term in job.terms})
    return solved
