"""Where the Sun, the Moon and the planets stand in each antenna's sky, before refraction.

The ephemerides are ERFA's series: ``epv00``, ``moon98`` and ``plan94``.
"""

import warnings

import erfa
import numpy as np

from atmoref.physics.constants import SPEED_OF_LIGHT, Floats
from atmoref.physics.earth.astrometry import JULIAN_DATE_OF_1970, POLE, TT_MINUS_UTC, earth_rotation
from atmoref.physics.earth.geodesy import geocentric, local_axes

_PLANETS = {
    "mercury": 1,
    "venus": 2,
    "mars": 4,
    "jupiter": 5,
    "saturn": 6,
    "uranus": 7,
    "neptune": 8,
}
BODIES = ("sun", "moon", *_PLANETS)


def _from_the_earth(body: str, days: Floats) -> Floats:
    """Geometric positions in metres, in the axes of the ICRS; `days` are TT."""
    if body == "moon":
        return erfa.DAU * erfa.moon98(JULIAN_DATE_OF_1970, days)["p"]
    earth = erfa.epv00(JULIAN_DATE_OF_1970, days)[0]["p"]
    own = 0.0 if body == "sun" else erfa.plan94(JULIAN_DATE_OF_1970, days, _PLANETS[body])["p"]
    return erfa.DAU * (own - earth)


def _apparent(body: str, days: Floats) -> Floats:
    """Geocentric positions in the frame of date."""
    days = days + TT_MINUS_UTC
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # for dates outside 1900 to 2100
        light_time = np.linalg.norm(_from_the_earth(body, days), axis=-1) / SPEED_OF_LIGHT
        # Taking the Earth back by the light time too allows for aberration.
        position = _from_the_earth(body, days - light_time / 86400.0)
    return erfa.rxp(erfa.c2i06a(JULIAN_DATE_OF_1970, days), position)


def _celestial(body: str, days: Floats) -> tuple[Floats, Floats]:
    """Positions and velocities, from a parabola through the three nearest hours."""
    nearest = np.round(24.0 * days)
    hours = np.unique([nearest - 1.0, nearest, nearest + 1.0])
    places, middle = _apparent(body, hours / 24.0), np.searchsorted(hours, nearest)
    before, now, after = places[middle - 1], places[middle], places[middle + 1]
    slope, bend, part = (
        0.5 * (after - before),
        after - 2.0 * now + before,
        (24.0 * days - nearest)[:, None],
    )
    return now + part * (slope + 0.5 * part * bend), (slope + part * bend) / 3600.0


def body_directions(
    body: str, latitude: Floats, longitude: Floats, height: Floats, days: Floats, ut1_utc: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """As `directions`, with each antenna's own parallax: up to 1° for the Moon."""
    days, ut1_utc = (values.ravel() for values in np.broadcast_arrays(days, ut1_utc))
    rotation = earth_rotation(days, ut1_utc)
    position, velocity = (erfa.rxp(rotation, vector) for vector in _celestial(body, days))
    velocity += np.cross(position, POLE)
    antennas, axes = geocentric(latitude, longitude, height), local_axes(latitude, longitude)
    light_time = np.linalg.norm(position, axis=-1)[:, None, None] / SPEED_OF_LIGHT
    seen = position[:, None] - antennas + light_time * np.cross(POLE, antennas)
    east, north, up = np.einsum("aij,taj->ita", axes, seen)
    d_east, d_north, d_up = np.einsum("aij,tj->ita", axes, velocity)
    level = np.hypot(east, north)
    with np.errstate(invalid="ignore", divide="ignore"):  # at the zenith itself
        d_level = (east * d_east + north * d_north) / level
        turning = (north * d_east - east * d_north) / level**2
    return (
        np.degrees(np.arctan2(level, up)),
        np.degrees(np.arctan2(east, north)) % 360.0,
        np.degrees((up * d_level - level * d_up) / (level**2 + up**2)),
        np.degrees(turning),
    )
