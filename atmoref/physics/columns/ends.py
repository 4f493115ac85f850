"""The air below a column's lowest level, and above its highest."""

import numpy as np

from atmoref.physics.air.humidity import buck
from atmoref.physics.constants import Floats, Values
from atmoref.physics.flags import HEIGHT_RANGE
from atmoref.physics.profiles.levels import Levels, hydrostatic_fall, joined
from atmoref.physics.profiles.sounding import STRATOSPHERIC_VAPOUR, VAPOUR_POWER

LAPSE_RATE_BELOW = 0.0065  # K/m
_BASEMENT = HEIGHT_RANGE[0] - 200.0  # m; below every antenna, in either datum
_DRYING_DEPTH = 1500.0  # m above the tropopause


def carried_to(
    start: Levels, heights: Floats, lapse_rate: Values, vapour_power: Values, latitude: Values
) -> Levels:
    """From one level to `heights`, with vapour as a power of pressure but never supersaturated."""
    temperature = start.temperature - lapse_rate * (heights - start.height)
    levels = Levels(*np.broadcast_arrays(heights, start.pressure, temperature, start.vapour))
    for _ in range(2):  # the vapour's weight depends a little on the pressure
        ratio = np.exp(-hydrostatic_fall(joined(start, levels), latitude)[..., 1:])
        pressure = start.pressure * ratio
        floor = np.minimum(start.vapour * ratio, STRATOSPHERIC_VAPOUR * pressure)
        vapour = np.maximum(start.vapour * ratio**vapour_power, floor)
        levels = levels._replace(
            pressure=pressure, vapour=np.minimum(vapour, buck(pressure, temperature))
        )
    return levels


def completed(levels: Levels, latitude: Values, lapse_rate: Values, tropopause: Values) -> Levels:
    """With one more level below sea level, and two above: the tropopause, and dry air over it."""
    bottom, top = levels.cut(slice(1)), levels.cut(slice(-1, None))
    deep = np.minimum(bottom.height - 1.0, _BASEMENT)
    under = carried_to(bottom, deep, LAPSE_RATE_BELOW, 1.0, latitude)
    cold = carried_to(top, np.maximum(top.height, tropopause), lapse_rate, VAPOUR_POWER, latitude)
    dry = carried_to(cold, cold.height + _DRYING_DEPTH, 0.0, np.inf, latitude)
    return joined(under, levels, cold, dry)
