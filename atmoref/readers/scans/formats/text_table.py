"""Scans in a table of text: start, end, source, ra and dec."""

import numpy as np

from atmoref.errors import InputError, choose
from atmoref.files.source import Source
from atmoref.inputs.sexagesimal import sexagesimal_degrees
from atmoref.inputs.units import conversion, single_number
from atmoref.readers.scans.schedule import Scan, Schedule, in_icrs
from atmoref.readers.tables import dates
from atmoref.readers.tables.headings import Vocabulary
from atmoref.readers.tables.layout import NoHeadingError
from atmoref.readers.tables.table import Table, read_table

_NAMES = {
    "start": ("start starttime begin",),
    "end": ("end endtime stop stoptime",),
    "source": ("source sourcename", "field target name"),
    "ra": ("ra rightascension",),
    "dec": ("dec declination",),
    "scan": ("scan scannumber",),
    "antennas": ("antennas stations",),
    "frame": ("frame equinox",),
    "ut1_utc": ("ut1utc dut1",),
}
_FRAMES = {"FK5": "J2000", "FK4": "B1950"} | {
    name: name for name in ("ICRS", "J2000", "B1950", "GALACTIC")
}
_NEEDED = list(_NAMES)[:5]
_VOCABULARY = Vocabulary(
    _NAMES,
    lambda role, text: (
        text.lower() == "utc"
        if role in ("start", "end")
        else role in ("ra", "dec") and bool(conversion(text, "degree"))
    ),
    key_roles=("start", "ra"),
)
_WHAT = (
    "Scans come from a MeasurementSet, an ASDM, VEX, FITS-IDI, DiFX's .calc, or a table with the "
    f"columns {', '.join(_NEEDED)}."
)


def recognises(source: Source) -> bool:
    return True  # the last resort, whose errors say what is lacking


def read(source: Source) -> Schedule:
    try:
        table = read_table(source, _VOCABULARY, (*_NEEDED, "antennas", "frame"))
    except NoHeadingError:
        raise InputError(f"It holds no scans. {_WHAT}") from None
    if absent := [role for role in _NEEDED if role not in table]:
        raise InputError(f"It has no column {absent[0]}. {_WHAT}")
    starts, ends, names = _times(table, "start"), _times(table, "end"), table.words("source")
    numbers = table.numbers("scan") if "scan" in table else np.full(len(names), np.nan)
    blank = [""] * len(names)
    frames, antennas = (
        table.words(role).tolist() if role in table else blank for role in ("frame", "antennas")
    )
    if any(antennas) and not all(antennas):
        raise InputError(
            "Its column of antennas is blank in some rows. Name them in every row, or in none."
        )
    scans = [
        Scan(
            int(numbers[row]) if abs(numbers[row]) < 1e9 else row + 1,
            starts[row],
            ends[row],
            name,
            *in_icrs(ra, dec, choose("frame", frames[row].upper() or "ICRS", _FRAMES)),
            antennas[row].replace(",", " ").replace(";", " ").split() or None,
        )
        for row, (name, ra, dec) in enumerate(
            zip(names, _radians(table, "ra"), _radians(table, "dec"), strict=True)
        )
    ]
    return Schedule(
        scans,
        dict(zip(starts, table.numbers("ut1_utc"), strict=True)) if "ut1_utc" in table else {},
    )


def _times(table: Table, role: str) -> np.ndarray:
    column, text = table.columns[role], table.words(role)
    if (column.unit or "UTC").upper() != "UTC":
        raise InputError(f"{column.heading!r} must be in UTC, or have an offset in each row.")
    try:
        times = dates.from_text(text, "")[0]
    except InputError:  # whose advice is an option that only weather has
        raise InputError(
            f"The {role} times, such as {text.iloc[0][:40]!r}, are unclear. Give ISO 8601."
        ) from None
    if (bad := np.isnat(times)).any():
        raise InputError(
            f"Line {text.index[bad][0]} has the {role} {text[bad].iloc[0][:40]!r}. Give ISO 8601."
        )
    return times


def _radians(table: Table, role: str) -> list[float]:
    unit = table.columns[role].unit or ""
    unit = (
        "hourangle"
        if unit.lower() in ("h", "hour", "hours")
        else unit
        if conversion(unit, "degree")
        else ""
    )
    degrees = []
    for line, text in table.words(role).items():
        written = sexagesimal_degrees(text, hours=role == "ra")
        number = f"{text.replace(',', '.')} {unit}".strip()
        degrees.append(
            single_number(number, "degree", f"The {role} in line {line}")
            if written is None
            else written
        )
    return np.radians(degrees).tolist()
