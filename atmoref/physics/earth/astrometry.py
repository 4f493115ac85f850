"""Where a distant source stands in each antenna's sky, before refraction."""

import warnings

import erfa
import numpy as np

from atmoref.physics.constants import SPEED_OF_LIGHT, Floats
from atmoref.physics.earth.geodesy import geocentric, local_axes

_SPIN = 7.292115e-5  # rad/s
_JULIAN_DATE_OF_1970 = 2440587.5
_TT_MINUS_UTC = 69.0 / 86400.0  # days; a minute's error moves a source by 0.3 mas


def _celestial(right_ascension: float, declination: float, days: Floats) -> Floats:
    """Geocentric unit vectors in the frame of date. They drift so slowly that hourly ones serve."""
    hours = np.floor(24.0 * days)
    nodes = np.union1d(hours, hours + 1.0) / 24.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # for dates beyond 2100
        place = erfa.atci13(
            right_ascension, declination, 0, 0, 0, 0, _JULIAN_DATE_OF_1970, nodes + _TT_MINUS_UTC
        )
    return np.stack([np.interp(days, nodes, axis) for axis in erfa.s2c(*place[:2]).T], axis=-1)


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
    rotation = erfa.rz(erfa.era00(_JULIAN_DATE_OF_1970, days + ut1_utc / 86400.0), np.eye(3))
    terrestrial = np.einsum("tij,tj->ti", rotation, _celestial(*source, days))
    pole, axes = np.array([0.0, 0.0, _SPIN]), local_axes(latitude, longitude)
    aberration = np.cross(pole, geocentric(latitude, longitude, height)) / SPEED_OF_LIGHT
    east, north, up = np.einsum("aij,taj->ita", axes, terrestrial[:, None] + aberration)
    d_east, d_north, d_up = np.einsum("aij,tj->ita", axes, np.cross(terrestrial, pole))
    level = np.hypot(east, north)
    with np.errstate(invalid="ignore", divide="ignore"):  # at the zenith itself
        rates = -d_up / level, (north * d_east - east * d_north) / level**2
    zenith, azimuth = np.degrees(np.arctan2(level, up)), np.degrees(np.arctan2(east, north)) % 360.0
    return zenith, azimuth, np.degrees(rates[0]), np.degrees(rates[1])
