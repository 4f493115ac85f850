"""Terms against the zenith angle, and across the array."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from atmoref.errors import InputError, printable
from atmoref.inputs.arguments import Number
from atmoref.physics.earth.geodesy import geocentric, local_axes, mean_vertical
from atmoref.plot import labels
from atmoref.plot.picking import joined, pick, sample_times

_MOST_NAMES = 12  # more would hide the antennas
_FLAT_ENOUGH = 200e3  # m from the centre; a wider array is drawn in latitude and longitude


def against_zenith(
    product: xr.Dataset, term: str = "delay", *, ax: Axes | None = None, **where: Number
) -> list[Artist]:
    """A term against the zenith angle: its median over time, and the band from 5 to 95 %.

    A product along a track gets a point for each time. Of a long product, 2000 times are used.
    """
    cell, place = pick(product, term, ("time", "zenith"), where)
    cell, times = sample_times(cell)
    values = cell[term]
    if "zenith" not in values.coords or not set(values["zenith"].dims) & set(values.dims):
        raise InputError(f"{term} does not run along a zenith angle here.")
    ax = labels.axes_or_new(ax)
    drawn: list[Artist]
    if "zenith" in values.dims:
        values = values.sortby("zenith").transpose(..., "zenith")
        angles = values["zenith"].values
        table = pd.DataFrame(values.values.reshape(-1, angles.size))
        low, median, high = table.quantile([0.05, 0.5, 0.95]).to_numpy()
        drawn = [*ax.plot(angles, median, marker=".")]
        if len(table) > 1:
            drawn.append(ax.fill_between(angles, low, high, alpha=0.3, linewidth=0))
            labels.legend(ax, {"median": drawn[0], "5 to 95 %": drawn[1]})
    else:
        drawn = [*ax.plot(values["zenith"].values, values.values, ".", markersize=3)]
    labels.label(ax, labels.zenith_label(product), labels.with_unit(values), joined(place, times))
    return drawn


def array_map(
    dataset: xr.Dataset, term: str = "height", *, ax: Axes | None = None, **where: Number
) -> PathCollection:
    """The antennas from above, coloured by their height or by a term's median over time.

    `dataset` is a product, or for ``height`` the antennas alone.
    """
    if not isinstance(dataset, xr.Dataset) or "antenna" not in dataset.dims:
        raise InputError("A map needs a Dataset along `antenna`: antennas, or a product.")
    if not {"latitude", "longitude", "height"} <= set(dataset.variables):
        raise InputError("A map needs the antennas' latitude, longitude and height.")
    dataset = dataset.reset_coords([name for name in ("height",) if name in dataset.coords])
    cell, place = pick(dataset, term, ("time", "antenna"), where)
    cell, times = sample_times(cell) if "time" in cell[term].dims else (cell, "")
    values = cell[term].transpose(..., "antenna")
    table = pd.DataFrame(values.values.reshape(-1, cell.sizes["antenna"]))
    colours = table.quantile(0.5).to_numpy()

    latitude, longitude = cell["latitude"].values, cell["longitude"].values
    centre = mean_vertical(latitude, longitude)
    offsets = geocentric(latitude, longitude, 0.0) - geocentric(*centre, 0.0)
    east, north, _ = local_axes(*centre) @ offsets.T / 1e3
    flat = np.linalg.norm(offsets, axis=-1).max() < _FLAT_ENOUGH
    x, y = (east, north) if flat else (longitude, latitude)

    ax = labels.axes_or_new(ax)
    points = ax.scatter(x, y, c=colours, edgecolors="0.2", linewidths=0.4, plotnonfinite=True)
    if len(x) <= _MOST_NAMES:
        for name, *position in zip(cell["antenna"].values, x, y, strict=True):
            offset: dict[str, Any] = {"xytext": (4, 4), "textcoords": "offset points"}
            ax.annotate(printable(str(name)), (position[0], position[1]), **offset, **labels.PLAIN)
    ax.set_aspect("equal", adjustable="datalim")
    names = ("east (km)", "north (km)") if flat else ("longitude (°)", "latitude (°)")
    labels.label(ax, *names, joined(place, times and f"median of {times}"))
    labels.colour_bar(ax, points, labels.with_unit(values))
    return points
