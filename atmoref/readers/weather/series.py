"""What every weather reader is given, and what it gives back."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from atmoref.errors import InputError, warn
from atmoref.files.source import Source
from atmoref.inputs.datums import WATER_HEIGHTS
from atmoref.inputs.positions import POSITION_UNITS, check_range
from atmoref.inputs.units import convert
from atmoref.inputs.weather.dataset import DERIVED, MEASUREMENTS, OTHER_HUMIDITIES, UNITS
from atmoref.inputs.weather.unstated_units import IN_DOUBT, doubt_of_pwv, too_dry_for_mm
from atmoref.physics.earth.geodesy import geodetic, on_earth

# Codes for "no value" that no real reading takes
MISSING_CODES = (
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


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user says about a file."""

    columns: Any = None
    units: Mapping[str, str] = field(default_factory=dict)
    timezone: datetime.tzinfo | None = None
    heading_line: int | None = None
    year: int | None = None
    others: Sequence[Source] = ()  # the files given with it


class Readings(NamedTuple):
    """One quantity, as a file gives it."""

    values: np.ndarray
    unit: str | None
    source_name: str
    notes: Mapping[str, str] = {}  # further attributes

    def rows(self, chosen: np.ndarray | slice) -> "Readings":
        return self._replace(values=self.values[chosen])


@dataclass(frozen=True, kw_only=True)
class Series:
    """One station's rows in one file. Thousands may be read, so they stay plain arrays."""

    times: np.ndarray
    readings: Mapping[str, Readings]
    time_source: str
    name: str = ""
    position: Mapping[str, float] = field(default_factory=dict)  # what the file states of it
    datum: str | None = None
    file: str = ""

    def __post_init__(self) -> None:
        for key, value in self.position.items():
            check_range(key, value, "the station")

    @property
    def is_water(self) -> bool:
        """True for a radiometer's or a GNSS receiver's, which has no weather of its own."""
        return bool(self.readings) and self.readings.keys() <= WATER_HEIGHTS.keys()

    def rows(self, chosen: np.ndarray) -> "Series":
        readings = {name: values.rows(chosen) for name, values in self.readings.items()}
        return replace(self, times=self.times[chosen], readings=readings)


def without_codes(quantity: str, values: np.ndarray) -> np.ndarray:
    coded = np.isin(values, MISSING_CODES)
    if quantity in ("pwv", "gnss_zenith_delay"):
        coded |= values < 0.0  # codes, smeared by interpolation
    return np.where(coded, np.nan, values)


def standard_series(series: Series, units: Mapping[str, str], file: str) -> Series:
    """Its timed rows, in our units, with relative humidity. `units` overrides the file's."""
    timed = ~np.isnat(series.times)
    if not timed.any():
        raise InputError("There are no rows with a time.")
    series = series if timed.all() else series.rows(timed)
    readings = {}
    for name, own in series.readings.items():
        unit = units.get(name, own.unit or UNITS[name])
        values = convert(without_codes(name, own.values), unit, UNITS[name], name)
        readings[name] = own._replace(values=values, unit=unit)
    if series.is_water:
        return replace(series, readings=readings, file=file)
    humidities = {
        n: readings.pop(n) for n in ("relative_humidity", *OTHER_HUMIDITIES) if n in readings
    }
    if absent := [name for name in MEASUREMENTS[:2] if name not in readings] or (
        not humidities and ["humidity"]
    ):
        raise InputError(f"It has no {', '.join(absent)}.")
    name = min(humidities, key=lambda name: np.isnan(humidities[name].values).all())
    humidity = humidities[name]
    if name in OTHER_HUMIDITIES:
        with np.errstate(all="ignore"):
            values = OTHER_HUMIDITIES[name].to_relative(
                readings["pressure"].values, readings["temperature"].values, humidity.values
            )
        humidity = humidity._replace(values=values, notes={**humidity.notes, DERIVED: "all"})
    readings["relative_humidity"] = humidity
    pwv = readings.get("pwv")
    air = (readings[name].values for name in MEASUREMENTS)
    if pwv and "units_assumed" in pwv.notes and too_dry_for_mm(pwv.values, *air):
        warn(f"{file}: {doubt_of_pwv()}")
        readings["pwv"] = pwv._replace(notes={**pwv.notes, IN_DOUBT: "true"})
    return replace(series, readings=readings, file=file)


def itrf_position(xyz: np.ndarray) -> dict[str, float]:
    """The geodetic position of a point; nothing for a placeholder such as 0, 0, 0."""
    return (
        dict(zip(POSITION_UNITS, map(float, geodetic(xyz)), strict=True)) if on_earth(xyz) else {}
    )
