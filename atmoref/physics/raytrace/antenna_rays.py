"""The ray trace for many samples, antennas and angles at once, with few rays serving many."""

import numpy as np

from atmoref.physics.constants import Floats, Integers
from atmoref.physics.jit.compiled import ZERO, floats, integers, kernel
from atmoref.physics.profiles.layers import Profiles
from atmoref.physics.raytrace.each_ray import (
    RAY_RESULTS,
    Direction,
    Results,
    Tasks,
    spanning,
    trace_each,
)
from atmoref.physics.raytrace.patches import CosineRange, Patches, find_patches, fits_cosines
from atmoref.physics.raytrace.quartics import NODES, fit_quartics, quartic, value_of

_LOW_COSINE = 0.085  # past 85° a patch's span of height is no longer safe by itself
# Fewer antennas are traced sooner one by one: at shared angles, and at their own.
_FEWEST, _FEWEST_TRACKING = NODES + 1, 12


_PLACE_TYPES = (integers(1), integers(2), floats(2))  # `Patches.sample`, `of_antenna` and `where`


@kernel(floats(3), *_PLACE_TYPES, floats(3), small=20_000)
def _spread_heights(
    fits: Floats, sample_of: Integers, of_antenna: Integers, where: Floats, values: Floats
) -> None:
    """From fits on (patch, height, angle) to values on (sample, antenna, angle)."""
    for patch in range(sample_of.size):
        fit, sample = fits[patch], sample_of[patch]
        member, height, cells = of_antenna[sample], where[sample], values[sample]
        if cells.shape[1] == 1:  # vector instructions then run along the antennas
            polynomial = quartic(fit, ZERO)
            for antenna in range(member.size):
                if member[antenna] == patch:
                    cells[antenna, 0] = value_of(polynomial, height[antenna])
            continue
        for antenna in range(member.size):
            if member[antenna] == patch:
                own, position = cells[antenna], height[antenna]
                for angle in range(own.size):
                    own[angle] = value_of(quartic(fit, angle), position)


@kernel(floats(4), *_PLACE_TYPES, floats(3), floats(3), floats(3), small=4000)
def _spread_heights_and_cosines(
    fits: Floats,
    sample_of: Integers,
    of_antenna: Integers,
    where: Floats,
    all_cosines: Floats,
    all_scales: Floats,
    values: Floats,
) -> None:
    """The same from fits on (patch, height, cosine, angle)."""
    for patch in range(sample_of.size):
        fit, sample = fits[patch], sample_of[patch]
        member, height, cells = of_antenna[sample], where[sample], values[sample]
        row = spanning(all_cosines.shape[0], sample)
        cosines, scales = all_cosines[row], all_scales[row]
        for angle in range(cells.shape[1]):
            lowest, scale = scales[0, angle], scales[1, angle]
            constant, linear = quartic(fit[0], angle), quartic(fit[1], angle)
            square, cube, fourth = (
                quartic(fit[2], angle),
                quartic(fit[3], angle),
                quartic(fit[4], angle),
            )
            for antenna in range(member.size):
                if member[antenna] == patch:
                    across = (cosines[antenna, angle] - lowest) * scale - 1.0
                    in_height = (
                        value_of(constant, across),
                        value_of(linear, across),
                        value_of(square, across),
                        value_of(cube, across),
                        value_of(fourth, across),
                    )
                    cells[antenna, angle] = value_of(in_height, height[antenna])


def trace(
    profiles: Profiles,
    profile: Integers,
    heights: Floats,
    direction: Direction,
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
    direction
        True unless `observed`.
    results
        Names from `RAY_RESULTS`, which come on (sample, antenna, angle), and from
        `ZENITH_RESULTS`, which come on (sample, antenna).
    """
    if set(results).isdisjoint(RAY_RESULTS):
        direction = Direction(*np.empty((3, 1, 1, 0)))
    _, cosine, sine = direction
    found, tasks = Results.empty(set(results), profile.shape, cosine.shape[2]), None
    fewest = _FEWEST_TRACKING if cosine.shape[1] > 1 else _FEWEST
    if patches := find_patches(profiles, profile, heights[0], fewest):
        tasks = _interpolate(profiles, patches, direction, observed, found)
        if tasks is None:
            return found.by_name()
    trace_each(profiles, profile, heights, cosine, sine, found, observed=observed, tasks=tasks)
    return found.by_name()


def _interpolate(
    profiles: Profiles, patches: Patches, direction: Direction, observed: bool, found: Results
) -> Tasks | None:
    """Fill in `found` from rays at the patches' nodes, and return what that leaves."""
    _, cosine, sine = direction
    tracking = cosine.shape[1] > 1
    span = CosineRange.of(cosine) if tracking else CosineRange(cosine, cosine)
    node_cosine, node_sine = map(patches.rows, span.nodes() if tracking else (cosine, sine))
    observers = np.repeat(patches.profile[:, None], NODES, axis=1)
    # Bending and delay judge a fit, so that no result depends on which others are asked for.
    nodes = Results.empty(
        {"bending", "delay", *found.by_name()}, observers.shape, node_sine.shape[2]
    )
    trace_each(
        profiles,
        observers,
        patches.node_heights(),
        node_cosine,
        node_sine,
        nodes,
        observed=observed,
    )
    fits = nodes.rays.reshape(*nodes.rays.shape[:3], NODES if tracking else 1, cosine.shape[2])
    low = patches.rows(span.lowest[:, 0] < _LOW_COSINE)
    if tracking:
        nodes.rays[0] /= node_sine  # bending / sin z is smooth in cos z, at the zenith too
        fit_quartics(fits, 3, or_parabolas=True)
    elif low.any():
        low = low & ~np.isnan(nodes.rays[0]).all(
            axis=1
        )  # where no height has a ray, none is sought
    fit_quartics(fits, 2)
    fit_quartics(nodes.at_zenith, 2)

    place = patches.sample, patches.of_antenna, patches.where
    for fit, values in zip(nodes.at_zenith, found.at_zenith, strict=True):
        _spread_heights(fit[..., None], *place, values[..., None])
    for result, values in zip(found.wanted, found.rays, strict=True):
        fit = fits[np.searchsorted(nodes.wanted, result)]
        if tracking:
            _spread_heights_and_cosines(fit, *place, cosine, span.scales(), values)
            if RAY_RESULTS[result] == "bending":
                values *= sine
        else:
            _spread_heights(fit[:, :, 0], *place, values)

    settled = np.ones((len(observers), cosine.shape[2]), bool)
    if low.any():  # the last Chebyshev coefficient, an eighth of this one, bounds the error
        smooth = np.abs(fits[:2, :, -1]).sum(axis=2) < 4e-6 * np.abs(fits[:2, :, 0, 0])
        settled = ~low | smooth.all(axis=0)
    return patches.tasks(settled & fits_cosines(fits[:2]) if tracking else settled)
