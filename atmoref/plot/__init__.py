"""Plots of products, weather and models. They need matplotlib, which the extra ``plot`` installs.

Each takes a Dataset or a DataArray and optional axes, and returns the artists that it drew.
`time_series` and the plots against an angle also take several, in a list or in a dict by label.

Further keywords pick a label along a dimension, as in ``antenna="A001"`` or ``elevation=30``, where
numbers take the nearest, and a list gives a line for each. Otherwise the first label is drawn, or
the angle nearest 45°, and the title says which. Others, such as ``label``, ``color`` and ``cmap``,
go to matplotlib.

Ticks are in a unit that reads well, such as mm. The numbers in the axes keep the data's own unit,
so give limits, and whatever you draw there yourself, in that.
"""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError('Plots need matplotlib, from the extra `plot`: pip install ".[plot]"')

from atmoref.plot.angles import against_elevation, against_zenith
from atmoref.plot.corrections import correction
from atmoref.plot.maps import array_map, grid_map
from atmoref.plot.models import model_errors, refractivity_spectrum
from atmoref.plot.page import overview
from atmoref.plot.series import site_climate, time_series

__all__ = [
    "against_elevation",
    "against_zenith",
    "array_map",
    "correction",
    "grid_map",
    "model_errors",
    "overview",
    "refractivity_spectrum",
    "site_climate",
    "time_series",
]
