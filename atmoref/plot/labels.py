"""Axes and their words. Names from users' files are drawn as they are, never as mathematics."""

import re
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D

from atmoref.errors import printable
from atmoref.plot.picking import joined
from atmoref.plot.units import show_unit
from atmoref.products.descriptions import is_derived
from atmoref.products.variables import TERMS

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_TITLE_WIDTH = 52  # letters, which a panel holds
_SIGNED = re.compile(
    r"(height|curvature)_(delay|phase)(_mean)?$|^baseline_|_trend$|_correction$|_rate$"
)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # which picks a backend, so not before it is needed

    return pyplot.subplots(figsize=(7.5, 4), layout="constrained")[1]


def name_of(values: xr.DataArray) -> str:
    return str(values.name).replace("_", " ")


def y_label(ax: Axes, values: xr.DataArray) -> str:
    """The name, in the unit that suits all that the axes hold."""
    return name_of(values) + show_unit(ax.yaxis, values, float(np.abs(ax.dataLim.intervaly).max()))


def title_of(values: xr.DataArray, *words: str) -> str:
    """The quantity, and on a second line which part of it is shown."""
    name = name_of(values)
    if is_derived(values) or "derived from" in str(values.attrs.get("long_name")):
        name = f"derived from {name}"
    elif not name.startswith(
        tuple(term.replace("_", " ") for term in (*TERMS, "baseline"))
    ) or "_per_" in str(values.name):
        name = str(values.attrs.get("long_name", name))
    lines = (name[:1].upper() + name[1:], joined(*words))
    return "\n".join(textwrap.fill(line, _TITLE_WIDTH) for line in lines if line)


def angle_label(dataset: xr.Dataset, angle: str) -> str:
    kind = dataset.attrs.get("zenith_kind") or dataset["zenith"].attrs.get("zenith_kind", "")
    return f"{kind} {'zenith angle' if angle == 'zenith' else angle} (°)".strip()


def line_style(style: dict[str, Any], label: str, **defaults: Any) -> dict[str, Any]:
    """The user's properties over ours. Among several lines, each has its own `label`."""
    style = defaults | normalize_kwargs(style, Line2D)
    label = ", ".join(filter(None, [str(style.pop("label", "")), label]))
    return style | ({"label": label} if label else {})


def labelled_lines(ax: Axes) -> dict[str, Artist]:
    """All that has a label, from this call or an earlier one."""
    labels = {str(artist.get_label()): artist for artist in (*ax.lines, *ax.collections)}
    return {
        label: artist
        for label, artist in labels.items()
        if label and not label.startswith("_child")
    }


def colours_for(values: xr.DataArray, shown: np.ndarray, style: dict[str, Any]) -> dict[str, Any]:
    """The user's properties, over a colour map that is centred on zero for a signed term."""
    finite = shown[np.isfinite(shown)]
    both_signs = finite.size and finite.min() < 0.0 < finite.max() and values.name != "height"
    if not (both_signs or _SIGNED.search(str(values.name))) or not finite.any():
        return style
    reach = float(np.abs(finite).max())
    limits = {} if "norm" in style else {"vmin": -reach, "vmax": reach}
    return {"cmap": "RdBu_r", **limits, **style}


def label(ax: Axes, x: str, y: str, title: str) -> None:
    ax.set_xlabel(printable(x), **PLAIN)
    ax.set_ylabel(printable(y), **PLAIN)
    ax.set_title(printable(title), fontsize="medium", **PLAIN)


def legend(ax: Axes, entries: dict[str, Artist], **placing: Any) -> None:
    drawn = ax.legend(
        list(entries.values()), list(map(printable, entries)), fontsize="small", **placing
    )
    for text in drawn.get_texts():
        text.set(**PLAIN)


def colour_bar(ax: Axes, colours: ScalarMappable, values: xr.DataArray) -> None:
    bar = ax.figure.colorbar(colours, ax=ax)
    unit = show_unit(bar.ax.yaxis, values, float(np.abs(bar.ax.get_ylim()).max()))
    bar.set_label(printable(name_of(values) + unit), **PLAIN)
