"""Bending and delay of one ray.

With x = n r, p = x0 sin z0 and w = √(x² − p²), along the ray

    R = −∫ p/w d ln n                                      (M&W section 2.2, in height)
    L = r0 cos z − x0 cos z0 + p R − ∫ w d ln n

The terms of L are kilometres and cancel to metres, so the last is integrated by parts into
∫ ln n dw, and the others are regrouped in `delay_of`.
"""

import math
from typing import NamedTuple

from atmoref.physics.constants import Floats
from atmoref.physics.jit.compiled import helper, merged, summing_helper
from atmoref.physics.raytrace.column import Column
from atmoref.physics.raytrace.panel import GROUP, HYDROSTATIC, OPACITY, PATH, RISE, TURN, WET

# Rays with cos z0 above this (z0 < 86°) share one column. Each lower ray gets its own.
STEEP_COSINE = 0.07


class Ray(NamedTuple):
    """Radians, metres and nepers. All but the first two are 0 unless `parts` were asked for."""

    bending: float
    delay: float
    hydrostatic: float
    wet: float
    group_excess: float
    opacity: float


class Sky(NamedTuple):
    """One profile, and room to work in."""

    layers: Floats
    coefficients: Floats
    ground_radius: float
    table: Floats
    parts: bool


@helper
def no_ray() -> Ray:
    return Ray(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)


@summing_helper
def main_sums(table: Floats, nodes: int, clearance: float) -> tuple[float, float, float, float]:
    """Σ weight/w and Σ weight/w³, for bending and for delay."""
    turn = turn_cubed = path = path_cubed = 0.0
    for node in range(nodes):
        inverse = 1.0 / math.sqrt(table[RISE, node] + clearance)
        cubed = inverse * inverse * inverse
        turn += table[TURN, node] * inverse
        turn_cubed += table[TURN, node] * cubed
        path += table[PATH, node] * inverse
        path_cubed += table[PATH, node] * cubed
    return turn, turn_cubed, path, path_cubed


@summing_helper
def part_sums(table: Floats, nodes: int, clearance: float) -> tuple[float, float, float, float]:
    hydrostatic = wet = group = opacity = 0.0
    for node in range(nodes):
        inverse = 1.0 / math.sqrt(table[RISE, node] + clearance)
        hydrostatic += table[HYDROSTATIC, node] * inverse
        wet += table[WET, node] * inverse
        group += table[GROUP, node] * inverse
        opacity += table[OPACITY, node] * inverse
    return hydrostatic, wet, group, opacity


@helper
def _small_angle(angle: float) -> tuple[float, float]:
    """angle − sin and 1 − cos, without cancellation; good to 1e-12 up to 0.15 rad."""
    square = angle * angle
    return (
        angle * square * (1 / 6 - square * (1 / 120 - square * (1 / 5040))),
        square * (0.5 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320)))),
    )


@helper
def delay_of(column: Column, cosine: float, sine: float, bending: float, path: float) -> float:
    """L from the observed direction, the bending and ∫ ln n dw."""
    excess = column.excess
    sine_deficit, versine = _small_angle(bending)
    log_excess = excess * excess * (0.5 - excess * (1 / 6 - excess / 12))  # n ln n − (n − 1)
    return path + column.radius * (
        sine * (excess * bending + sine_deficit) + cosine * (log_excess - versine)
    )


@merged
def steep_ray(sky: Sky, column: Column, cosine: float, sine: float, observed: bool) -> Ray:
    """A ray through a column that was planned for `STEEP_COSINE`, by Newton's method."""
    # The first guess is a continued fraction for an exponential atmosphere, good to about 1 %.
    zenith_delay = column.zenith_hydrostatic_delay + column.zenith_wet_delay
    flatness = zenith_delay / (column.excess * column.radius) + 0.5 * column.excess
    inner = cosine + 0.07
    middle = cosine * inner + 2.3 * flatness
    bending = column.excess * sine * middle / (cosine * middle + flatness * inner)
    start_x = column.radius * (1.0 + column.excess)
    for _ in range(8):
        sine_deficit, versine = _small_angle(0.0 if observed else bending)
        turned = 0.0 if observed else bending - sine_deficit
        cos_observed = cosine - cosine * versine + sine * turned
        sin_observed = sine - sine * versine - cosine * turned
        invariant, start_w = start_x * sin_observed, start_x * cos_observed
        turn, turn_cubed, path, path_cubed = main_sums(sky.table, column.nodes, start_w * start_w)
        step = 0.0  # in z0
        if observed:
            bending = invariant * turn
        else:
            slope = start_w * (turn + invariant * invariant * turn_cubed)  # dR/dz0
            step = (bending - invariant * turn) / (1.0 + slope)
            bending -= step
        # So short a step can be taken to first order: the rest is under 3e-9 of each term.
        if abs(step) < 5e-5 * cos_observed:
            path += step * invariant * start_w * path_cubed
            cos_observed, sin_observed = (
                cos_observed - step * sin_observed,
                sin_observed + step * cos_observed,
            )
            delay = delay_of(column, cos_observed, sin_observed, bending, path)
            if not sky.parts:
                return Ray(bending, delay, 0.0, 0.0, 0.0, 0.0)
            start_w = start_x * cos_observed
            hydrostatic, wet, group, opacity = part_sums(sky.table, column.nodes, start_w * start_w)
            return Ray(bending, delay, hydrostatic, wet, group, opacity)
    return no_ray()
