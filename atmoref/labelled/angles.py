"""Zenith angles and azimuths as labelled arrays."""

from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, unknown
from atmoref.labelled.units import as_labelled, plain_numbers

_ZENITH_KINDS = {
    "true": "true (unrefracted) zenith angle",
    "observed": "observed (refracted) zenith angle",
}


def zenith_angles(zenith: Any, zenith_kind: str) -> xr.DataArray:
    """Degrees, with attributes that say which kind of angle they are."""
    if zenith_kind not in _ZENITH_KINDS:
        raise unknown("zenith_kind", zenith_kind, _ZENITH_KINDS)
    if (
        isinstance(zenith, xr.DataArray)
        and zenith.attrs.get("zenith_kind", zenith_kind) != zenith_kind
    ):
        stated = zenith.attrs["zenith_kind"]
        raise InputError(
            f"These zenith angles say that they are {stated}, but zenith_kind is {zenith_kind!r}. "
            f"Pass zenith_kind={stated!r}, or change their `zenith_kind` attribute."
        )
    angles = _angles(zenith, "zenith")
    if not isinstance(zenith, xr.DataArray):
        values = np.atleast_1d(angles.to_numpy())
        wrong = values[(values < 0.0) | (values > 180.0)]
        if wrong.size:
            raise InputError(f"zenith is {wrong[0]:g}. Give degrees from the zenith, 0 to 180.")
    return angles.assign_attrs(long_name=_ZENITH_KINDS[zenith_kind], zenith_kind=zenith_kind)


def azimuth_angles(azimuth: Any) -> xr.DataArray:
    return _angles(azimuth, "azimuth").assign_attrs(long_name="azimuth, from north through east")


def _angles(value: Any, name: str) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        angles = as_labelled(value, "degree", name).drop_vars(
            ["zenith", "azimuth"], errors="ignore"
        )
    else:
        values = plain_numbers(value, "degree", name)
        if values.ndim > 1:
            raise InputError(f"{name} has {values.ndim} dimensions. Name them, as a DataArray.")
        angles = xr.DataArray(values, dims=(name,) * values.ndim, attrs={"units": "degree"})
    if angles.size == 0:
        raise InputError(f"{name} is empty. Give at least one angle.")
    return angles
