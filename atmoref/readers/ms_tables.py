"""The subtables of a CASA MeasurementSet, through the optional python-casacore."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from atmoref.errors import InputError
from atmoref.files.source import Source

_SUBTABLES = ("WEATHER", "ANTENNA")


class Subtable(NamedTuple):
    columns: dict[str, np.ndarray]
    keywords: dict[str, dict[str, Any]]  # of each column


def is_measurement_set(source: Source) -> bool:
    return any((source.path / name / "table.dat").is_file() for name in ("", *_SUBTABLES))


def subtable_path(source: Source, name: str) -> Path | None:
    """Where a subtable is, given the set's folder or any of its subtables."""
    beside = (
        [source.path.resolve().parent / name] if source.path.resolve().name in _SUBTABLES else []
    )
    return next(
        (path for path in (source.path / name, *beside) if (path / "table.dat").is_file()), None
    )


def read_subtable(source: Source, name: str, wanted: Iterable[str]) -> Subtable:
    """Those of the `wanted` columns that it has."""
    path = subtable_path(source, name)
    if path is None:
        raise InputError(f"This MeasurementSet has no {name} table.")
    try:
        from casacore.tables import table
    except ImportError:
        raise InputError(
            "Reading a MeasurementSet needs python-casacore. Install atmoref with its extra `ms`: "
            'pip install ".[ms]"'
        ) from None
    try:
        with table(str(path), readonly=True, ack=False, lockoptions="usernoread") as opened:
            if not opened.nrows():
                raise InputError(f"Its {name} table is empty.")
            held = [column for column in wanted if column in opened.colnames()]
            return Subtable(
                {column: np.asarray(opened.getcol(column)) for column in held},
                {column: opened.getcolkeywords(column) for column in held},
            )
    except RuntimeError as error:
        raise InputError(f"Its {name} table cannot be read: {error}") from error
