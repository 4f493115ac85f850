"""Sea level above the WGS84 ellipsoid, by EGM96."""

from functools import cache
from importlib.resources import files

import numpy as np

from atmoref.physics.constants import Floats, Values

_PER_DEGREE = 2
_ROWS_PAST_POLE = 16  # so that the spline has no end there


@cache
def _spline() -> Floats:
    from scipy import ndimage

    with files("atmoref.physics.tables").joinpath("egm96.npz").open("rb") as file:
        grid = 0.01 * np.load(file)["steps"].cumsum(axis=1)
    opposite = np.roll(grid, 180 * _PER_DEGREE, axis=1)
    south, north = opposite[_ROWS_PAST_POLE:0:-1], opposite[-2 : -_ROWS_PAST_POLE - 2 : -1]
    return ndimage.spline_filter(np.concatenate([south, grid, north]), mode="grid-wrap")


def geoid_height(latitude: Values, longitude: Values) -> Floats:
    """Metres. Against the 15′ grid it is good to 4 cm rms, and 1 m at worst."""
    from scipy import ndimage  # which is slow to import

    row, column = np.broadcast_arrays(
        (np.asarray(latitude) + 90.0) * _PER_DEGREE + _ROWS_PAST_POLE,
        (np.asarray(longitude) + 180.0) * _PER_DEGREE,
    )
    places = np.nan_to_num([row.ravel(), column.ravel()])
    heights = ndimage.map_coordinates(_spline(), places, mode="grid-wrap", prefilter=False)
    return np.where(np.isnan(row + column), np.nan, heights.reshape(row.shape))
