"""The frequency or wavelength of a call, and the refractivity model that suits it."""

from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.labelled.units import plain_numbers
from atmoref.physics.refractivity import REFRACTIVITY_MODELS, RefractivityModel

_WAVELENGTH_RANGE = (0.2e-6, 30e-6)  # m


def spectral_axis(frequency: Any, wavelength: Any) -> xr.DataArray | None:
    """The wavelength in metres, or None for non-dispersive radio."""
    if frequency is not None:
        raise InputError("Frequency-dependent refractivity is not built yet. Leave out frequency.")
    if wavelength is None:
        return None
    value = plain_numbers(wavelength, "m", "wavelength")
    if value.ndim or not _WAVELENGTH_RANGE[0] <= value <= _WAVELENGTH_RANGE[1]:
        raise InputError(f"wavelength is {wavelength!r}. Give one, from 0.2 to 30 µm: '550 nm'.")
    return xr.DataArray(value, name="wavelength", attrs={"units": "m", "long_name": "wavelength"})


def refractivity_model(choice: Any, axis: xr.DataArray | None) -> tuple[str, RefractivityModel]:
    """The name and row of the model, checked against the kind of wave."""
    band = "radio" if axis is None else "optical"
    if choice is None and band == "optical":
        raise InputError("Optical refractivity needs Atmosphere.slalib(), or the model 'iag1999'.")
    if choice in (None, "slalib"):
        choice = "rueger" if band == "radio" else "iag1999"
    model = choose("refractivity model", choice, REFRACTIVITY_MODELS)
    if model.band != band:
        raise InputError(
            f"{choice} is for the {model.band}. Give a wavelength for optical models only."
        )
    return choice, model


def waves_of(axis: xr.DataArray | None) -> list[float]:
    """The `wave` of each job."""
    return [np.nan] if axis is None else np.atleast_1d(axis.to_numpy()).tolist()
