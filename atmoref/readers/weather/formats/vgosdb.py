"""``Met.nc`` of a vgosDB, with times from ``TimeUTC.nc`` and a position from ``Station.nc``."""

import numpy as np

from atmoref.errors import InputError
from atmoref.files.kinds import ForeignFileError
from atmoref.files.source import Source, reading
from atmoref.inputs.positions import ELLIPSOID
from atmoref.readers.containers import vgosdb_files
from atmoref.readers.tables import dates
from atmoref.readers.weather.series import Options, Readings, Series, itrf_position

_VARIABLES = {
    "pressure": ("AtmPres", "hPa"),
    "temperature": ("TempC", "degC"),
    "relative_humidity": ("RelHum", "fraction"),
}


def _met_files(source: Source) -> list[Source]:
    """Each station's last version, in its own folder or the session's."""
    paths = sorted([*source.path.glob("Met*.nc"), *source.path.glob("*/Met*.nc")])
    return [Source(path) for path in {path.parent: path for path in paths}.values()]


def recognises(source: Source) -> bool:
    files = _met_files(source) if source.path.is_dir() else [source]
    return any(map(vgosdb_files.is_vgosdb_file, files))


def read(source: Source, options: Options) -> list[Series]:
    if source.path.is_dir():
        series = []
        for file in _met_files(source):
            with reading(file):
                series += read(file, options)
        return series
    variables = vgosdb_files.variables_of(source)
    if "AtmPres" not in variables:
        if any("Met" in other.name for other in options.others):
            return []  # it came with the weather
        raise ForeignFileError("It is a vgosDB file with no weather. Give Met.nc, or its folder.")
    times = _times(source, options)
    readings = {}
    for quantity, (name, unit) in _VARIABLES.items():
        values = variables.get(name, np.empty(0)).ravel()
        if values.size not in (1, times.size):  # one value stands for all that are the same
            raise InputError(f"It has {values.size} values of {name}, for {times.size} times.")
        readings[quantity] = Readings(
            np.broadcast_to(values, times.shape).astype(float), unit, name
        )
    station = vgosdb_files.as_name(variables["Station"]) if "Station" in variables else ""
    listed = vgosdb_files.station_file(source)
    xyz = vgosdb_files.positions_in(listed).get(station) if listed else None
    position = {} if xyz is None else itrf_position(xyz)
    return [
        Series(
            times=times,
            readings=readings,
            time_source="TimeUTC.nc, UTC",
            name=station,
            position=position,
            datum=ELLIPSOID,
        )
    ]


def _times(source: Source, options: Options) -> np.ndarray:
    given = [other for other in options.others if "TimeUTC" in other.name]
    file = (
        source.beside("TimeUTC.nc")
        or ("Met" in source.name and source.beside(source.name.replace("Met", "TimeUTC")))
        or (len(given) == 1 and given[0])
    )
    variables = vgosdb_files.variables_of(file) if file else {}
    if (
        "YMDHM" not in variables
        or "Second" not in variables
        or variables["YMDHM"].shape[1:] != (5,)
    ):
        raise InputError("Its times are in the station's TimeUTC.nc. Put that file beside it.")
    year, month, day, hour, minute = variables["YMDHM"].astype(float).T
    times = dates.from_parts(
        year, month, day, dates.clock_seconds(hour, minute, variables["Second"])
    )
    if np.isnat(times).any():
        raise InputError(f"{np.isnat(times).sum()} of the times in {file} are no dates.")
    return times
