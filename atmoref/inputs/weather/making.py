"""Weather from the user's own numbers and arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError
from atmoref.inputs.arguments import Numbers, Position, Times
from atmoref.inputs.labels import in_one_order, places_of
from atmoref.inputs.positions import (
    POSITION_UNITS,
    check_range,
    position_arguments,
    with_datum,
)
from atmoref.inputs.timeline import as_times, from_pandas, with_time_dim
from atmoref.inputs.units import as_labelled, plain_numbers
from atmoref.inputs.weather.dataset import UNITS, standard_weather
from atmoref.inputs.weather.unstated_units import (
    some_values,
)


def make_weather(
    *,
    pressure: Numbers,
    temperature: Numbers,
    relative_humidity: Numbers | None = None,
    dew_point: Numbers | None = None,
    latitude: Numbers | None = None,
    height: Numbers | None = None,
    longitude: Numbers | None = None,
    location: Position | None = None,
    time: Times | None = None,
    pwv: Numbers | None = None,
    lapse_rate: Numbers | None = None,
    tropopause_height: Numbers | None = None,
    gnss_zenith_delay: Numbers | None = None,
    datum: str | None = None,
) -> xr.Dataset:
    """A weather Dataset from numbers or arrays.

    Plain arrays lie along ``time``. DataArrays keep their own dimensions, and are converted
    from their ``units``, as astropy quantities are. Labels count: a pandas Series or a DataArray
    is put in the order of `time`, and refused if its own times are others.

    Parameters
    ----------
    pressure : float or array
        hPa, at the station: not reduced to sea level.
    temperature : float or array
        K.
    relative_humidity : float or array
        Percent, over water.
    dew_point : float or array
        K, in place of `relative_humidity`.
    latitude, longitude : float or array
        Geodetic degrees of the station; longitude is positive east.
    height : float or array
        Metres, of the barometer, in the same datum as the antennas' heights.
    location : astropy.coordinates.EarthLocation
        In place of those three. Its height is above the ellipsoid unless `datum` says otherwise.
    time : datetime or array, optional
        UTC, unless the values carry a time zone.
    pwv : float or array, optional
        Precipitable water vapour, mm.
    lapse_rate, tropopause_height : float or array, optional
        K/m and m, for each sample, in place of those of the `Atmosphere`.
    gnss_zenith_delay : float or array, optional
        The total delay at the zenith, m.
    datum : {"ellipsoid", "sea_level"}, optional
        What `height` is above. Where two inputs state different ones, they are converted.

    Examples
    --------
    >>> weather = make_weather(
    ...     pressure=555,
    ...     temperature=[268, 270],
    ...     relative_humidity=20,
    ...     latitude=-23.03,
    ...     height=5058.7,
    ... )
    >>> dict(weather.sizes)
    {'time': 2}
    """
    if (relative_humidity is None) == (dew_point is None):
        raise InputError("Give the humidity one way: as relative_humidity, or as dew_point.")
    place = {"latitude": latitude, "height": height, "longitude": longitude}
    place, datum = position_arguments(location, place, datum)
    if not {"latitude", "height"} <= place.keys():
        raise InputError("Give the station's latitude and height, or its location.")
    given: dict[str, Any] = {"pressure": pressure, "temperature": temperature}
    optional = {
        "relative_humidity": relative_humidity,
        "dew_point": dew_point,
        **place,
        "pwv": pwv,
        "gnss_zenith_delay": gnss_zenith_delay,
        "lapse_rate": lapse_rate,
        "tropopause_height": tropopause_height,
    }
    given |= {k: v for k, v in optional.items() if v is not None}
    times = None if time is None else as_times(time)
    # A column of times puts the other columns of its table in its order.
    in_table = isinstance(time, pd.Series) and not isinstance(time.index, pd.DatetimeIndex)
    undated = {k: v for k, v in given.items() if not isinstance(from_pandas(v), xr.DataArray)}
    ordered = in_one_order({"time": time if in_table else None, **undated})
    arrays = {
        name: _along_time(from_pandas(ordered.get(name, value)), name)
        for name, value in given.items()
    }
    arrays = _at_one_time(arrays, times)
    if (
        dew_point is not None
        and (some := some_values(arrays["dew_point"])).size
        and some.max() < 100.0
    ):
        raise InputError(
            "dew_point must be in K. For °C add 273.15, or give its unit, as in '-12 C'."
        )
    for name in POSITION_UNITS:
        if name in arrays and arrays[name].ndim == 0 and arrays[name].notnull():
            check_range(name, arrays[name].to_numpy(), "the station")
    try:
        aligned = xr.align(*arrays.values(), join="exact", copy=False)
        clashing = [name for name in arrays if any(name in array.coords for array in aligned)]
        weather = xr.Dataset(
            {
                name: array.drop_vars(clashing, errors="ignore")
                for name, array in zip(arrays, aligned, strict=True)
            }
        )
        if times is not None:
            weather = weather.assign_coords(time=("time", times) if times.ndim else times)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The weather's arrays do not line up: {error}") from None
    return with_datum(standard_weather(weather), datum)


def _at_one_time(
    arrays: dict[str, xr.DataArray], times: np.ndarray | None
) -> dict[str, xr.DataArray]:
    """Dimensions of dates become one, ``time``, where there would otherwise be several."""
    dated = {name: with_time_dim(array) for name, array in arrays.items()}
    dims = {
        dim
        for name, array in arrays.items()
        for dim in array.dims
        if dim not in dated[name].dims or dim == "time"
    }
    if len(dims | ({"time"} if times is not None and times.ndim else set())) > 1:
        arrays = dated
    labelled = {
        name: a for name, a in arrays.items() if "time" in a.indexes and a["time"].dtype.kind == "M"
    }
    if not labelled or (times is not None and times.dtype.kind != "M"):
        return arrays
    first = next(iter(labelled))
    wanted = labelled[first].indexes["time"] if times is None else pd.Index(np.atleast_1d(times))
    other = first if times is None else "time"
    return arrays | {
        name: array.isel(time=places_of(wanted, array.indexes["time"], f"{name} and {other}"))
        for name, array in labelled.items()
    }


def _along_time(value: Any, name: str) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return as_labelled(value, UNITS[name], name)
    values = plain_numbers(value, UNITS[name], name)
    if values.ndim > 1:
        raise InputError(f"{name} has {values.ndim} dimensions. Name them, as a DataArray.")
    return xr.DataArray(values, dims=("time",) * values.ndim, attrs={"units": UNITS[name]})
