"""What every weather reader is given, and what it gives back."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.inputs.positions import POSITION_UNITS
from atmoref.physics.earth.geodesy import geodetic, on_earth
from atmoref.readers.placing import with_position

# Codes for "no value" that no real reading takes
_MISSING_CODES = (
    -99999.0,
    -9999.9,
    -9999.0,
    -999.99,
    -999.9,
    -999.0,
    -99.99,
    -99.9,
    -99.0,
    -7999.0,
    -6999.0,
    9999.0,
    9999.9,
)


@dataclass(frozen=True)
class Options:
    """What the user says about a file."""

    columns: Any = None
    units: Mapping[str, str] = field(default_factory=dict)
    timezone: datetime.tzinfo | None = None


class Readings(NamedTuple):
    """One quantity, as a file gives it."""

    values: np.ndarray
    unit: str | None
    source_name: str

    def rows(self, chosen: np.ndarray | slice) -> "Readings":
        return self._replace(values=self.values[chosen])


def station_series(
    times: np.ndarray,
    variables: Mapping[str, Readings],
    *,
    time_source: str,
    name: str = "",
    position: Mapping[str, float] | None = None,
    datum: str | None = None,
) -> xr.Dataset:
    """One station's rows, from the readings of each quantity.

    Rows with no time are left out. `position` holds what the file states of it.
    """
    timed = ~np.isnat(times)
    if not timed.any():
        raise InputError("There are no rows with a time.")
    series = xr.Dataset(
        coords={"time": times[timed]}, attrs={"station": name, "time_source": time_source}
    )
    for quantity, (values, unit, source_name) in variables.items():
        values = np.where(np.isin(values, _MISSING_CODES), np.nan, values)
        if quantity in ("pwv", "gnss_zenith_delay"):
            values = np.where(values < 0.0, np.nan, values)  # codes, smeared by interpolation
        attrs = {"source_name": source_name} | (
            {"units": unit, "source_units": unit} if unit else {}
        )
        series[quantity] = ("time", values[timed], attrs)
    return with_position(series, position or {}, datum)


def itrf_position(xyz: np.ndarray) -> dict[str, float]:
    """The geodetic position of a point; nothing for a placeholder such as 0, 0, 0."""
    return (
        dict(zip(POSITION_UNITS, map(float, geodetic(xyz)), strict=True)) if on_earth(xyz) else {}
    )
