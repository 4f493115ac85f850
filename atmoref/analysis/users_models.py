"""A user's own formula for bending or delay, evaluated beside the ray trace."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.units import conversion, plain_numbers
from atmoref.inputs.weather.unstated_units import some_values
from atmoref.physics.constants import SPEED_OF_LIGHT

# A function, or several by name
UsersModels: TypeAlias = Callable[..., Any] | Mapping[str, Callable[..., Any]]


def by_name(models: UsersModels | None, term: str) -> dict[str, Callable[..., Any]]:
    if callable(models):
        name = getattr(models, "__name__", "")
        return {name if name.isidentifier() else "yours": models}
    if not isinstance(models, Mapping | None) or not all(map(callable, (models or {}).values())):
        raise InputError(
            f"{term}_model is {models!r}. Give your own function, or a dict of them by name. "
            "The built-in models are always compared."
        )
    return {str(name): function for name, function in (models or {}).items()}


def error_of(
    name: str, function: Callable[..., Any], weather: xr.Dataset, truth: xr.DataArray
) -> xr.DataArray:
    """The function's values minus `truth`, which is the ray trace's bending or delay."""
    known = {
        "zenith": truth["zenith"].variable.to_base_variable(),
        "elevation": 90.0 - truth["zenith"].variable.to_base_variable(),
        **{
            str(key): source.variables[key].to_base_variable()
            for source in (weather, truth.coords.to_dataset())
            for key in source.variables
            if key not in ("zenith", "elevation") and set(source[key].dims) <= set(truth.dims)
        },
    }
    known |= (
        dict.fromkeys(("rh", "humidity"), known["relative_humidity"])
        if "relative_humidity" in known
        else {}
    )
    wanted = _arguments(name, function, [*known, "weather"])
    unit = truth.attrs["units"]
    if "weather" in wanted:
        labelled: dict[str, Any] = {
            key: _labelled(known[key], truth) for key in wanted if key != "weather"
        }
        values = function(weather=weather, **labelled)
        if not isinstance(values, xr.DataArray) or not set(values.dims) <= set(truth.dims):
            raise InputError(
                f"{name} takes the weather, so it must give a DataArray along its dimensions."
            )
        values = xr.align(values, truth, join="exact")[0].variable
    else:
        call = functools.partial(_on_arrays, name, function, wanted, unit)
        values = xr.apply_ufunc(
            call,
            *(known[key] for key in wanted),
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=False,
        )
    error = truth.copy(data=(values - truth.variable).transpose(*truth.dims).data)
    _warn_if_far_off(name, error, truth)
    return error


def _labelled(variable: xr.Variable, truth: xr.DataArray) -> xr.DataArray:
    coords = {dim: truth[dim].variable for dim in variable.dims if dim in truth.indexes}
    return xr.DataArray(variable, coords)


def _arguments(name: str, function: Callable[..., Any], known: list[str]) -> list[str]:
    signature = inspect.signature(getattr(function, "pyfunc", function))  # np.vectorize hides it
    bound = getattr(function, "keywords", {})  # by functools.partial
    parameters = [p for p in signature.parameters.values() if p.name not in bound]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    strange = [p.name for p in named if p.name not in known and p.default is p.empty]
    wanted = [p.name for p in named if p.name in known]
    if strange or not wanted:
        raise InputError(
            f"{name} takes {', '.join(strange) or 'nothing that is known'}. Its arguments are "
            f"filled by name, from: {', '.join(known)}."
        )
    return wanted


def _on_arrays(
    name: str, function: Callable[..., Any], wanted: list[str], unit: str, *arrays: Any
) -> np.ndarray:
    def call(*values: Any) -> np.ndarray:
        result = function(**dict(zip(wanted, values, strict=True)))
        if unit == "arcsec" and hasattr(result, "unit"):
            return 3600.0 * plain_numbers(result, "degree", f"The result of {name}")
        if conversion(getattr(result, "unit", None), "s"):
            return SPEED_OF_LIGHT * plain_numbers(result, "s", f"The result of {name}")
        return plain_numbers(result, "m", f"The result of {name}")

    arrays = tuple(np.broadcast_arrays(*arrays))
    with np.errstate(all="ignore"):  # bad samples are expected
        try:
            return np.broadcast_to(call(*(array.copy() for array in arrays)), arrays[0].shape)
        except (TypeError, ValueError):  # it is written for single numbers, with `math` or `if`
            return np.vectorize(call, otypes=[float])(*arrays)


def _warn_if_far_off(name: str, error: xr.DataArray, truth: xr.DataArray) -> None:
    share = some_values(error / truth.where(abs(truth) > 1e-6))
    if share.size and np.median(abs(share)) > 0.5:
        warn(
            f"{name} gives about {np.median(share) + 1.0:.3g} times the ray trace's {truth.name}. "
            f"It must give positive {truth.attrs['units']}, from degrees, hPa, K and percent."
        )
