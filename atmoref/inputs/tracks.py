"""Following a source across the sky."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.inputs.angles import HORIZON
from atmoref.inputs.antennas import standard_antennas
from atmoref.inputs.arguments import Number, Numbers, Times
from atmoref.inputs.chunks import CHUNK_CELLS
from atmoref.inputs.positions import POSITION_UNITS
from atmoref.inputs.sexagesimal import sexagesimal_degrees
from atmoref.inputs.timeline import as_times, ticks
from atmoref.inputs.units import plain_numbers, single_number
from atmoref.physics.earth.astrometry import directions

TRACK_ATTRS: dict[str, dict[str, Any]] = {
    "zenith": {
        "units": "degree",
        "long_name": "true (unrefracted) zenith angle",
        "zenith_kind": "true",
        HORIZON: 90.0,
    },
    "azimuth": {"units": "degree", "long_name": "azimuth, from north through east"},
    "zenith_rate": {"units": "degree s-1", "long_name": "rate of the zenith angle"},
    "azimuth_rate": {"units": "degree s-1", "long_name": "rate of the azimuth"},
}


def track(
    antennas: xr.Dataset, ra: Number, dec: Number, times: Times, *, ut1_utc: Numbers = 0.0
) -> xr.Dataset:
    """Each antenna's true ``zenith`` and ``azimuth`` of a distant source, on (time, antenna).

    Give the result to `compute` as its `zenith`, with weather at the same times. The angles go on
    below the horizon, where `compute` gives NaN. ``zenith_rate`` and ``azimuth_rate``, in degrees
    a second, are coordinates, so that they travel with the angles. A long track is lazy.

    Parameters
    ----------
    antennas : xarray.Dataset
    ra, dec : float or str
        ICRS. Plain numbers are degrees, for `ra` too. ``"12:56:11.2"`` and ``"12h56m11.2s"`` are
        hours, and CASA's ``"-05.47.21.5"`` is degrees. A negative `ra` is wrapped.
    times : datetimes
        UTC.
    ut1_utc : float or array
        UT1 − UTC in seconds. Leaving it out costs up to 14″, and polar motion up to 0.6″ more.

    Examples
    --------
    >>> import atmoref
    >>> antennas = atmoref.make_antennas("EB", latitude=50.52483, longitude=6.88361, height=417)
    >>> sky = atmoref.track(
    ...     antennas, "12:56:11.17", "-05:47:21.5", ["2017-04-04T01:30"], ut1_utc=0.466
    ... )
    >>> round(90 - sky.zenith.item(), 3)
    28.746
    """
    antennas = standard_antennas(antennas)
    source = _degrees(ra, "ra"), _degrees(dec, "dec")
    if not (0.0 <= source[0] <= 360.0 and abs(source[1]) <= 90.0):
        raise InputError(
            f"The source is at {source[0]:g}°, {source[1]:g}°. Give ra within ±360°, and dec "
            "within ±90°."
        )
    time = np.atleast_1d(as_times(times))
    if time.dtype.kind != "M" or not time.size or np.isnat(time).any():
        raise InputError("times must be real UTC times: at least one, and none missing.")
    offset = plain_numbers(ut1_utc, "s", "ut1_utc")
    if offset.shape not in ((), time.shape) or not (np.abs(offset) < 1.0).all():
        raise InputError(
            "ut1_utc must be under a second in size: one number, or one for each time."
        )

    inputs = xr.Dataset(
        {
            "days": ("time", ticks(time) / 86400e6),
            "offset": ("time", np.broadcast_to(offset, time.shape)),
        }
    )
    count = antennas.sizes["antenna"]
    if time.size * count > 4 * CHUNK_CELLS:
        inputs = inputs.chunk(time=max(1, CHUNK_CELLS // count))
    position = (antennas[name].to_numpy() for name in POSITION_UNITS)
    angles = xr.apply_ufunc(
        functools.partial(directions, (np.radians(source[0]), np.radians(source[1])), *position),
        inputs["days"],
        inputs["offset"],
        output_core_dims=[["antenna"]] * len(TRACK_ATTRS),
        dask="parallelized",
        output_dtypes=[np.float64] * len(TRACK_ATTRS),
        dask_gufunc_kwargs={"output_sizes": {"antenna": count}},
    )
    variables = {
        name: angle.assign_attrs(attrs)
        for (name, attrs), angle in zip(TRACK_ATTRS.items(), angles, strict=True)
    }
    sky = xr.Dataset(
        variables,
        {"time": time, "antenna": antennas["antenna"]},
        {
            "source_ra": source[0],
            "source_dec": source[1],
            "ut1_utc": "for each time" if offset.ndim else float(offset),
        },
    )
    return sky.set_coords(["zenith_rate", "azimuth_rate"])


def _degrees(value: Any, name: str) -> float:
    written = sexagesimal_degrees(value, hours=name == "ra") if isinstance(value, str) else None
    degrees = single_number(value, "degree", name) if written is None else written
    return degrees + 360.0 if name == "ra" and -360.0 <= degrees < 0.0 else degrees
