"""Gridded weather, as from a reanalysis or a climate model."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.physics.constants import Floats, Integers
from atmoref.physics.earth.geodesy import local_axes


def grid_dims(weather: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions along which both latitude and longitude vary; none unless it is a grid."""
    if not {"latitude", "longitude"} <= weather.variables.keys():
        return ()
    along = [
        [d for d in weather[name].dims if d not in ("time", "station", "antenna", "level")]
        for name in ("latitude", "longitude")
    ]
    return tuple(dict.fromkeys(along[0] + along[1])) if all(along) else ()


def nearest_cells(
    weather: xr.Dataset, latitude: Floats, longitude: Floats
) -> tuple[xr.Dataset, Integers]:
    """The cells nearest to these places, along ``station``; and which of them is each place's."""
    dims = grid_dims(weather)
    sizes = {dim: weather.sizes[dim] for dim in dims}
    for name in ("latitude", "longitude"):
        if "time" in weather[name].dims and weather[name].variable.std("time").max() > 1e-4:
            raise InputError(
                "The grid moves with time, as a moving nest does. Give a fixed grid, or compute "
                "each time apart."
            )
    centres = (
        weather[name].variable.isel(time=0, missing_dims="ignore").set_dims(sizes).values
        for name in ("latitude", "longitude")
    )
    verticals = local_axes(*centres)[..., 2, :].reshape(-1, 3)
    closest = [
        np.nanargmax((verticals * up).sum(axis=1))
        for up in local_axes(latitude, longitude)[..., 2, :]
    ]
    cells, chosen = np.unique(closest, return_inverse=True)
    plain = weather.drop_indexes([dim for dim in dims if dim in weather.indexes])
    picked = [
        plain.isel(dict(zip(dims, np.unravel_index(cell, tuple(sizes.values())), strict=True)))
        for cell in cells
    ]
    moving = [
        name for name, variable in weather.variables.items() if set(dims) & set(variable.dims)
    ]
    stations = xr.concat(
        picked,
        "station",
        data_vars=[name for name in moving if name in weather.data_vars],
        coords=[name for name in moving if name in weather.coords],
        compat="override",
        join="override",
    )
    names = [
        f"cell {float(cell['latitude'].mean()):.3f} {float(cell['longitude'].mean()):.3f}"
        for cell in picked
    ]
    return stations.assign_coords(station=names), chosen
