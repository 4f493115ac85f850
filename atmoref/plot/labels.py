"""Axes and their words. Names from users' files are drawn as they are, never as mathematics."""

from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from atmoref.errors import printable

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # which picks a backend, so not before it is needed

    return pyplot.subplots(figsize=(7.5, 4), layout="constrained")[1]


def with_unit(variable: xr.DataArray) -> str:
    name = "opacity (Np)" if variable.name == "opacity" else str(variable.name).replace("_", " ")
    unit = variable.attrs.get("units", "1")
    return name if unit == "1" else f"{name} ({unit})"


def zenith_label(dataset: xr.Dataset) -> str:
    return f"{dataset.attrs.get('zenith_kind', '')} zenith angle (°)".strip()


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


def colour_bar(ax: Axes, colours: ScalarMappable, text: str) -> None:
    bar = ax.figure.colorbar(colours, ax=ax)
    bar.set_label(printable(text), **PLAIN)
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
