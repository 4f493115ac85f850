"""Arguments that carry labels, put in one order so that no value lands on the wrong one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError


def in_one_order(values: Mapping[str, Any]) -> dict[str, Any]:
    """Every pandas Series, in the order of the first one's index."""
    series = {name: value for name, value in values.items() if isinstance(value, pd.Series)}
    if not series:
        return dict(values)
    first = next(iter(series))
    aligned = {
        name: value.iloc[places_of(series[first].index, value.index, f"{name} and {first}")]
        for name, value in series.items()
    }
    return {**values, **aligned}


def places_of(wanted: pd.Index, labels: pd.Index, what: str) -> np.ndarray | slice:
    """Where each `wanted` label is among `labels`, which must be the same ones."""
    if wanted.equals(labels):
        return slice(None)
    if len(wanted) == len(labels) and labels.is_unique and wanted.is_unique:
        places = labels.get_indexer(wanted)
        if (places >= 0).all():
            return places
    raise InputError(
        f"{what} have different labels. Give them the same ones, or drop the labels with "
        ".to_numpy()."
    )


def by_names(value: Any, names: list[str], what: str) -> Any:
    """A Series or DataArray that is labelled by these names, in their order; else `value`."""
    if isinstance(value, xr.DataArray) and value.ndim == 1 and value.dims[0] in value.indexes:
        labels = value.indexes[value.dims[0]]
    elif isinstance(value, pd.Series):
        labels = value.index
    else:
        return value
    if labels.dtype.kind in "iu" or not set(labels.astype(str)) & set(names):
        return value
    places = places_of(pd.Index(names), labels.astype(str), f"{what} and the antennas")
    return value.iloc[places] if isinstance(value, pd.Series) else value[places]
