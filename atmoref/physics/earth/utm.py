"""From Universal Transverse Mercator coordinates to WGS84."""

import erfa
import numpy as np

from atmoref.physics.constants import EQUATORIAL_RADIUS, FLATTENING, Floats
from atmoref.physics.earth.geodesy import geodetic

# Semi-major axis, flattening, and the shift of the centre to WGS84's, in metres
UTM_DATUMS = {
    "WGS84": (EQUATORIAL_RADIUS, FLATTENING, (0.0, 0.0, 0.0)),
    "NAD83": (EQUATORIAL_RADIUS, 1 / 298.257222101, (0.0, 0.0, 0.0)),
    "NAD27": (6378206.4, 1 / 294.9786982, (-8.0, 160.0, 176.0)),
    "SAM56": (6378388.0, 1 / 297.0, (-288.0, 175.0, -376.0)),
}


def from_utm(
    easting: Floats, northing: Floats, height: Floats, zone: int, south: bool, datum: str
) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees, by Krüger's series to n³ (under a millimetre)."""
    axis, flattening, shift = UTM_DATUMS[datum]
    n = flattening / (2.0 - flattening)
    radius = 0.9996 * axis / (1.0 + n) * (1.0 + n**2 / 4.0 + n**4 / 64.0)
    plane = ((northing - (1e7 if south else 0.0)) + 1j * (easting - 5e5)) / radius
    betas = (n / 2 - 2 * n**2 / 3 + 37 * n**3 / 96, n**2 / 48 + n**3 / 15, 17 * n**3 / 480)
    sphere = plane - sum(beta * np.sin(2 * j * plane) for j, beta in enumerate(betas, 1))
    conformal = np.arcsin(np.sin(sphere.real) / np.cosh(sphere.imag))
    deltas = (2 * n - 2 * n**2 / 3 - 2 * n**3, 7 * n**2 / 3 - 8 * n**3 / 5, 56 * n**3 / 15)
    latitude = conformal + sum(
        delta * np.sin(2 * j * conformal) for j, delta in enumerate(deltas, 1)
    )
    longitude = np.radians(6.0 * zone - 183.0) + np.arctan2(
        np.sinh(sphere.imag), np.cos(sphere.real)
    )
    return geodetic(erfa.gd2gce(axis, flattening, longitude, latitude, height) + shift)[:2]
