"""From a direction at the reference point to the same source in each antenna's own sky."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from atmoref.physics.constants import Floats
from atmoref.physics.earth.array_geometry import Array
from atmoref.physics.models.scene import Scene


def seen_from_antennas(
    scene: Scene, angles: Mapping[str, Floats]
) -> tuple[Scene, dict[str, Floats]]:
    """The scene and its angles, now true ones on (sample, antenna, angle)."""
    array = scene.job.array
    assert array is not None
    zenith = np.where(
        (angles["zenith"] >= 0.0) & (angles["zenith"] <= np.pi), angles["zenith"], np.nan
    )
    rate = angles.get("zenith_rate")
    if scene.job.observed:
        centre = _at_reference(scene, array)
        rate = None if rate is None else rate * centre.true_per_observed(zenith)
        zenith = zenith + centre.trace(zenith, "bending", observed=True)["bending"]
        scene = dataclasses.replace(scene, job=dataclasses.replace(scene.job, observed=False))

    sine, cosine = np.sin(zenith), np.cos(zenith)
    eastward, northward = np.sin(angles["azimuth"]), np.cos(angles["azimuth"])
    east, north, up = array.in_local_axes(sine * eastward, sine * northward, cosine)
    level = np.hypot(east, north)
    local = {"zenith": np.arctan2(level, up), "azimuth": np.arctan2(east, north)}
    if rate is not None:
        sinking, turning = cosine * rate, sine * angles["azimuth_rate"]
        rising = array.in_local_axes(
            sinking * eastward + turning * northward,
            sinking * northward - turning * eastward,
            -sine * rate,
        )[2]
        local["zenith_rate"] = -rising / np.maximum(level, 1e-12)
    return scene, local


def _at_reference(scene: Scene, array: Array) -> Scene:
    """One observer there, in the air of the nearest antenna that has any."""
    nearest_first = scene.profile[:, np.argsort(array.reference_distance(), kind="stable")]
    chosen = (nearest_first >= 0).argmax(axis=1)[:, None]
    return dataclasses.replace(
        scene,
        profile=np.take_along_axis(nearest_first, chosen, axis=1),
        heights=np.full((1, 1), array.reference.height),
    )
