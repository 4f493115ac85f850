"""The ``WEATHER`` table of a FITS-IDI file, in which each antenna has its own."""

from dataclasses import replace

import numpy as np

from atmoref.files.source import Source
from atmoref.inputs.positions import ELLIPSOID
from atmoref.readers.containers.fits_idi import Station, is_fits_idi, opened
from atmoref.readers.weather.series import Options, Readings, Series, itrf_position

_COLUMNS = {
    "pressure": ("PRESSURE", "hPa"),
    "temperature": ("TEMPERATURE", "degC"),
    "dew_point": ("DEWPOINT", "degC"),
}

recognises = is_fits_idi


def read(source: Source, options: Options) -> list[Series]:
    with opened(source) as file:
        numbers, stations = file.column("WEATHER", "ANTENNA_NO"), file.stations()
        whole = Series(
            times=file.times(file.column("WEATHER", "TIME")),
            readings={
                quantity: Readings(file.column("WEATHER", column).astype(float), unit, column)
                for quantity, (column, unit) in _COLUMNS.items()
            },
            time_source="TIME, UTC",
            datum=ELLIPSOID,
        )
    series = []
    for number in np.unique(numbers).tolist():
        name, xyz = stations.get(number, Station(str(number), np.zeros(3)))
        series.append(
            replace(whole.rows(numbers == number), name=name, position=itrf_position(xyz))
        )
    return series
