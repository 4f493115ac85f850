"""A mapping function derived after Lanyi (1984). It is not his program.

The optical path through his ideal atmosphere is expanded in powers of refractivity, which gives
the form of M&W section 4.2.2: exact to second order, with the largest third-order term. The
coefficients F are integrated numerically, where Lanyi uses moments.
"""

from collections.abc import Iterator

import numpy as np

from atmoref.physics.constants import DRY_GAS_CONSTANT, Parts, Values

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def _profile(
    cooling: Values, inversion: Values, tropopause: Values, wet_power: Values
) -> Iterator[tuple]:
    """Height, weight, and dry and wet refractivity relative to the ground, at each node.

    Heights are in scale heights, and the temperature ratio falls by `cooling` in one.
    """
    coldest = 1.0 - cooling * (tropopause - inversion)
    edges = (0.0, inversion, tropopause, tropopause + 20.0 * coldest)
    for layer in range(0 if np.any(inversion) else 1, 3):
        half = 0.5 * (edges[layer + 1] - edges[layer])
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            height = edges[layer] + half * (1.0 + node)
            drop = cooling * (np.clip(height, inversion, tropopause) - inversion)
            log_pressure = np.log1p(-drop) / cooling - np.minimum(height, inversion)
            log_pressure = log_pressure - np.maximum(height - tropopause, 0.0) / coldest
            dry = np.exp(log_pressure) / (1.0 - drop)
            yield height, half * weight, dry, np.exp(wet_power * log_pressure) / (1.0 - drop) ** 2


def lanyi(
    zenith: Values,
    zenith_delays: Parts,
    temperature: Values,
    lapse_rate: Values,
    depth: Values,
    earth_radius: Values,
    gravity: Values,
    wet_power: Values = 3.5,
    inversion: Values = 0.0,
) -> Parts:
    """Hydrostatic and wet mapping. The first takes the bending terms, so it depends on both delays.

    Air is isothermal up to `inversion` and above `depth`, both in metres above the observer,
    and vapour pressure goes as pressure to `wet_power`.
    """
    scale_height = DRY_GAS_CONSTANT * temperature / gravity
    flatness, cosine = scale_height / earth_radius, np.cos(zenith)
    cooling = np.maximum(lapse_rate, 1e-9) * scale_height / temperature
    dry_ratio, wet_ratio = (delay / scale_height for delay in zenith_delays)
    nodes = list(_profile(cooling, inversion / scale_height, depth / scale_height, wet_power))
    wet_column = sum(weight * wet for _, weight, _, wet in nodes)

    f_dry = f_wet = linear = square = cube = 0.0
    for height, weight, dry, wet in nodes:
        radius = 1.0 + flatness * height
        slant2 = 1.0 / (1.0 + (radius**2 - 1.0) / cosine**2)
        path = weight * radius * np.sqrt(slant2)
        excess = dry_ratio * dry + wet_ratio * wet / wet_column  # n − 1
        f_dry, f_wet = f_dry + path * dry, f_wet + path * (wet / wet_column)
        path = path * slant2
        linear, square = linear + path * excess, square + path * excess**2
        cube = cube + path * slant2 * (dry_ratio * dry) ** 3
    bent = 0.5 * np.tan(zenith) ** 2 * ((flatness * linear**2 + cube) / cosine**2 - square)
    return Parts((f_dry + bent / dry_ratio) / cosine, f_wet / cosine)
