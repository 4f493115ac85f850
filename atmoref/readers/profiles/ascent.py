"""One flight of a radiosonde, as its file gives it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from atmoref.errors import InputError
from atmoref.physics.air.humidity import humidity_from_dew_point
from atmoref.physics.constants import ZERO_CELSIUS, Floats
from atmoref.readers.tables import dates


@dataclass(frozen=True)
class Ascent:
    time: np.datetime64
    station: str
    position: dict[str, float]  # what the file states of latitude, longitude and height
    pressure: Floats  # hPa
    height: Floats  # geopotential metres
    celsius: Floats
    dew_point: Floats  # °C
    relative_humidity: Floats | float = np.nan  # %; it serves where there is no dew point
    derived: bool = False  # that humidity is from a dew point or the like

    @property
    def humidity(self) -> Floats:
        with np.errstate(all="ignore"):
            derived = humidity_from_dew_point(
                self.pressure, self.celsius + ZERO_CELSIUS, self.dew_point + ZERO_CELSIUS
            )
        return np.where(np.isnan(derived), self.relative_humidity, derived)


def launch_time(year: int, month: int, day: int, hour: int, minute: int = 0) -> np.datetime64:
    """Two-digit years run from 1950 to 2049."""
    year += 0 if year >= 100 else 1900 if year >= 50 else 2000
    time = dates.from_parts(
        np.array(year), np.array(month), np.array(day), dates.clock_seconds(hour, minute, 0)
    )
    if np.isnat(time):
        raise InputError(f"{year}-{month}-{day} {hour}:{minute:02d} is not a date and time.")
    return np.datetime64(time.item(), "ns")


def numbers(cells: list[str], line: int) -> list[float]:
    """Blanks, -9999 and -8888 are NaN."""
    try:
        values = [float(cell) if cell.strip() else np.nan for cell in cells]
    except ValueError:
        raise InputError(
            f"Line {line} has something that is not a number: {' '.join(cells)[:60]!r}."
        ) from None
    return [value if -8000.0 < value < np.inf else np.nan for value in values]


def launch_position(track: Mapping[str, Floats]) -> dict[str, float]:
    """The first latitude and longitude that are not missing, nor codes such as -99.99."""
    if len(track) < 2:
        return {}
    known = (np.abs(track["latitude"]) <= 90.0) & (np.abs(track["longitude"]) <= 360.0)
    return {key: float(values[known][0]) for key, values in track.items() if known.any()}


def find_flights(times: np.ndarray, pressure: Floats, height: Floats | None) -> list[np.ndarray]:
    """The rows of each sounding in a table, or none if it is weather at the ground.

    Its levels share a time while pressure falls, or else rise by kilometres within hours.
    """
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if np.count_nonzero(steps) * 3 <= steps.size:
        flights = np.split(order, np.flatnonzero(steps) + 1)
    elif height is not None and np.fmax.reduce(height) - np.fmin.reduce(height) > 1000.0:
        flights = np.split(order, np.flatnonzero(steps > np.timedelta64(30, "m")) + 1)
    else:
        return []
    rising = sum(len(rows) for rows in flights if is_ascent(times[rows], pressure[rows]))
    return flights if 2 * rising > len(times) else []


def is_ascent(times: np.ndarray, pressure: Floats) -> bool:
    known = pressure[pressure > 0.0]
    if known.size < 3 or np.ptp(times) > np.timedelta64(4, "h") or np.ptp(known) < 100.0:
        return False
    # Nearly all of its change is one way. A table may list the top first.
    return abs(known[0] - known[-1]) > 0.8 * np.abs(np.diff(known)).sum()
