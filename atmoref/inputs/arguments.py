"""What the arguments of public functions may be.

Modules that use these postpone their annotations, so that `help` shows the short names.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike


class EarthLocation(Protocol):
    """astropy's, which need not be installed."""

    @property
    def geodetic(self) -> object: ...


class SkyCoord(Protocol):
    """astropy's."""

    def transform_to(self, frame: str) -> object: ...


# A number in the argument's own unit, or text with a unit. astropy's quantities are arrays.
Number: TypeAlias = float | str | np.ndarray | xr.DataArray
# One or more of those. A DataArray keeps its dimensions, and is converted from its ``units``.
Numbers: TypeAlias = Number | Sequence[Number] | ArrayLike
# Degrees, or a Dataset from `track` or `read_pointing`
Angles: TypeAlias = Numbers | xr.Dataset
# Geodetic latitude and east longitude in degrees, and height in metres
Position: TypeAlias = Sequence[Number] | np.ndarray | EarthLocation
# A Dataset from `read_antennas` or `make_antennas`; or their places, alone or by name
Antennas: TypeAlias = xr.Dataset | EarthLocation | Mapping[str, Position]
# What a reader takes in place of a file. astropy's tables serve too.
Data: TypeAlias = pd.DataFrame | xr.Dataset
# A position, or an observatory's name
Site: TypeAlias = Position | str
# UTC unless they carry a zone: ISO 8601 text, or the times of Python, NumPy, pandas or astropy
Times: TypeAlias = datetime.date | Sequence[datetime.date] | ArrayLike
# With its unit, as in "10min"
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
# A name such as "America/Santiago", an offset such as "UTC-5", or hours east
Zone: TypeAlias = str | float | datetime.tzinfo
