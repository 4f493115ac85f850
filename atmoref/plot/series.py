"""A term or a weather variable through time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from atmoref.errors import InputError
from atmoref.inputs.arguments import Number
from atmoref.inputs.timeline import is_dated
from atmoref.physics.constants import Floats
from atmoref.plot import labels
from atmoref.plot.picking import joined, pick

_COLUMNS = 4000  # more than a page has pixels
_GAP = 5  # usual steps, beyond which the line is broken
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def time_series(
    dataset: xr.Dataset, term: str = "delay", *, ax: Axes | None = None, **where: Number
) -> list[Artist]:
    """A variable through time. The line breaks at gaps, and ticks mark flagged and missing samples.

    A long series is drawn from the extremes of each short stretch, so that no spike is lost.
    """
    cell, place = _one_series(dataset, term, where)
    calendar = cell["time"].dtype.kind != "M"
    times = cell["time"].dt.decimal_year.values if calendar else date2num(cell["time"].values)
    values = cell[term].values.astype(float)
    column = ((times - times[0]) / (np.ptp(times) or 1.0) * _COLUMNS).astype(int)

    ax = labels.axes_or_new(ax)
    x, y = _broken_line(times, values, column)
    alone = np.isnan(np.r_[np.nan, y[:-1]]) & np.isnan(np.r_[y[1:], np.nan])  # a line needs two
    drawn: list[Artist] = [*ax.plot(x, y, linewidth=0.7, marker=".", markevery=alone.tolist())]
    flagged = cell["flag"].values != 0 if "flag" in cell else np.zeros(len(times), bool)
    ticks: dict[str, Artist] = {}
    for name, marked, height, colour in (
        ("no value", np.isnan(values), 0.02, "0.4"),
        ("flagged", flagged, 0.06, "tab:red"),
    ):
        if marked.any():
            at = times[marked][np.unique(column[marked], return_index=True)[1]]
            (ticks[f"{name} ({marked.sum():,})"],) = ax.plot(
                at, np.full(len(at), height), "|", color=colour, transform=ax.get_xaxis_transform()
            )
    if ticks:
        labels.legend(ax, ticks, loc="upper right", ncols=2)
        ax.margins(y=0.15)
    if calendar:
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        locator = AutoDateLocator(minticks=3, maxticks=7)  # more would overlap in a panel
        ax.xaxis_date()
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axis = f"year ({cell['time'].dt.calendar} calendar)" if calendar else "time (UTC)"
    labels.label(ax, axis, labels.with_unit(cell[term]), place)
    return [*drawn, *ticks.values()]


def site_climate(
    dataset: xr.Dataset, term: str = "delay", *, ax: Axes | None = None, **where: Number
) -> QuadMesh:
    """A variable's median by month and hour (UTC). Where there are no data it is blank."""
    cell, place = _one_series(dataset, term, where)
    dates = cell["time"].dt
    medians = pd.Series(cell[term].values).groupby([dates.hour.values, dates.month.values]).median()
    grid = medians.unstack().reindex(index=range(24), columns=range(1, 13)).to_numpy(float)
    ax = labels.axes_or_new(ax)
    mesh = ax.pcolormesh(np.arange(0.5, 13), np.arange(25), grid)
    ax.set_xticks(range(1, 13), _MONTHS.split(), fontsize="small")
    ax.set_yticks(range(0, 25, 6))
    labels.label(ax, "month", "hour (UTC)", joined(place, "median"))
    labels.colour_bar(ax, mesh, labels.with_unit(cell[term]))
    return mesh


def _one_series(dataset: xr.Dataset, term: str, where: dict[str, Any]) -> tuple[xr.Dataset, str]:
    cell, place = pick(dataset, term, ("time",), where)
    if "time" not in cell[term].dims or not is_dated(cell):
        raise InputError(f"{term} does not run along `time`, with dates.")
    names = [name for name in {term, "flag"} if name in cell and "time" in cell[name].dims]
    return cell[names].reset_coords(drop=True).compute().sortby("time"), place


def _broken_line(times: Floats, values: Floats, column: np.ndarray) -> tuple[Floats, Floats]:
    """The points of the line, with a NaN in each gap."""
    gap = _GAP * np.median(np.diff(times)) if len(times) > 1 else np.inf
    if len(times) > 4 * _COLUMNS:
        gap = max(gap, 2 * np.ptp(times) / _COLUMNS)
        starts = np.unique(column, return_index=True)[1]
        extremes = [f.reduceat(values, starts) for f in (np.fmin, np.fmax)]
        times, values = np.repeat(times[starts], 2), np.stack(extremes, axis=1).ravel()
    after = np.flatnonzero(np.diff(times) > gap) + 1
    return np.insert(times, after, times[after]), np.insert(values, after, np.nan)
