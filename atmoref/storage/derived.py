"""Making a Dataset or DataArray that a user has derived fit to be written."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError
from atmoref.products.array_product import FILE_ATTRS
from atmoref.products.descriptions import truly_described


def as_writable(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A copy that `open_product` will open, and that says what is derived in it."""
    if isinstance(data, xr.DataArray):
        name = data.name if data.name is not None and data.name not in data.coords else "values"
        data = data.to_dataset(name=name)
    if not isinstance(data, xr.Dataset):
        raise InputError(
            "write() takes a product, or a Dataset or DataArray made from one, not "
            f"{type(data).__name__}."
        )
    data = truly_described(data)
    if stacked := [d for d in data.dims if isinstance(data.indexes.get(d), pd.MultiIndex)]:
        data = data.reset_index(stacked)
    for dim, index in dict(data.indexes).items():
        if isinstance(index, pd.IntervalIndex | pd.CategoricalIndex):  # as from groupby_bins
            data = data.assign_coords({dim: np.array([str(label) for label in index])})
    if unfit := [name for name, variable in data.items() if variable.dtype.kind == "c"]:
        raise InputError(f"{unfit[0]} is complex. Write its .real and .imag as two variables.")
    masks = [name for name, variable in data.items() if variable.dtype == bool]
    data = data.assign(
        {name: data[name].astype(np.int8) for name in masks}
    )  # NetCDF has no such type
    holders: list[Any] = [data, *data.variables.values()]
    for holder in holders:
        holder.attrs = {key: _storable(value) for key, value in holder.attrs.items()}
    if "atmoref_format_version" not in data.attrs:
        data.attrs = {"title": "Data written by atmoref", **data.attrs, **FILE_ATTRS}
    return data


def _storable(value: Any) -> Any:
    """NetCDF attributes are text or numbers."""
    plain = isinstance(value, str | int | float | list | tuple | np.ndarray | np.number)
    return value if plain and not isinstance(value, bool) else str(value)
