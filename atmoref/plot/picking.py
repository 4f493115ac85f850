"""The small part of a Dataset that a plot shows. Nothing else is loaded."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.inputs.units import plain_numbers

_SAMPLES = 2000  # times, which place a 5 % quantile within half a percent of rank
_SHOWN = {
    "zenith": (1.0, "°"),
    "azimuth": (1.0, "°"),
    "frequency": (1e-9, " GHz"),
    "wavelength": (1e9, " nm"),
}


def variable_of(dataset: xr.Dataset, name: str) -> xr.DataArray:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"A plot takes an xarray Dataset, not {type(dataset).__name__}.")
    return dataset[choose("variable", name, {str(key): key for key in dataset.data_vars})]


def pick(
    dataset: xr.Dataset, name: str, keep: Collection[str], labels: dict[str, Any]
) -> tuple[xr.Dataset, str]:
    """The Dataset at one label of each dimension that is not kept, and words for those labels."""
    dims = variable_of(dataset, name).dims
    free = {str(dim): dim for dim in dataset.dims if dim not in keep}
    for dim in labels:
        choose("dimension to pick along", dim, free)
    places = {dim: _place(dataset[dim], labels.get(key)) for key, dim in free.items()}
    words = [_words(dim, dataset[dim].values[places[dim]]) for dim in dims if dim in places]
    return dataset.isel(places), ", ".join(words)


def _place(axis: xr.DataArray, wanted: Any) -> int:
    if wanted is None and axis.name != "zenith":
        return 0
    if axis.dtype.kind == "f":
        unit = axis.attrs.get("units", "1")
        number = plain_numbers(45.0 if wanted is None else wanted, unit, str(axis.name))
        if np.size(number) != 1 or not np.isfinite(number).all():
            raise InputError(f"{axis.name} is {wanted!r}. A plot takes one number.")
        return int(np.nanargmin(np.abs(axis.values - number)))
    return choose(str(axis.name), str(wanted), {str(v): i for i, v in enumerate(axis.values)})


def _words(dim: Hashable, value: Any) -> str:
    if dim in _SHOWN:
        scale, unit = _SHOWN[str(dim)]
        return f"{dim} {value * scale:g}{unit}"
    return f"{dim} {value}"


def sample_times(dataset: xr.Dataset, most: int = _SAMPLES) -> tuple[xr.Dataset, str]:
    """At most so many times, and words for them. A fixed stride could lock onto one hour."""
    count = dataset.sizes.get("time", 1)
    if count <= most:
        return dataset, f"{count:,} times" if count > 1 else ""
    chosen = np.sort(np.random.default_rng(0).choice(count, most, replace=False))
    return dataset.isel(time=chosen), f"{most:,} of {count:,} times"


def joined(*words: str) -> str:
    return "; ".join(filter(None, words))
