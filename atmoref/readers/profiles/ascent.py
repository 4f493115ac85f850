"""One flight of a radiosonde, as its file gives it."""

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
