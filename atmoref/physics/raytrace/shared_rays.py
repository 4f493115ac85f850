"""Tools for letting many antennas share a few rays: grouping them, and quartic interpolation."""

import math

import numpy as np

from atmoref.physics.constants import Floats, Integers
from atmoref.physics.jit.compiled import floats, inlined, integers

NODES = 5
_ROOT_HALF = math.sqrt(0.5)
POSITIONS = np.array([-1.0, -_ROOT_HALF, 0.0, _ROOT_HALF, 1.0])  # Chebyshev–Lobatto


@inlined
def fit_quartics(values: Floats) -> None:
    """Turn each column of values at `POSITIONS` into the coefficients of their quartic."""
    for i in range(values.shape[1]):
        centre = values[2, i]
        outer_even = 0.5 * (values[4, i] + values[0, i]) - centre
        inner_even = 0.5 * (values[3, i] + values[1, i]) - centre
        outer_odd = 0.5 * (values[4, i] - values[0, i])
        inner_odd = _ROOT_HALF * (values[3, i] - values[1, i])
        values[0, i] = centre
        values[1, i] = 2.0 * inner_odd - outer_odd
        values[2, i] = 4.0 * inner_even - outer_even
        values[3, i] = 2.0 * (outer_odd - inner_odd)
        values[4, i] = 2.0 * outer_even - 4.0 * inner_even


@inlined
def quartic(fit: Floats, i: int, where: float) -> float:
    upper = fit[2, i] + where * (fit[3, i] + where * fit[4, i])
    return fit[0, i] + where * (fit[1, i] + where * upper)


@inlined
def row(array: Floats, index: int) -> int:
    """The index that broadcasts a first axis of length 1."""
    return index if array.shape[0] > 1 else 0


@inlined
def next_group(profile: Integers, order: Integers, done: Integers, members: Integers) -> int:
    """Gather, in `order`, the antennas that share the profile of the first one not yet `done`."""
    count = 0
    for antenna in order:
        if not done[antenna] and (count == 0 or profile[antenna] == profile[members[0]]):
            members[count] = antenna
            done[antenna] = 1
            count += 1
    return count


# `Profiles`, and the index of each antenna's
PROFILE_TYPES = (floats(3), floats(4), floats(1), integers(2))
