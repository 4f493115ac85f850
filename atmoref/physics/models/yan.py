"""The generator function of Yan & Ping (1995) and Yan (1996), at true zenith angles."""

import numpy as np

from atmoref.physics.constants import DRY_GAS_CONSTANT, Air, Values

# A1 and A2, by the terms 1, δP, e, e², δT, δT² and two more that each function names
_RADIO = (
    (0.5753868, 5.291e-5, -2.819e-5, -9.381e-7, -5.958e-4, 2.657e-6, 0.0, 0.0),
    (1.301211, 2.003e-5, -7.285e-5, 2.579e-6, -2.595e-3, 8.509e-6, 0.0, 0.0),
)
_OPTICAL = (
    (0.5787089, 5.609e-5, 5.177e-4, 2.9e-7, -6.229e-4, 2.824e-6, -1.644e-2, 4.91e-2),
    (1.302474, 2.142e-5, 1.287e-3, 6.5e-7, -2.623e-3, 8.776e-6, -6.298e-3, 1.89e-2),
)
_DELAY = (
    (0.4613983, 2.864e-5, 8.99e-6, -6.98e-6, -1.0914e-4, 1.30e-6, 9.4694e-3, -2.4946e-3),
    (0.8276476, 2.056e-5, 2.382e-4, -4.76e-6, 5.1125e-4, 1.23e-6, 3.6479e-2, -1.5321e-2),
)
_EARTH_RADIUS = 6378e3  # m


def _generator(zenith: Values, air: Air, table: tuple, more: tuple, a3: float, a4: float) -> Values:
    pressure, temperature, vapour = air
    # 288.15 K fits the ray trace. Some programs that follow ALMA Memo 366 have 258.15.
    dt = temperature - 288.15
    terms = (1.0, pressure - 1013.25, vapour, vapour**2, dt, dt**2, *more)
    a1, a2 = (sum(c * term for c, term in zip(row, terms, strict=True)) for row in table)
    cosine = np.cos(zenith)
    # 1 / (I² sec z), which stays finite at the zenith
    per_y = (
        2.0
        * DRY_GAS_CONSTANT
        * temperature
        / 9.784
        * np.sin(zenith) ** 2
        / (_EARTH_RADIUS * cosine)
    )
    inner = a2 / (cosine + a3 * per_y / (1.0 + a4 * per_y))
    return 1.0 / (cosine + a1 * per_y / (1.0 + inner * per_y))


def bending_generator(zenith: Values, air: Air, wavelength: float | None) -> Values:
    """m′ in R = (n0 − 1) m′ sin z, for `air` as (P, T, e); M&W section 3.2."""
    offset = 0.0 if wavelength is None else 1e6 * wavelength - 0.532
    table = _RADIO if wavelength is None else _OPTICAL
    return _generator(zenith, air, table, (offset, offset**2), 13.24969, 173.4233)


def hydrostatic_mapping(zenith: Values, air: Air, lapse_rate: Values, depth: Values) -> Values:
    """UNSW931. No source was found to confirm the last digits of its coefficients."""
    more = (6.5 - 1e3 * lapse_rate, 1e-3 * depth - 11.231)
    return _generator(zenith, air, _DELAY, more, 2.531492, 47.07844)
