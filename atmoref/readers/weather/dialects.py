"""What a weather service's tables leave unsaid, by the headings that mark them as its own."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from atmoref.errors import InputError, warn
from atmoref.readers.tables.headings import squeeze
from atmoref.readers.tables.table import Table
from atmoref.readers.weather.names import REDUCED_PRESSURE

_METRIC = {"pressure": "hPa", "temperature": "degC", "dew_point": "degC", "relative_humidity": "%"}


class _Dialect(NamedTuple):
    headings: str
    units: Mapping[str, str]
    reduced: str = ""  # the heading under which it gives sea-level pressure


_DIALECTS = {
    "NOAA's GHCNh": _Dialect("stationlevelpressure sealevelpressure temperature", _METRIC),
    "NREL's NSRDB": _Dialect("ghi dni dhi temperature pressure", _METRIC | {"pwv": "cm"}),
    "Meteostat": _Dialect("temp dwpt rhum pres wspd", _METRIC, "pres"),
    "KNMI": _Dialect("stn yyyymmdd hh p", {}, "p"),
}


def apply_dialect(table: Table) -> None:
    """Give the table its service's units, and speak up if its pressure is not the station's."""
    headings = {squeeze(heading) for heading in table.layout.headings}
    pressure = table.columns["pressure"].heading if "pressure" in table else ""
    for service, dialect in _DIALECTS.items():
        if set(dialect.headings.split()) <= headings:
            table.assume_units(**dialect.units)
            if pressure and squeeze(pressure) == dialect.reduced:
                problem = f"{service}'s {pressure!r} is reduced to sea level."
                if not dialect.units:  # so it can be read no further
                    raise InputError(f"{problem} atmoref needs the pressure at the barometer.")
                warn(
                    f"{table.source}: {problem} Each 10 m of the station's height adds 2.7 mm of "
                    "delay."
                )
                return
    legend = re.compile(rf"\W*{re.escape(pressure)}\s*[=:]")
    described = [re.split(r"[(\[]", pressure)[0], *filter(legend.match, table.layout.preamble)]
    reduced = [text for text in described if REDUCED_PRESSURE.search(text.replace("_", " "))]
    if pressure and any(not re.search(r"(?i)\b(not|above)\b", text) for text in reduced):
        warn(
            f"{table.source}: {pressure!r} is said to be reduced to sea level, but is used as the "
            "station's."
        )
