"""The delay on a baseline."""

import xarray as xr

from atmoref.errors import InputError, choose, warn


def baseline_delay(product: xr.Dataset, first: str, second: str) -> xr.DataArray:
    """The atmosphere's delay at `second` minus that at `first`, for one source.

    It is positive when the atmosphere makes the signal reach `second` later, as in CALC, and has
    the product's unit. It is exact along a track, on any baseline, and on a grid computed with
    ``zenith_at="reference"``. On a grid of each antenna's own angles, the antennas see different
    sources. The difference of ``curvature_delay`` then allows for that to first order, with a
    warning.

    Raises
    ------
    InputError
        If the product has neither an azimuth nor angles for each antenna: its antennas then
        do not see one source.
    """
    if (
        not isinstance(product, xr.Dataset)
        or "antenna" not in product.indexes
        or "zenith" not in product.coords
    ):
        raise InputError("baseline_delay() takes a product from compute(), along `antenna`.")
    exact = "antenna" in product["zenith"].dims or product.attrs.get("zenith_at") == "reference"
    if not exact and "azimuth" not in product.coords:
        raise InputError(
            "This product has neither an azimuth nor angles for each antenna, so its antennas do "
            "not see one source. Compute it with azimuth= and zenith_at='reference', or along "
            "a track()."
        )
    terms = ["delay"] if exact else ["delay", "curvature_delay"]
    if not set(terms) <= product.data_vars.keys():
        raise InputError(f"baseline_delay() needs the terms {' and '.join(terms)}.")
    if not exact:
        warn(
            "On this grid the antennas see different sources, so the baseline's delay is only "
            "first order: across ALMA it is off by up to 1.6 mm at 75° and 13 mm at 85°. Compute "
            "with zenith_at='reference' (--zenith-at reference)."
        )
    places = {name: i for i, name in enumerate(product["antenna"].to_numpy().tolist())}
    total = sum((product[term] for term in terms[1:]), product["delay"])
    start, end = (
        total.isel(antenna=choose("antenna", name, places), drop=True) for name in (first, second)
    )
    shared = {
        name: coord
        for name, coord in product["delay"].coords.items()
        if "antenna" not in coord.dims
    }
    attrs = {
        "units": product["delay"].attrs["units"],
        "long_name": f"atmospheric delay at {second} minus that at {first}",
    }
    return xr.DataArray(
        (end.variable - start.variable).data, shared, end.dims, "baseline_delay", attrs
    )
