"""The ray trace for many samples, antennas and angles at once.

Antennas that share an atmosphere differ smoothly, so a few rays serve them all: five heights
are traced and a quartic interpolates between them. Wherever that would cost accuracy, rays are
traced one by one.
"""

import math

import numpy as np

from atmoref.physics.constants import Floats, Integers
from atmoref.physics.jit.compiled import BOOLEAN, ZERO, floats, helper, inlined, integers, kernel
from atmoref.physics.jit.memory import result_array
from atmoref.physics.profiles.layers import (
    DENSITY_DECAY,
    TOP,
    VAPOUR_DECAY,
    Profiles,
    find_layer,
    refractivity_at,
)
from atmoref.physics.raytrace.column import Column, new_tables
from atmoref.physics.raytrace.ray import Ray, Sky, shared_column, trace_rays
from atmoref.physics.raytrace.shared_rays import (
    NODES,
    POSITIONS,
    PROFILE_TYPES,
    fit_quartics,
    next_group,
    quartic,
    row,
)

RAY_RESULTS = Ray._fields
ZENITH_RESULTS = ("refractivity", "zenith_hydrostatic_delay", "zenith_wet_delay", "pwv")

_LOW_COSINE = 0.085  # past 85° the error bound of `_safe_span` no longer holds


@helper
def _zenith_results(column: Column) -> tuple[float, float, float, float]:
    refractivity = 1e6 * column.excess if column.nodes >= 0 else math.nan
    return refractivity, column.zenith_hydrostatic_delay, column.zenith_wet_delay, column.pwv


@helper
def _safe_span(sky: Sky, height: float) -> float:
    """How far above `height` one quartic holds bending at 85° to 0.02 mas.

    Each part of n − 1 is nearly exponential, bends that ray by under 15 times its value, and is
    interpolated to 4 (decay × span / 4)⁵ / 5! of it. No span crosses into another layer.
    """
    index = find_layer(sky.layers, height)
    layer = sky.layers[index]
    hydrostatic, wet, _ = refractivity_at(layer, sky.coefficients[index], height)
    size = abs(hydrostatic * layer[DENSITY_DECAY] ** 5) + abs(wet * layer[VAPOUR_DECAY] ** 5)
    span = 4.0 * (1e-10 * 120.0 / (4.0 * 15.0 * size)) ** 0.2
    return min(span, 1.0 / abs(layer[VAPOUR_DECAY]), 1000.0, layer[TOP] - height)


@inlined
def _fit_heights(
    sky: Sky,
    lowest: float,
    highest: float,
    angles: tuple,
    rays: Floats,
    fits: Floats,
    pending: Integers,
) -> int:
    """Fit each result between two heights; list in `pending` the angles where that fails.

    The last of `fits` is for `ZENITH_RESULTS`.
    """
    cosines, sines, observed = angles
    results = 6 if sky.parts else 2
    for angle in range(cosines.size):
        pending[angle] = 0  # until it is read below: whether any height has a ray
    for node in range(NODES):
        height = min(lowest + 0.5 * (highest - lowest) * (1.0 + POSITIONS[node]), highest)
        column = shared_column(sky, height)
        for i, value in enumerate(_zenith_results(column)):
            fits[-1, node, i] = value
        trace_rays(sky, column, cosines, sines, observed, rays)
        for result in range(results):
            for angle in range(cosines.size):
                fits[result, node, angle] = rays[result, angle]
        for angle in range(cosines.size):
            pending[angle] |= not math.isnan(rays[0, angle])
    for result in range(-1, results):
        fit_quartics(fits[result])

    left = 0
    for angle in range(cosines.size):
        if cosines[angle] < _LOW_COSINE and pending[angle]:
            # The last Chebyshev coefficient, an eighth of this one, bounds the error.
            smooth = abs(fits[0, 4, angle]) < 4e-6 * abs(fits[0, 0, angle])
            if not (smooth and abs(fits[1, 4, angle]) < 4e-6 * abs(fits[1, 0, angle])):
                pending[left] = angle
                left += 1
    return left


@inlined
def _trace_group(
    sky: Sky, group: Integers, geometry: tuple, sample: int, outputs: tuple, work: tuple
) -> None:
    """Fill in a `group` of antennas, sorted by height, that one quartic can span."""
    heights, cosines, sines, observed = geometry
    wanted, cells, at_zenith = outputs
    rays, fits, pending = work
    interpolated, left = group.size > NODES, 0
    if interpolated:
        lowest, highest = heights[group[0]], heights[group[-1]]
        angles = (cosines[0], sines[0], observed)
        left = _fit_heights(sky, lowest, highest, angles, rays, fits, pending)
        scale = 2.0 / (highest - lowest) if highest > lowest else 0.0
        for antenna in group:
            where = (heights[antenna] - lowest) * scale - 1.0
            for i in range(at_zenith.shape[0]):
                at_zenith[i, sample, antenna] = quartic(fits[-1], i, where)
            for slot in range(wanted.size):
                fit, target = fits[wanted[slot]], cells[slot, sample, antenna]
                for angle in range(target.size):
                    target[angle] = quartic(fit, angle, where)
        if left == 0:
            return
    for antenna in group:
        column = shared_column(sky, heights[antenna])
        if not interpolated and at_zenith.shape[0] > 0:
            for i, value in enumerate(_zenith_results(column)):
                at_zenith[i, sample, antenna] = value
        cosine, sine = cosines[row(cosines, antenna)], sines[row(sines, antenna)]
        for i in range(left if interpolated else 1):
            first, end = (pending[i], pending[i] + 1) if interpolated else (0, cosine.size)
            trace_rays(sky, column, cosine[first:end], sine[first:end], observed, rays)
            for slot in range(wanted.size):
                for angle in range(first, end):
                    cells[slot, sample, antenna, angle] = rays[wanted[slot], angle - first]


@kernel(
    *PROFILE_TYPES,
    *(floats(2), integers(1), floats(3), floats(3), BOOLEAN),
    *(integers(1), floats(4), floats(3)),
    *(floats(3), floats(2), floats(3), integers(1), integers(2)),
)
def _trace(
    layers: Floats,
    coefficients: Floats,
    radius: Floats,
    profile: Integers,
    all_heights: Floats,
    order: Integers,
    all_cosines: Floats,
    all_sines: Floats,
    observed: bool,
    wanted: Integers,
    cells: Floats,
    at_zenith: Floats,
    tables: Floats,
    rays: Floats,
    fits: Floats,
    pending: Integers,
    roster: Integers,
) -> None:
    parts = wanted.size > 0 and wanted[-1] > 1
    members, done = roster[0], roster[1]
    for sample in range(profile.shape[0]):
        heights = all_heights[row(all_heights, sample)]
        cosines, sines = all_cosines[row(all_cosines, sample)], all_sines[row(all_sines, sample)]
        done[:] = 0
        remaining = order.size
        while remaining > 0:
            count = next_group(profile[sample], order, done, members)
            remaining -= count
            index = profile[sample, members[0]]
            if index < 0:
                for antenna in members[:count]:
                    at_zenith[:, sample, antenna] = math.nan
                    cells[:, sample, antenna] = math.nan
                continue
            sky = Sky(
                layers[index], coefficients[index], radius[index], tables[0], tables[1], parts
            )
            first = ZERO
            while first < count:
                end = first + 1
                if cosines.shape[0] == 1 and count - first > NODES:
                    ceiling = heights[members[first]] + _safe_span(sky, heights[members[first]])
                    while end < count and heights[members[end]] <= ceiling:
                        end += 1
                geometry, outputs = (heights, cosines, sines, observed), (wanted, cells, at_zenith)
                _trace_group(
                    sky, members[first:end], geometry, sample, outputs, (rays, fits, pending)
                )
                first = end


def trace(
    profiles: Profiles,
    profile: Integers,
    heights: Floats,
    zenith: Floats,
    *,
    observed: bool,
    results: tuple[str, ...],
) -> dict[str, Floats]:
    """Trace every antenna's rays.

    Parameters
    ----------
    profile : (sample, antenna)
        Which of `profiles` each antenna stands in; negative for none, which gives NaN.
    heights : (1, antenna) or (sample, 1)
    zenith : (sample or 1, antenna or 1, angle)
        Radians, true unless `observed`.
    results
        Names from `RAY_RESULTS`, which come on (sample, antenna, angle), and from
        `ZENITH_RESULTS`, which come on (sample, antenna).
    """
    names = [name for name in RAY_RESULTS if name in results]
    zenith_names = ZENITH_RESULTS if set(results) & set(ZENITH_RESULTS) else ()
    zenith = zenith if names else zenith[:1, :1, :0]
    zenith = np.where((zenith >= 0.0) & (zenith <= np.pi), zenith, np.nan)
    antennas, angles = profile.shape[1], zenith.shape[2]
    cells = result_array((len(names), *profile.shape, angles))
    at_zenith = np.empty((len(zenith_names), *profile.shape))
    wanted = np.array([RAY_RESULTS.index(name) for name in names], dtype=np.int64)
    order = np.argsort(heights[0], kind="stable") if antennas > 1 else np.zeros(1, np.int64)
    _trace(
        *(*profiles, profile),
        *(heights, order, np.cos(zenith), np.sin(zenith), observed),
        *(wanted, cells, at_zenith),
        new_tables(profiles.layers.shape[1]),
        np.zeros((len(RAY_RESULTS), angles)),
        np.zeros((len(RAY_RESULTS) + 1, NODES, max(angles, len(ZENITH_RESULTS)))),
        np.zeros(angles, np.int64),
        np.zeros((2, antennas), np.int64),
    )
    return dict(zip([*names, *zenith_names], [*cells, *at_zenith], strict=True))
