"""The small parts of Datasets that a plot shows. Nothing else is loaded."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from matplotlib.collections import Collection as Drawn
from matplotlib.lines import Line2D

from atmoref.analysis.picking import ANGLES, in_words, places_of
from atmoref.errors import InputError, choose
from atmoref.inputs.timeline import with_time_dim

One: TypeAlias = xr.Dataset | xr.DataArray
# A product or one of its variables; or several, in a list or by their labels
Several: TypeAlias = One | Sequence[One] | Mapping[str, One]
# A label to pick, or a property for matplotlib
Keyword: TypeAlias = object

_SAMPLES = 2000  # times, which place a 5 % quantile within half a percent of rank
_SPELLINGS = {
    "c",
    "ls",
    "lw",
    "ms",
    "mec",
    "mew",
    "mfc",
    "s",
    "vmin",
    "vmax",
    "edgecolors",
    "linewidths",
}


class Cell(NamedTuple):
    """What one line or picture shows."""

    dataset: xr.Dataset
    term: str
    place: str  # in words
    label: str = ""  # among several

    @property
    def values(self) -> xr.DataArray:
        return self.dataset[self.term]


def with_term(data: One, term: str) -> tuple[xr.Dataset, str]:
    """A Dataset, and the variable that `term` means. Of statistics, that is its trend or mean."""
    if isinstance(data, xr.DataArray):
        term = str(data.name or "values")
        data = data.drop_vars(term, errors="ignore").to_dataset(name=term)
    if not isinstance(data, xr.Dataset):
        raise InputError(f"A plot takes an xarray Dataset or DataArray, not {type(data).__name__}.")
    held = {str(key): str(key) for key in data.data_vars}
    meant = (name for name in (term, f"{term}_trend", f"{term}_mean") if name in held)
    return with_time_dim(data), choose("variable", next(meant, term), held)


def parted(data: Several, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that pick labels, and those for matplotlib."""
    dims = {dim for one in _labelled(data).values() for dim in getattr(one, "dims", ())}
    style = {
        key: value
        for key, value in keywords.items()
        if key not in dims
        and (key in _SPELLINGS or any(hasattr(kind, f"set_{key}") for kind in (Line2D, Drawn)))
    }
    return {key: value for key, value in keywords.items() if key not in style}, style


def pick(data: One, term: str, keep: Collection[str], labels: Mapping[str, Any]) -> Cell:
    """At one label of each dimension that is not kept."""
    dataset, term = with_term(data, term)
    dataset, places = places_of(dataset, keep, labels)
    words = in_words(dataset, places, dataset[term].dims)
    angle = next((n for n in ANGLES[::-1] if n in dataset.coords and not dataset[n].dims), None)
    if angle and "zenith" not in term:
        words = ", ".join(filter(None, [words, f"{angle} {float(dataset[angle]):g}°"]))
    return Cell(dataset.isel(places), term, words)


def pick_each(
    data: Several, term: str, keep: Collection[str], labels: Mapping[str, Any]
) -> list[Cell]:
    """A cell for each of several Datasets, and for each label where a keyword lists several."""
    listed = [key for key, value in labels.items() if not isinstance(value, str) and np.ndim(value)]
    if len(listed) > 1:
        raise InputError(f"Both {listed[0]} and {listed[1]} list several. A plot takes one list.")
    choices = [{key: one} for key in listed for one in labels[key]] or [{}]
    cells = [
        pick(one, term, keep, {**labels, **choice})._replace(label=name)
        for name, one in _labelled(data).items()
        for choice in choices
    ]
    if not cells:
        raise InputError("There is nothing to draw.")
    if (
        len(units := {cell.values.attrs["units"] for cell in cells if "units" in cell.values.attrs})
        > 1
    ):
        raise InputError(f"One axis cannot show both {' and '.join(sorted(units))}.")
    # What all share goes in the title, and the rest in the legend.
    words = [cell.place.split(", ") for cell in cells]
    shared = [word for word in words[0] if all(word in own for own in words)]
    return [
        cell._replace(
            place=", ".join(shared),
            label=", ".join(filter(None, [cell.label, *(w for w in own if w not in shared)])),
        )
        for cell, own in zip(cells, words, strict=True)
    ]


def _labelled(data: Any) -> dict[str, Any]:
    if isinstance(data, list | tuple):
        names = [
            str(getattr(one, "attrs", {}).get("station") or getattr(one, "name", ""))
            for one in data
        ]
        distinct = len(set(names)) == len(names) and not {"", "None"} & set(names)
        return {
            name if distinct else str(at + 1): one
            for at, (name, one) in enumerate(zip(names, data, strict=True))
        }
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        return {str(name): one for name, one in data.items()}
    return {"": data}


def sample_times(dataset: xr.Dataset, most: int = _SAMPLES) -> tuple[xr.Dataset, str]:
    """At most so many times, and words for them. A fixed stride could lock onto one hour."""
    count = dataset.sizes.get("time", 1)
    if count <= most:
        return dataset, f"{count:,} times" if count > 1 else ""
    chosen = np.sort(np.random.default_rng(0).choice(count, most, replace=False))
    return dataset.isel(time=chosen), f"{most:,} of {count:,} times"


def joined(*words: str) -> str:
    return "; ".join(filter(None, words))
