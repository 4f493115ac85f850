"""Plots of products, weather and models. They need matplotlib, which the extra ``plot`` installs.

Each takes a Dataset and optional axes, and returns the artists that it drew. Further keywords pick
a label along a dimension, as in ``antenna="A001"`` or ``zenith=60``, where numbers take the
nearest. Otherwise the first label is drawn, or the angle nearest 45°, and the title says which.
"""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError('Plots need matplotlib, from the extra `plot`: pip install ".[plot]"')

from atmoref.plot.corrections import correction
from atmoref.plot.geometry import against_zenith, array_map
from atmoref.plot.models import model_errors, refractivity_spectrum
from atmoref.plot.page import overview
from atmoref.plot.series import site_climate, time_series

__all__ = [
    "against_zenith",
    "array_map",
    "correction",
    "model_errors",
    "overview",
    "refractivity_spectrum",
    "site_climate",
    "time_series",
]
