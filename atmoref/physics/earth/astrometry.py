"""Where a distant source stands in each antenna's sky, before refraction."""

import warnings

import erfa
import numpy as np

from atmoref.physics.constants import SPEED_OF_LIGHT, Floats
from atmoref.physics.earth.geodesy import geocentric, local_axes

_CELLS_AT_ONCE = 4096  # which stay in the processor's cache
POLE = np.array([0.0, 0.0, 7.292115e-5])  # the Earth's spin, rad/s
JULIAN_DATE_OF_1970 = 2440587.5
TT_MINUS_UTC = 69.0 / 86400.0  # days; a minute's error moves a source by 0.3 mas


def _celestial(right_ascension: float, declination: float, days: Floats) -> Floats:
    """Geocentric unit vectors in the frame of date. They drift so slowly that hourly ones serve."""
    hours = np.floor(24.0 * days)
    nodes = np.union1d(hours, hours + 1.0) / 24.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # for dates beyond 2100
        place = erfa.atci13(
            right_ascension, declination, 0, 0, 0, 0, JULIAN_DATE_OF_1970, nodes + TT_MINUS_UTC
        )
    return np.stack([np.interp(days, nodes, axis) for axis in erfa.s2c(*place[:2]).T], axis=-1)


def earth_rotation(days: Floats, ut1_utc: Floats) -> Floats:
    """Matrices from the frame of date to the Earth's own."""
    return erfa.rz(erfa.era00(JULIAN_DATE_OF_1970, days + ut1_utc / 86400.0), np.eye(3))


def directions(
    source: tuple[float, float],
    latitude: Floats,
    longitude: Floats,
    height: Floats,
    days: Floats,
    ut1_utc: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Zenith angle and azimuth in degrees, and their rates a second, on (time, antenna).

    `source` is ICRS, in radians, and `days` are UTC since 1970. Polar motion, which is under
    0.6″, is left out.
    """
    days, ut1_utc = (values.ravel() for values in np.broadcast_arrays(days, ut1_utc))
    rotation = earth_rotation(days, ut1_utc)
    terrestrial = np.einsum("tij,tj->ti", rotation, _celestial(*source, days))
    # Archives know a track by its bits, so the order of the arithmetic below must stay as it is.
    axes = local_axes(latitude, longitude)
    aberration = np.cross(POLE, geocentric(latitude, longitude, height)) / SPEED_OF_LIGHT
    axes, aberration = np.moveaxis(axes, 0, -1).copy(), aberration.T.copy()  # antennas last: faster
    motion, found = np.cross(terrestrial, POLE), np.empty((4, days.size, len(height)))
    step = max(1, _CELLS_AT_ONCE // len(height))
    for start in range(0, days.size, step):
        rows = slice(start, start + step)
        seen = terrestrial[rows, :, None] + aberration
        east, north, up = np.einsum("ija,tja->ita", axes, seen)
        d_east, d_north, d_up = np.einsum("ija,tj->ita", axes, motion[rows])
        level = np.hypot(east, north)
        zenith, azimuth, sinking, turning = block = found[:, rows]
        np.arctan2(level, up, out=zenith)
        np.arctan2(east, north, out=azimuth)
        with np.errstate(invalid="ignore", divide="ignore"):  # at the zenith itself
            np.divide(-d_up, level, out=sinking)
            np.divide(north * d_east - east * d_north, level**2, out=turning)
        block *= 180.0 / np.pi
        azimuth += 360.0 * (azimuth < 0.0)
    return found[0], found[1], found[2], found[3]
