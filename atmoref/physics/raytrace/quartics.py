"""Interpolation through five nodes, from −1 to 1."""

import math

import numpy as np

from atmoref.physics.constants import Floats
from atmoref.physics.jit.compiled import BOOLEAN, floats, inlined, kernel

Quartic = tuple[float, float, float, float, float]

NODES = 5
_ROOT_HALF = math.sqrt(0.5)
FRACTIONS = 0.5 + 0.5 * np.array([-1.0, -_ROOT_HALF, 0.0, _ROOT_HALF, 1.0])  # Chebyshev–Lobatto


@kernel(BOOLEAN, floats(3), small=30_000)
def _fit(or_parabolas: bool, values: Floats) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[2]):
            centre = values[i, 2, j]
            outer_even = 0.5 * (values[i, 4, j] + values[i, 0, j]) - centre
            inner_even = 0.5 * (values[i, 3, j] + values[i, 1, j]) - centre
            outer_odd = 0.5 * (values[i, 4, j] - values[i, 0, j])
            inner_odd = _ROOT_HALF * (values[i, 3, j] - values[i, 1, j])
            if or_parabolas and math.isnan(values[i, 1, j]) and math.isnan(values[i, 3, j]):
                inner_even, inner_odd = 0.5 * outer_even, outer_odd
            values[i, 0, j] = centre
            values[i, 1, j] = 2.0 * inner_odd - outer_odd
            values[i, 2, j] = 4.0 * inner_even - outer_even
            values[i, 3, j] = 2.0 * (outer_odd - inner_odd)
            values[i, 4, j] = 2.0 * outer_even - 4.0 * inner_even


def fit_quartics(values: Floats, axis: int, *, or_parabolas: bool = False) -> None:
    """Turn values at the nodes along `axis` into coefficients, in place, the constant first.

    With `or_parabolas`, the second and fourth nodes may both be left NaN.
    """
    if values.size:
        _fit(or_parabolas, values.reshape(-1, NODES, math.prod(values.shape[axis + 1 :])))


@inlined
def quartic(fit: Floats, i: int) -> Quartic:
    """The one in column `i`, read once so that a loop can keep it in registers."""
    return fit[0, i], fit[1, i], fit[2, i], fit[3, i], fit[4, i]


@inlined
def value_of(polynomial: Quartic, where: float) -> float:
    constant, linear, square, cube, fourth = polynomial
    return constant + where * (linear + where * (square + where * (cube + where * fourth)))
