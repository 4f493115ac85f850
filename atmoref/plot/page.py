"""A product on one page."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from atmoref.errors import InputError, choose, printable
from atmoref.inputs.arguments import Number
from atmoref.inputs.timeline import is_dated
from atmoref.plot.corrections import correction
from atmoref.plot.geometry import against_zenith, array_map
from atmoref.plot.labels import PLAIN
from atmoref.plot.series import site_climate, time_series
from atmoref.products.variables import TERMS

_ACROSS = 3
_PANEL_INCHES = (5.0, 3.4)
_Panel = tuple[Callable[..., Any], str]


def overview(
    product: xr.Dataset, *, title: str = "", figure: Figure | None = None, **where: Number
) -> Figure:
    """A page of the plots that suit this product, which may be far larger than memory."""
    if not isinstance(product, xr.Dataset):
        raise InputError(f"overview() takes a product, not {type(product).__name__}.")
    for dim in where:
        choose("dimension to pick along", dim, {str(d): d for d in product.dims if d != "time"})
    panels = _panels(product)
    corrects = "delay_correction" in product
    if not panels and not corrects:
        raise InputError(
            "There is nothing to draw: that takes a term at several times, angles or antennas."
        )
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_layout_engine("constrained")
    figure.suptitle(printable(title or product.attrs.get("title", "")), **PLAIN)
    if corrects:
        figure.set_size_inches(11.0, 5.5)
        correction(product, ax=figure.add_subplot(), **where)
        return figure
    rows = -(-len(panels) // _ACROSS)
    across = -(-len(panels) // rows)
    figure.set_size_inches(_PANEL_INCHES[0] * across, _PANEL_INCHES[1] * rows + 0.3)
    for i, (draw, term) in enumerate(panels):
        along = "zenith" if draw is against_zenith else "antenna" if draw is array_map else "time"
        picked = {dim: label for dim, label in where.items() if dim != along}
        draw(product, term, ax=figure.add_subplot(rows, across, i + 1), **picked)
    return figure


def _panels(product: xr.Dataset) -> list[_Panel]:
    terms = [name for name in TERMS if name in product.data_vars and name != "flag"]
    if not terms:
        return []
    main = "delay" if "delay" in terms else terms[0]
    panels: list[_Panel] = []
    if "zenith" in product.coords and product["zenith"].size > 1:
        angled = [name for name in terms if TERMS[name].by_angle]
        if {"time", "zenith"} & set(product["zenith"].dims):
            panels += [(against_zenith, name) for name in angled[:2]]
    if is_dated(product) and product.sizes["time"] > 1:
        panels.append((time_series, main))
        wet = "zenith_wet_delay" if "zenith_wet_delay" in terms else main
        if np.ptp(product["time"].dt.month.values):  # one month is no climate
            panels.append((site_climate, wet))
        elif wet != main:
            panels.append((time_series, wet))
    if product.sizes.get("antenna", 1) > 1:
        mapped: list[str] = [name for name in ("height_delay", "curvature_delay") if name in terms]
        panels += [(array_map, name) for name in mapped or ["height"]]
    return panels
