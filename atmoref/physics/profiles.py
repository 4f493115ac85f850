"""From weather samples to the profiles that the tracers read."""

from collections.abc import Mapping

import numpy as np

from atmoref.physics import layers as field
from atmoref.physics.atmosphere import Atmosphere
from atmoref.physics.constants import VAPOUR_LIGHTNESS, Floats
from atmoref.physics.geodesy import ground_radius
from atmoref.physics.layers import Profiles
from atmoref.physics.refractivity import RefractivityModel
from atmoref.physics.two_layer import two_layer


def build_profiles(
    weather: Mapping[str, Floats], atmosphere: Atmosphere, model: RefractivityModel, wave: float
) -> Profiles:
    """One profile for each element of the flat arrays in `weather`."""
    layers = two_layer(weather, atmosphere)
    if atmosphere.earth_radius is None:
        radius = ground_radius(weather["latitude"])
    else:
        radius = np.full(len(layers), atmosphere.earth_radius)
    return Profiles(layers, _linear_coefficients(layers, model, wave, 2), radius)


def _specific(parts: Floats, pressure: Floats, temperature: Floats, vapour: Floats) -> Floats:
    """Divide hydrostatic rows by the total density, and wet rows by the vapour's e/T²."""
    parts[0::2] *= temperature / (pressure - VAPOUR_LIGHTNESS * vapour)
    parts[1::2] *= temperature**2 / vapour
    return parts


def _linear_coefficients(
    layers: Floats, model: RefractivityModel, wave: float, rows: int
) -> Floats:
    """Exact polynomials for a model whose specific refractivities are linear in temperature."""
    air = np.full(2, 1000.0), np.array([200.0, 300.0]), np.full(2, 100.0)  # any two states serve
    cold, warm = _specific(model.parts(*air, wave, rows), *air).T
    per_kelvin = (warm - cold) / 100.0

    lapse_rate, bottom = layers[..., field.LAPSE_RATE], layers[..., field.BOTTOM]
    thickness = np.where(lapse_rate == 0.0, 0.0, layers[..., field.TOP] - bottom)
    half_change = -0.5 * lapse_rate * thickness
    middle = layers[..., field.TEMPERATURE] - lapse_rate * (bottom - layers[..., field.ANCHOR])
    middle += half_change - 200.0
    coefficients = np.empty((*layers.shape[:2], rows, 2))
    for row in range(rows):
        coefficients[..., row, 0] = cold[row] + per_kelvin[row] * middle
        coefficients[..., row, 1] = per_kelvin[row] * half_change
    return coefficients
