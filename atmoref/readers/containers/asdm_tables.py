"""The XML tables of an ASDM, the data model of ALMA and the VLA."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from atmoref.errors import AbsentError, InputError
from atmoref.files.source import Source
from atmoref.physics.constants import Floats

Row = dict[str, str]


def is_asdm(source: Source) -> bool:
    if source.path.is_dir():
        return any(table_path(source, name) for name in ("Weather", "Antenna"))
    return re.search(r"<(\w+:)?(Weather|Antenna|Station)Table\b", source.head) is not None


def table_path(source: Source, table: str) -> Path | None:
    """Where a table is, given the ASDM's folder or any of its tables."""
    if source.path.is_file() and re.search(rf"<(\w+:)?{table}Table\b", source.head):
        return source.path
    folder = source.path if source.path.is_dir() else source.path.parent
    return next(
        (path for name in (f"{table}.xml", f"{table}.xml.gz") if (path := folder / name).is_file()),
        None,
    )


def rows_of(source: Source, table: str) -> list[Row]:
    path = table_path(source, table)
    if path is None:
        raise AbsentError(f"This ASDM has no {table}.xml.")
    # The text is decoded already, so the declared encoding no longer applies.
    text = re.sub(r"^\s*<\?xml.*?\?>", "", Source(path).text())
    if "<!ENTITY" in text:
        raise InputError(f"{path.name} declares XML entities, which no ASDM does.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name} is not well-formed XML: {error}.") from None
    rows = [
        {cell.tag.rpartition("}")[2]: (cell.text or "").strip() for cell in row}
        for row in root
        if row.tag.rpartition("}")[2] == "row"
    ]
    if not rows:
        raise AbsentError(f"{path.name} has no rows. Tables stored as {table}.bin cannot be read.")
    return rows


def vector(row: Row, name: str) -> Floats:
    """A cell such as ``1 3 x y z``, which starts with the array's rank and length."""
    try:
        rank, length, *values = map(float, row[name].split())
        if (rank, length, len(values)) == (1, 3, 3):
            return np.array(values)
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"The {name} of {row.get('name', 'a row')!r} is {row.get(name)!r}, not '1 3 x y z'."
    )


def stations_of(source: Source) -> dict[str, Row]:
    """Pads and weather stations, by ``stationId``."""
    return {row.get("stationId", ""): row for row in rows_of(source, "Station")}


def intervals_give_their_start(source: Source) -> bool:
    """Most give their midpoint. ``ASDM.xml`` says if they do not."""
    path = table_path(source, "ASDM")
    return path is not None and "<startTimeDurationInXML" in Source(path).text()
