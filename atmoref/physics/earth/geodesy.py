"""Positions and verticals on the WGS84 ellipsoid. Latitudes and longitudes here are degrees."""

from typing import NamedTuple

import erfa
import numpy as np

from atmoref.physics.constants import EQUATORIAL_RADIUS, FLATTENING, Floats, Values


class Geodetic(NamedTuple):
    """A position: degrees, east positive, and metres."""

    latitude: float
    longitude: float
    height: float


def geocentric(latitude: Values, longitude: Values, height: Values) -> Floats:
    """ITRF x, y, z in metres, along a last axis."""
    with np.errstate(invalid="ignore"):
        return erfa.gd2gc(erfa.WGS84, np.radians(longitude), np.radians(latitude), height)


def geodetic(xyz: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and ellipsoidal height."""
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, xyz)
    return np.degrees(latitude), np.degrees(longitude), height


def on_earth(xyz: Floats) -> np.ndarray:
    """True for each ITRF position, in metres, that is near the ground."""
    with np.errstate(over="ignore"):
        radius = np.linalg.norm(xyz, axis=-1)
    return (radius > 6.35e6) & (radius < 6.395e6)


def local_axes(latitude: Values, longitude: Values) -> Floats:
    """The unit vectors east, north and up, as the rows of the last two axes."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    east = [-np.sin(lam), np.cos(lam), np.zeros_like(lam)]
    north = [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)]
    up = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    return np.moveaxis(np.array([east, north, up]), (0, 1), (-2, -1))


def from_tangent_plane(offsets: Floats, origin: Geodetic) -> Floats:
    """ITRF positions of points given as east, north and up in the flat plane at `origin`."""
    return geocentric(*origin) + offsets @ local_axes(origin.latitude, origin.longitude)


def mean_vertical(latitude: Floats, longitude: Floats) -> tuple[float, float]:
    """The latitude and longitude whose vertical is the mean of these."""
    x, y, z = local_axes(latitude, longitude)[..., 2, :].mean(axis=0)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def ground_radius(latitude: Values) -> Values:
    """Distance from the Earth's centre at height 0 (M&W section 3.1)."""
    return EQUATORIAL_RADIUS * (1.0 - FLATTENING * np.sin(np.radians(latitude)) ** 2)
