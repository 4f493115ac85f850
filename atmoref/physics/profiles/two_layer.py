"""The paper's atmosphere, troposphere and stratosphere, as a stack of layers (M&W 3.1)."""

from collections.abc import Mapping, Sequence

import numpy as np

from atmoref.physics.constants import DRY_GAS_CONSTANT, VAPOUR_LIGHTNESS, Floats
from atmoref.physics.earth.gravity import GRAVITY_MODELS
from atmoref.physics.jit.compiled import floats, kernel, records
from atmoref.physics.profiles import layers as field
from atmoref.physics.profiles.atmosphere import Atmosphere
from atmoref.physics.profiles.layers import densities_at, temperature_at

CUT_E_FOLDS = 1.3  # of pressure, between cuts in the stratosphere


# What `fill_layers` needs to know of a station. Vapour thins at one rate below it and one above.
STATION = np.dtype(
    [
        (name, np.float64)
        for name in (
            "pressure",
            "temperature",
            "vapour",
            "height",
            "gravity",
            "lapse_rate",
            "tropopause",
            "decay_below",
            "decay_above",
        )
    ]
)


@kernel(records(STATION), floats(2), floats(3), small=20_000)
def fill_layers(stations: np.ndarray, boundaries: Floats, layers: Floats) -> None:
    """Fill `layers` between `boundaries`, which are on (boundary, station)."""
    for i in range(layers.shape[0]):
        station = stations[i]
        temperature, gravity = station["temperature"], station["gravity"]
        for j in range(layers.shape[1]):
            layer = layers[i, j]
            bottom = boundaries[j, i]
            layer[field.BOTTOM], layer[field.TOP] = bottom, boundaries[j + 1, i]
            if j == 0 or bottom < station["tropopause"]:
                layer[field.ANCHOR], layer[field.TEMPERATURE] = station["height"], temperature
                layer[field.LAPSE_RATE] = station["lapse_rate"]
                layer[field.STRETCH] = station["lapse_rate"] / temperature
                layer[field.DENSITY] = station["pressure"] / temperature
                layer[field.DENSITY_DECAY] = gravity / (DRY_GAS_CONSTANT * temperature)
                layer[field.MIXING] = VAPOUR_LIGHTNESS * station["vapour"] / temperature
                layer[field.VAPOUR] = station["vapour"] / (temperature * temperature)
                layer[field.VAPOUR_DECAY] = (
                    station["decay_above"]
                    if bottom >= station["height"]
                    else station["decay_below"]
                )
            else:
                below = layers[i, j - 1]
                density, _, vapour_density, _ = densities_at(below, bottom)
                cold = temperature_at(below, bottom)
                layer[field.ANCHOR], layer[field.TEMPERATURE] = bottom, cold
                layer[field.LAPSE_RATE] = layer[field.STRETCH] = layer[field.MIXING] = 0.0
                layer[field.DENSITY], layer[field.VAPOUR] = density, vapour_density
                decay = gravity / (DRY_GAS_CONSTANT * cold)
                layer[field.DENSITY_DECAY] = layer[field.VAPOUR_DECAY] = decay


def two_layer(
    weather: Mapping[str, Floats],
    atmosphere: Atmosphere,
    below: Sequence[Floats],
    stratospheric_cuts: int = 0,
    thin: bool = False,
) -> Floats:
    """Layers for flat arrays of weather, `vapour_pressure` among them.

    `below` are the boundaries under the station, from the bottom up. They, the cuts in the
    stratosphere and `thin` change nothing physical: a fitted refractivity model needs thinner
    layers. If the weather has a ``vapour_decay``, that holds above the station.
    """
    height, temperature, lapse_rate = (
        weather["height"],
        weather["temperature"],
        weather["lapse_rate"],
    )
    gravity = GRAVITY_MODELS[atmosphere.gravity](np.radians(weather["latitude"]), height)
    tropopause = np.maximum(weather["tropopause_height"], height)
    decay = atmosphere.vapour_exponent * lapse_rate / temperature
    above = [tropopause]
    for _ in range(stratospheric_cuts):
        scale_height = (
            DRY_GAS_CONSTANT * (temperature - lapse_rate * (tropopause - height)) / gravity
        )
        above.append(np.minimum(above[-1] + CUT_E_FOLDS * scale_height, atmosphere.top - 1.0))
    decay_above = weather.get("vapour_decay", decay)
    if "vapour_decay" in weather:
        depth = tropopause - height
        cuts = (
            [np.minimum(3.0 / decay_above, depth / 3), np.minimum(8.0 / decay_above, 2 * depth / 3)]
            if thin
            else []
        )
        above = [height, *(height + cut for cut in cuts), *above]
    boundaries = np.stack(np.broadcast_arrays(*below, *above, atmosphere.top))
    stations = np.empty(height.size, STATION)
    stations["pressure"], stations["vapour"] = weather["pressure"], weather["vapour_pressure"]
    stations["temperature"], stations["lapse_rate"] = temperature, lapse_rate
    stations["height"], stations["gravity"], stations["tropopause"] = height, gravity, tropopause
    stations["decay_below"], stations["decay_above"] = decay, decay_above
    layers = np.empty((height.size, len(boundaries) - 1, field.FIELDS))
    fill_layers(stations, boundaries, layers)
    return layers
