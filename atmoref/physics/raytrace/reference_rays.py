"""The delay at the reference height, from which the height and curvature terms follow.

Antennas see one source at nearly one zenith angle, so up to five rays an angle are traced and a
quartic in cos z gives the rest. Where that would cost accuracy, rays are traced one by one.
"""

import math

import numpy as np

from atmoref.physics.constants import Floats, Integers
from atmoref.physics.jit.compiled import FLOAT, NO, floats, inlined, integers, kernel
from atmoref.physics.jit.memory import result_array
from atmoref.physics.profiles.layers import (
    Profiles,
)
from atmoref.physics.raytrace.column import Column, new_tables
from atmoref.physics.raytrace.ray import Sky, shared_column, trace_rays
from atmoref.physics.raytrace.shared_rays import (
    NODES,
    POSITIONS,
    PROFILE_TYPES,
    fit_quartics,
    next_group,
    quartic,
    row,
)


@inlined
def _trace_cosines(sky: Sky, column: Column, cosines: Floats, work: Floats) -> None:
    """Put the delay for each cosine of a true zenith angle in `work[1]`."""
    sines = work[2, : cosines.size]
    for angle in range(cosines.size):
        square = 1.0 - cosines[angle] ** 2
        sines[angle] = 0.0 if square < 0.0 else math.sqrt(square)
    trace_rays(sky, column, cosines, sines, NO, work)


@inlined
def _is_narrow(lowest: float, highest: float) -> bool:
    """True where three rays do: L goes as 1 / cos z, so a parabola is good to 1e-8 of it."""
    return highest - lowest < 6e-3 * lowest


@inlined
def _fit_cosines(
    sky: Sky, column: Column, lowest: Floats, highest: Floats, work: Floats, fit: Floats
) -> None:
    """Fit the delay between two cosines for each angle. The last row of `fit` scales them."""
    cosines = work[3]
    for node in range(NODES):
        fraction = 0.5 * (1.0 + POSITIONS[node])
        for angle in range(lowest.size):
            cosine = lowest[angle] + fraction * (highest[angle] - lowest[angle])
            skipped = node % 2 == 1 and _is_narrow(lowest[angle], highest[angle])
            cosines[angle] = math.nan if skipped else cosine
        _trace_cosines(sky, column, cosines, work)
        for angle in range(lowest.size):
            fit[node, angle] = work[1, angle]
    for angle in range(lowest.size):
        if _is_narrow(lowest[angle], highest[angle]):
            odd = 0.5 * (fit[4, angle] - fit[0, angle]) * POSITIONS[3]
            even = 0.25 * (fit[4, angle] + fit[0, angle]) + 0.5 * fit[2, angle]
            fit[1, angle], fit[3, angle] = even - odd, even + odd
    fit_quartics(fit)
    for angle in range(lowest.size):
        span = highest[angle] - lowest[angle]
        fit[NODES, angle] = 2.0 / span if span > 0.0 else 0.0


@inlined
def _poor_fits(fit: Floats, pending: Integers) -> int:
    left = 0
    for angle in range(fit.shape[1]):
        # Terms this small fall by 30 a power, which leaves an error of 0.1 µm.
        if not (abs(fit[4, angle]) < 2e-5 and abs(fit[3, angle]) < 6e-4):
            pending[left] = angle
            left += 1
    return left


@kernel(
    *(*PROFILE_TYPES, FLOAT),
    *(floats(3), floats(3), floats(2), floats(2), floats(4)),
    *(floats(3), floats(2), floats(2), integers(1), integers(2)),
)
def _trace_reference(
    layers: Floats,
    coefficients: Floats,
    radius: Floats,
    profile: Integers,
    height: float,
    own_cosine: Floats,
    reference_cosine: Floats,
    all_lowest: Floats,
    all_highest: Floats,
    delays: Floats,
    tables: Floats,
    work: Floats,
    fit: Floats,
    pending: Integers,
    roster: Integers,
) -> None:
    order, members, done = roster[0], roster[1], roster[2]
    angles = delays.shape[3]
    for sample in range(profile.shape[0]):
        lowest, highest = all_lowest[row(all_lowest, sample)], all_highest[row(all_highest, sample)]
        owns = own_cosine[row(own_cosine, sample)]
        others = reference_cosine[row(reference_cosine, sample)]
        done[:] = 0
        remaining = order.size
        while remaining > 0:
            count = next_group(profile[sample], order, done, members)
            remaining -= count
            index = profile[sample, members[0]]
            if index < 0:
                for antenna in members[:count]:
                    delays[:, sample, antenna] = math.nan
                continue
            sky = Sky(
                layers[index],
                coefficients[index],
                radius[index],
                tables[0],
                tables[1],
                NO,
            )
            column = shared_column(sky, height)
            interpolated, left = 2 * count > NODES, angles
            if interpolated:
                _fit_cosines(sky, column, lowest, highest, work, fit)
                left = _poor_fits(fit, pending)
            for antenna in members[:count]:
                own, other = owns[row(owns, antenna)], others[row(others, antenna)]
                level, curvature = delays[0, sample, antenna], delays[1, sample, antenna]
                if interpolated:
                    own_delay = work[4]
                    if owns.shape[0] > 1 or antenna == members[0]:
                        for angle in range(angles):
                            where = (own[angle] - lowest[angle]) * fit[NODES, angle] - 1.0
                            own_delay[angle] = quartic(fit, angle, where)
                    for angle in range(angles):
                        where = (other[angle] - lowest[angle]) * fit[NODES, angle] - 1.0
                        level[angle] = own_delay[angle]
                        curvature[angle] = own_delay[angle] - quartic(fit, angle, where)
                for i in range(left):
                    angle = pending[i] if interpolated else i
                    _trace_cosines(sky, column, own[angle : angle + 1], work)
                    level[angle] = work[1, 0]
                    _trace_cosines(sky, column, other[angle : angle + 1], work)
                    curvature[angle] = level[angle] - work[1, 0]


def trace_reference(
    profiles: Profiles,
    profile: Integers,
    height: float,
    own_cosine: Floats,
    reference_cosine: Floats,
) -> tuple[Floats, Floats]:
    """L(height, z), and L(height, z) − L(height, z_ref), in each antenna's atmosphere.

    The cosines of the true angles z and z_ref are on (sample or 1, antenna or 1, angle).
    """
    lowest = np.fmin.reduce(np.fmin(own_cosine, reference_cosine), axis=1)
    highest = np.fmax.reduce(np.fmax(own_cosine, reference_cosine), axis=1)
    antennas, angles = profile.shape[1], reference_cosine.shape[2]
    delays = result_array((2, *profile.shape, angles))
    _trace_reference(
        *(*profiles, profile, height),
        *(own_cosine, reference_cosine, lowest, highest, delays),
        new_tables(profiles.layers.shape[1]),
        np.zeros((5, angles)),
        np.zeros((NODES + 1, angles)),
        np.zeros(angles, np.int64),
        np.tile(np.arange(antennas), (3, 1)),
    )
    return delays[0], delays[1]
