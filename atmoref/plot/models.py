"""Models compared: their errors, and refractivity through the spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from atmoref.errors import InputError
from atmoref.inputs.arguments import Number
from atmoref.plot import labels
from atmoref.plot.picking import joined, pick, sample_times, variable_of
from atmoref.products.at_station import refractivity

# The receivers' nominal ranges, in GHz. Band 2 spans band 3.
_ALMA_BANDS = {
    "1": (35, 50),
    "2, 3": (67, 116),
    "4": (125, 163),
    "5": (163, 211),
    "6": (211, 275),
    "7": (275, 373),
    "8": (385, 500),
    "9": (602, 720),
    "10": (787, 950),
}
_DASHES = ("-", "--", ":")  # one for each round of the ten colours


def model_errors(
    errors: xr.Dataset, term: str = "delay", *, ax: Axes | None = None, **where: Number
) -> list[Artist]:
    """Each model's error against the ray trace, rms over time, from `compare_models`.

    `term` is ``delay`` or ``bending``. Models that do not give it are left out.
    """
    if not {"model", "zenith"} <= set(variable_of(errors, term).dims):
        raise InputError("model_errors() takes the result of compare_models(), at several angles.")
    cell, place = pick(errors, term, ("time", "model", "zenith"), where)
    cell, times = sample_times(cell)
    squares = cell[term].compute().sortby("zenith") ** 2
    if "time" in squares.dims:
        squares = squares.sum("time") / squares.count("time").where(lambda count: count > 0)
    size = (squares.where(squares > 0) ** 0.5).dropna("model", how="all")
    ax = labels.axes_or_new(ax)
    lines: dict[str, Artist] = {}
    for i, model in enumerate(size["model"].values):
        style: dict[str, Any] = {"color": f"C{i % 10}", "linestyle": _DASHES[i // 10 % 3]}
        (lines[str(model)],) = ax.semilogy(size["zenith"], size.isel(model=i), **style)
    if lines:  # errors that vanish at the zenith would otherwise squeeze the rest
        ax.set_ylim(bottom=max(float(size.min()) / 2, 1e-7 * float(size.max())))
    ax.grid(alpha=0.3)
    labels.legend(ax, lines, loc="center left", bbox_to_anchor=(1, 0.5))
    title = joined("against the ray trace", place, times and f"rms of {times}")
    labels.label(
        ax, labels.zenith_label(errors), f"error in {labels.with_unit(errors[term])}", title
    )
    return list(lines.values())


def refractivity_spectrum(
    weather: xr.Dataset,
    models: Sequence[str] = ("mpm93", "mpm89", "rueger"),
    *,
    ax: Axes | None = None,
    **where: Number,
) -> list[Artist]:
    """Phase refractivity at the station from 1 GHz to 1 THz, with ALMA's bands marked.

    Each model's line is its mean over time, from at most 50 samples.
    """
    cell, place = pick(weather, "pressure", ("time", "level"), where)
    cell, times = sample_times(cell, 50)
    gigahertz = np.arange(1.0, 1000.5)
    spectra = {}
    for model in [models] if isinstance(models, str) else models:
        values = refractivity(cell, model=model, frequency=1e9 * gigahertz).compute()
        spectra[model] = values.mean("time") if "time" in values.dims else values
    if not spectra:
        raise InputError("models is empty. Name at least one refractivity model.")
    ax = labels.axes_or_new(ax)
    lines: dict[str, Artist] = {
        model: ax.plot(gigahertz, values, linewidth=1)[0] for model, values in spectra.items()
    }
    for i, (name, (low, high)) in enumerate(_ALMA_BANDS.items()):
        ax.axvspan(low, high, color="0.5", alpha=0.12 + 0.1 * (i % 2), linewidth=0)
        ax.text((low + high) / 2, 0.95, name, ha="center", transform=ax.get_xaxis_transform())
    ax.set_xlim(0, 1000)
    ax.margins(y=0.1)
    labels.legend(ax, lines, loc="lower left")
    title = joined("ALMA's bands are shaded", place, times and f"mean of {times}")
    labels.label(ax, "frequency (GHz)", "refractivity (ppm)", title)
    return list(lines.values())
