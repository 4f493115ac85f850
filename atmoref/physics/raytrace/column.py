"""Quadrature nodes for the air above one height.

The nodes are Gauss–Legendre on panels, and Gauss–Laguerre in a last layer with no top. A panel
is as thick as the steepest exponential and the nearest zero of x² − p² allow, so the rule
grades itself towards the horizon and around ducts.
"""

import math
from typing import NamedTuple

import numpy as np

from atmoref.physics.constants import WATER_GAS_CONSTANT, Floats
from atmoref.physics.jit.compiled import ZERO, inlined, merged
from atmoref.physics.profiles.layers import (
    BOTTOM,
    DENSITY_DECAY,
    TOP,
    VAPOUR_DECAY,
    find_layer,
    refractivity_at,
)
from atmoref.physics.raytrace.panel import LAGUERRE, LEGENDRE, ORDER, ROWS, SQUARE_ROOT, add_panel

_SPARE_PANELS = 128  # beyond two a layer, for grading

# These limits keep the error of an 8-point panel near 1e-8 of its integral.
_MAX_E_FOLDS = 7.0
_MAX_THICKNESS_PER_DISTANCE = 2.5  # distance down to a zero of x² − p²
_MIN_TAIL_DISTANCE = 2.5  # the same distance, in scale heights, for the Laguerre rule
_MIN_THICKNESS = 1e-5  # m; thinner panels would be lost in rounding
_LEVEL_THICKNESS = 100.0  # m; the first panel of an exactly level ray
_NEGLIGIBLE_WET = 1e-12


def new_table(layers: int) -> Floats:
    """Room for a column through so many layers."""
    return np.zeros((ROWS, ORDER * (2 * layers + _SPARE_PANELS + 1)))


class Column(NamedTuple):
    """What is known of the air above one height, besides the table of nodes."""

    nodes: int  # how many; negative if the lowest ray asked for is trapped
    height: float
    radius: float  # of that height
    excess: float  # n − 1 there
    zenith_hydrostatic_delay: float
    zenith_wet_delay: float
    pwv: float  # mm


@inlined
def _panel_limit(
    layer: Floats, hydrostatic: float, wet: float, gradient: float, radius: float, clearance: float
) -> tuple[float, float]:
    """The thickest safe panel, and the distance to a zero of `clearance`, which is x² − p²."""
    density_decay, vapour_decay = abs(layer[DENSITY_DECAY]), abs(layer[VAPOUR_DECAY])
    if abs(wet) < _NEGLIGIBLE_WET and layer[VAPOUR_DECAY] > 0.0:
        vapour_decay = 0.0
    slope = 2.0 * radius * (1.0 + radius * gradient)
    curvature = radius**2 * (abs(hydrostatic) * density_decay**2 + abs(wet) * vapour_decay**2)
    distance = clearance / abs(slope)
    limit = distance * (_MAX_THICKNESS_PER_DISTANCE if slope > 0.0 else 0.6)
    limit = min(limit, 0.8 * math.sqrt(clearance / curvature))
    return min(limit, _MAX_E_FOLDS / max(density_decay, vapour_decay)), distance


@merged
def plan_column(
    layers: Floats,
    coefficients: Floats,
    ground_radius: float,
    start: float,
    lowest_cosine: float,
    table: Floats,
) -> Column:
    """Fill `table` for rays that leave the height `start` with cos z0 ≥ `lowest_cosine` ≥ 0."""
    index = find_layer(layers, start)
    hydrostatic, wet, gradient = refractivity_at(layers[index], coefficients[index], start)
    start_excess, start_radius = hydrostatic + wet, ground_radius + start
    start_x = (1.0 + start_excess) * start_radius
    start_clearance = (start_x * lowest_cosine) ** 2
    trapped = Column(-1, start, start_radius, start_excess, math.nan, math.nan, math.nan)
    if not layers[index, BOTTOM] <= start < layers[index, TOP]:
        return trapped

    nodes, bottom = ZERO, 0.0  # heights are counted from `start`, to keep their digits
    hydrostatic_sum = wet_sum = water_sum = 0.0
    while index < layers.shape[0]:
        layer, polynomials = layers[index], coefficients[index]
        room = layer[TOP] - start - bottom
        if room <= 0.0:
            index += 1
            continue
        clearance = start_clearance
        if bottom > 0.0:
            height = layer[BOTTOM] if start + bottom < layer[BOTTOM] + 1e-9 else start + bottom
            hydrostatic, wet, gradient = refractivity_at(layer, polynomials, height)
            excess = hydrostatic + wet
            gain = (1.0 + excess) * bottom + start_radius * (excess - start_excess)
            clearance += gain * (gain + 2.0 * start_x)
        if not clearance >= 0.0 or nodes + ORDER > table.shape[1]:
            return trapped

        limit, distance = _panel_limit(layer, hydrostatic, wet, gradient, start_radius, clearance)
        thickness = min(max(limit, _MIN_THICKNESS), room)
        rule = LEGENDRE
        if room == math.inf and distance * layer[DENSITY_DECAY] >= _MIN_TAIL_DISTANCE:
            rule, thickness = LAGUERRE, 1.0 / layer[DENSITY_DECAY]
        elif bottom == 0.0 and not limit >= _MIN_THICKNESS:
            rule = SQUARE_ROOT
            if clearance == 0.0:
                steepness = abs(1.0 + start_radius * gradient)
                safe = min(_LEVEL_THICKNESS, 0.2 / abs(layer[VAPOUR_DECAY])) * min(steepness, 1.0)
                thickness = min(max(safe, _MIN_THICKNESS), room)

        foot = (start, start_radius, start_excess)
        sums = add_panel(layer, polynomials, foot, (rule, bottom, thickness), table, nodes)
        if not sums.least_rise + start_clearance > 0.0:
            return trapped
        hydrostatic_sum += sums.hydrostatic
        wet_sum += sums.wet
        water_sum += sums.water
        nodes += ORDER
        if rule == LAGUERRE:
            break
        bottom += thickness
        if thickness == room:
            index += 1
    pwv = water_sum * 100.0 / WATER_GAS_CONSTANT
    return Column(nodes, start, start_radius, start_excess, hydrostatic_sum, wet_sum, pwv)
