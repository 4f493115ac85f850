"""A slow ray trace that shares no code and no formula with the package's.

It integrates the ray's geocentric angle and optical path by brute force, in extended precision,
and needs no gradient of refractivity.
"""

import itertools

import numpy as np
from scipy.optimize import brentq

R, DRY, WATER = 8314.32, 28.9644, 18.0152
LIGHTNESS = 1 - WATER / DRY
TOP = 250e3
_NODES, _WEIGHTS = (np.longdouble(a) for a in np.polynomial.legendre.leggauss(20))


def rueger(pressure, temperature, vapour):
    return (
        77.6890 * (pressure - vapour) + 71.2952 * vapour + 375463 * vapour / temperature
    ) / temperature


class TwoLayer:
    """The paper's atmosphere as printed. `gamma_above` applies above the station."""

    def __init__(
        self, pressure, temperature, relative_humidity, latitude, height,
        lapse_rate=0.0065, tropopause_height=11000.0, gamma=18.36, gamma_above=None,
    ):  # fmt: skip
        sin2 = np.sin(np.radians(latitude)) ** 2
        self.radius = 6378137 * (1 - sin2 / 298.257223563)
        self.gravity = (
            9.7803267714 * (1 + 0.00193185138639 * sin2) / np.sqrt(1 - 0.00669437999013 * sin2)
        )
        self.gravity -= 0.003086 * (0.9 * height / 1000 + 7.3)
        celsius, fraction = temperature - 273.15, relative_humidity / 100
        saturated = (
            (1.0007 + 3.46e-6 * pressure) * 6.1121 * np.exp(17.502 * celsius / (celsius + 240.97))
        )
        self.vapour = saturated * fraction / (1 - (1 - fraction) * saturated / pressure)
        self.pressure, self.temperature, self.height = pressure, temperature, height
        self.lapse_rate, self.tropopause = lapse_rate, tropopause_height
        self.beta = self.gravity * DRY / (R * lapse_rate)
        self.gamma, self.gamma_above = gamma, gamma_above or gamma
        self.kinks = [height, tropopause_height]

    def air(self, height):
        """Pressure, temperature and vapour pressure."""
        height = np.asarray(height, np.longdouble)
        temperature = self.temperature - self.lapse_rate * (
            np.minimum(height, self.tropopause) - self.height
        )
        tau, beta = temperature / self.temperature, self.beta
        gamma = np.where(height > self.height, self.gamma_above, self.gamma)
        pressure = self.pressure * tau**beta
        pressure += beta * LIGHTNESS * self.vapour * (tau**beta - tau**gamma) / (gamma - beta)
        left = np.exp(
            -self.gravity * DRY * np.maximum(height - self.tropopause, 0) / (R * temperature)
        )
        return pressure * left, temperature, self.vapour * tau**gamma * left

    def refractivity(self, height):
        return rueger(*self.air(height))


def nodes(air, bottom):
    """Heights from `bottom` to space and their weights, in the variable √(h − bottom)."""
    edges = np.concatenate([[0.0], np.geomspace(0.3, TOP, 45), np.asarray(air.kinks) - bottom])
    roots = np.sqrt(np.unique(edges[edges >= 0]).astype(np.longdouble))
    pieces = [
        (a + (b - a) * (_NODES + 1) / 2, (b - a) / 2 * _WEIGHTS)
        for a, b in itertools.pairwise(roots)
    ]
    root, weight = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    return bottom + root**2, 2 * root * weight


def trace_observed(air, height, observed_zenith, along=None):
    """Bending in arcsec and delay in metres; with `along`, also ∫ along(h) ds."""
    zenith = np.radians(np.longdouble(observed_zenith))

    def x(h):
        return (1 + 1e-6 * np.asarray(air.refractivity(h), np.longdouble)) * (
            air.radius + np.longdouble(h)
        )

    def leg(bottom, p):
        heights, weights = nodes(air, bottom)
        xs, radii = x(heights), air.radius + heights
        per_w = weights / np.sqrt((xs - p) * (xs + p))
        extra = 0.0 if along is None else np.sum(per_w * xs * along(heights))
        # The angle and path are carried on through the vacuum to one radius for every leg.
        top, far = np.longdouble(air.radius + bottom + TOP), np.longdouble(air.radius + 2 * TOP)
        angle = np.sum(per_w * p / radii) + np.arccos(p / far) - np.arccos(p / top)
        path = np.sum(per_w * xs**2 / radii) + np.sqrt(far**2 - p**2) - np.sqrt(top**2 - p**2)
        return np.array([angle, path, extra])

    p = x(height) * np.sin(zenith)
    angle, path, extra = leg(np.longdouble(height), p)
    if observed_zenith > 90:
        depth = next(d for d in range(100, 15000, 100) if x(height - d) < p)
        lowest = np.longdouble(
            brentq(lambda h: float(x(h) - p), height - depth, height, xtol=1e-12)
        )
        angle, path, extra = 2 * leg(lowest, x(lowest)) - [angle, path, extra]
    far = np.longdouble(air.radius + 2 * TOP)
    true_zenith = angle + np.arcsin(p / far)
    delay = (
        path - np.sqrt(far**2 - p**2) + (air.radius + np.longdouble(height)) * np.cos(true_zenith)
    )
    results = float(np.degrees(true_zenith - zenith) * 3600), float(delay)
    return results if along is None else (*results, float(extra))
