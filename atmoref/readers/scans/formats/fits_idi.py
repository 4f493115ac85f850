"""The scans of a FITS-IDI file, from the times in ``UV_DATA``."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from atmoref.errors import AbsentError
from atmoref.files.source import Source
from atmoref.readers.containers.fits_idi import IdiFile, column_name, is_fits_idi, opened
from atmoref.readers.scans.schedule import (
    Scan,
    Schedule,
    by_antenna,
    in_icrs,
    scans_of_integrations,
)

_JULIAN_DATE_OF_1970 = 2440587.5
_ROWS_AT_ONCE = 200_000

recognises = is_fits_idi


def read(source: Source) -> Schedule:
    with opened(source) as file:
        stations, sources = file.stations(), _sources(file)
        rows = pd.concat(
            by_antenna(_baselines(file, table, slice(at, at + _ROWS_AT_ONCE), next(iter(sources))))
            for table in file.tables("UV_DATA")
            for at in range(0, table.header["NAXIS2"], _ROWS_AT_ONCE)
        ).reset_index(drop=True)
        scans = [
            Scan(
                number,
                one.start,
                one.end,
                *sources[one.source],
                [stations[n].name for n in one.antennas],
            )
            for number, one in enumerate(scans_of_integrations(rows, ["source"]).itertuples(), 1)
        ]
        ut1_utc = {file.day: float(file.header["UT1UTC"])} if "UT1UTC" in file.header else {}
        with suppress(AbsentError):
            times = file.times(file.column("CALC", "TIME"))
            ut1_utc = dict(zip(times, file.column("CALC", "UT1-UTC").tolist(), strict=True))
    codes = {
        name: name if len(name) <= 2 else str(number) for number, (name, _) in stations.items()
    }
    return Schedule(scans, ut1_utc, codes, file.day)


def _sources(file: IdiFile) -> dict[int, tuple[str, float, float]]:
    names, ra, dec = (file.column("SOURCE", name) for name in ("SOURCE", "RAEPO", "DECEPO"))
    orbiting: Any = ()
    with suppress(AbsentError):
        orbiting = file.column("SPACECRAFT_ORBIT", "SPACECR")
    frames = [
        "B1950" if "1950" in str(epoch) else "J2000"
        for epoch in file.column("SOURCE", "EQUINOX", "EPOCH")
    ]
    return {
        number: (
            str(name),
            *in_icrs(np.radians(east), np.radians(north), "" if name in orbiting else frame),
        )
        for number, name, east, north, frame in zip(
            file.source_numbers(), names, ra, dec, frames, strict=True
        )
    }


def _baselines(file: IdiFile, table: Any, rows: slice, only_source: int) -> pd.DataFrame:
    def column(*names: str, default: float | None = None) -> Any:
        if default is not None and not set(names) & set(table.columns.names):
            return default
        values = table.data[column_name(table, *names)][rows]
        return values.astype(values.dtype.newbyteorder("="))

    days = column("DATE") - (_JULIAN_DATE_OF_1970 + file.day.astype(int)) + column("TIME")
    first, second = np.divmod(column("BASELINE").astype(int), 256)
    baselines = pd.DataFrame({"time": file.times(days), "first": first, "second": second})
    half = pd.to_timedelta(0.5 * np.float64(column("INTTIM", default=0.0)), "s")
    return baselines.assign(half=half, source=column("SOURCE", "SOURCE_ID", default=only_source))
