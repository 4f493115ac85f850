"""Exponential and logarithm as plain arithmetic, so that loops over them use vector instructions.

A call into the C library would keep a loop scalar, at several times the cost.
"""

import math

import numpy as np

from atmoref.physics.jit.compiled import inlined

_LN_2 = math.log(2.0)
# Adding this rounds a number to an integer, and leaves that in the low bits, biased as exponents
# are.
_ROUNDER = 1.5 * 2.0**52 + 1023.0


@inlined
def exp(x: float) -> float:
    """eˣ to 1e-14 of its value, for x below 700."""
    x = -700.0 if x < -700.0 else x
    rounded = x * (1.0 / _LN_2) + _ROUNDER
    y = x - (rounded - _ROUNDER) * _LN_2
    y2 = y * y
    y4 = y2 * y2
    low = y + y2 * (1 / 2 + y * (1 / 6))
    middle = (1 / 24 + y * (1 / 120)) + y2 * (1 / 720 + y * (1 / 5040))
    high = (1 / 40320 + y * (1 / 362880)) + y2 * (1 / 3628800 + y * (1 / 39916800))
    power_of_two = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
    return power_of_two * (1.0 + (low + y4 * (middle + y4 * high)))  # type: ignore[return-value]


@inlined
def log_over_step(x: float) -> float:
    """ln x / (x − 1), which is 1 at x = 1; to 1e-11 for x from 0.3 to 3."""
    scale = 1.0 / (math.sqrt(x) + 1.0) ** 2
    s2 = ((x - 1.0) * scale) ** 2  # ln x = 4 artanh s
    s4 = s2 * s2
    even = 1.0 + s4 * (1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17))))
    odd = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15 + s4 * (1 / 19))))
    return 4.0 * scale * (even + s2 * odd)
