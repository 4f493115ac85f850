"""A table of text, read into columns with known roles."""

import io
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from atmoref.errors import InputError, NeedsOptionError, warn
from atmoref.files.source import Source
from atmoref.readers.tables.headings import Vocabulary, squeeze
from atmoref.readers.tables.layout import SPACES, Layout, find_layout, split
from atmoref.readers.tables.numbers import decimal_mark, to_numbers

_COMMENT_LINE = re.compile(r"^[ \t]*(?:#|//|!).*|[ \t]#[ \t].*", re.MULTILINE)
_DATE_THEN_CLOCK = re.compile(r"(\d+[-/.]\w+[-/.]\d+) +(\d\d?:\d\d)")
_UNIT_AFTER_NUMBER = re.compile(r"\d\s*([%°A-Za-z][^\d\s]*)\s*$")
_DECIMAL_COMMA = re.compile(r"(?<![\w:,])[\d.]*\d,(\d\d?|\d{4,})(?![\w.,:])")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_KEY_AND_VALUE = re.compile(r"[#!/\s\"]*([A-Za-z][\w ()\[\]°]*?)\s*[:=]\s*(.*?)[\s,;\"]*")


@dataclass(frozen=True)
class Column:
    heading: str
    unit: str | None
    cells: pd.Series  # indexed by line number


@dataclass
class Table:
    source: Source
    layout: Layout
    columns: dict[str, Column]  # by role
    text_roles: Collection[str]

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    @cached_property
    def _mark(self) -> str:
        numeric = [c.cells for role, c in self.columns.items() if role not in self.text_roles]
        return "," if self.layout.decimal_commas else decimal_mark(numeric, self.layout.delimiter)

    def numbers(self, role: str) -> np.ndarray:
        column = self.columns[role]
        return to_numbers(column.cells, self._mark, f"{self.source}, column {column.heading!r}")

    def words(self, role: str) -> pd.Series:
        return self.columns[role].cells.fillna("").astype(str).str.strip()

    def assume_units(self, **units: str) -> None:
        """Give columns the units that their format has, where the file states none."""
        for role in units.keys() & self.columns.keys():
            column = self.columns[role]
            self.columns[role] = Column(column.heading, column.unit or units[role], column.cells)

    def stated(self) -> dict[str, str]:
        """The ``key: value`` lines above the heading, by squeezed key."""
        matches = (_KEY_AND_VALUE.fullmatch(line[:200]) for line in self.layout.preamble)
        return {squeeze(match[1]): match[2] for match in matches if match}

    def lacks(self, what: str, role: str) -> InputError:
        found = ", ".join(self.layout.headings[:25]) or "not named"
        return NeedsOptionError(
            f"There is no column for {what}. The columns are: {found}.",
            f"Name it with columns={{{role!r}: 'NAME'}} (--column {role}=NAME).",
        )


def read_table(
    source: Source,
    vocabulary: Vocabulary,
    columns: object,
    text_roles: Collection[str],
    *,
    quick_times: bool = False,
) -> Table:
    """Read the columns that `vocabulary` or the option `columns` know. `text_roles` stay text.

    With `quick_times`, a column ``time`` of orderly ISO 8601 comes as datetimes instead.
    """
    text = source.text()
    chosen = vocabulary.chosen_columns(columns)
    layout = find_layout(text, vocabulary, chosen)
    body = text.split("\n", layout.first_row)[-1]
    if "#" in body or "//" in body or "!" in body:
        body = _COMMENT_LINE.sub("", body)
    first_cells = split(body[:20000].partition("\n")[0], layout.delimiter)
    if layout.delimiter == SPACES and layout.headings and len(first_cells) > len(layout.headings):
        body = _DATE_THEN_CLOCK.sub(r"\1T\2", body)  # one heading over a date and its time

    layout.decimal_commas = layout.delimiter != "," and bool(_DECIMAL_COMMA.search(body[:20000]))
    places = _places(layout, vocabulary, chosen)
    width = len(layout.headings) or len(first_cells)
    text_columns = [at for role, (at, _) in places.items() if role in text_roles]
    frame = None
    if (
        quick_times
        and "time" in places
        and (at := places["time"][0]) < len(first_cells)
        and _ISO_TIME.match(first_cells[at])
    ):
        frame = _parse(body, layout, width, [c for c in text_columns if c != at], [at])
        # pandas takes a damaged "2026-03" for a time too, which shows as a step back.
        if frame[at].dtype.kind != "M" or not frame[at].is_monotonic_increasing:
            frame = None
    if frame is None:
        frame = _parse(body, layout, width, text_columns, [])
    if layout.headings and frame[0].dtype.kind not in "fiuM":  # files joined end to end
        frame = frame[~frame[0].isin([layout.headings[0], *filter(None, layout.units[:1])])]
    if layout.delimiter == SPACES:
        frame = _blank_short_rows(
            frame, width, source, [at for r, (at, _) in places.items() if r not in text_roles]
        )
    found = {
        role: Column(layout.headings[at] if layout.headings else str(at), unit, frame[at])
        for role, (at, unit) in places.items()
    }
    for role in found.keys() - set(text_roles):
        found[role] = _without_units_in_cells(found[role], role, vocabulary)
    return Table(source, layout, found, text_roles)


def _without_units_in_cells(column: Column, role: str, vocabulary: Vocabulary) -> Column:
    """Move a unit typed after the numbers, as in ``45 %``, to the column."""
    if column.cells.dtype.kind in "fiu":
        return column
    cells = column.cells.dropna()
    match = _UNIT_AFTER_NUMBER.search(str(cells.iloc[0])) if len(cells) else None
    if not match or not vocabulary.is_unit(role, match[1]):
        return column
    if column.unit is not None and squeeze(column.unit).removeprefix("deg") != squeeze(match[1]):
        return column
    return Column(column.heading, match[1], column.cells.str.strip().str.removesuffix(match[1]))


def _places(
    layout: Layout, vocabulary: Vocabulary, chosen: Mapping[str, str | int]
) -> dict[str, tuple[int, str | None]]:
    """The position and unit of each role's column."""
    headings = layout.headings
    places: dict[str, tuple[int, str | None]] = {}
    for role, column in chosen.items():
        at = _position(column, headings)
        places[role] = (at, vocabulary.unit_in(headings[at], role) if headings else None)
    taken = {at for at, _ in places.values()}
    meanings = {at: vocabulary.understand(h) for at, h in enumerate(headings) if at not in taken}
    for role in vocabulary.names:
        rivals = sorted((m.rank, at, m.unit) for at, m in meanings.items() if m and m.role == role)
        if role in places or not rivals:
            continue
        if len(rivals) > 1 and rivals[0][0] == rivals[1][0]:
            first, second = (headings[rival[1]] for rival in rivals[:2])
            raise InputError(
                f"Both {first!r} and {second!r} could be the {role}. Choose with "
                f"columns={{{role!r}: {first!r}}} (--column '{role}={first}')."
            )
        places[role] = rivals[0][1:]

    units = layout.units
    if units and layout.delimiter == SPACES and len(units) != len(headings):
        units = [""] * (len(headings) - len(units)) + units  # the time columns have none
    for role, (at, unit) in places.items():
        if at < len(units) and units[at].strip("-") and unit is None:
            places[role] = (at, units[at])
    return places


def _position(column: str | int, headings: list[str]) -> int:
    if isinstance(column, int):
        if column < 0 or (headings and column >= len(headings)):
            raise InputError(
                f"There is no column {column}; they count from 0 to {len(headings) - 1}."
            )
        return column
    for same in (str, squeeze, lambda heading: squeeze(re.split(r"[(\[]", heading)[0])):
        matches = [at for at, heading in enumerate(headings) if same(heading) == same(str(column))]
        if matches:
            return matches[0]
    raise InputError(f"There is no column {column!r}. The columns are: {', '.join(headings[:25])}.")


def _parse(
    body: str, layout: Layout, width: int, text_columns: list[int], dates: list[int]
) -> pd.DataFrame:
    """The rows that are not blank, indexed by line number. None may have too many cells."""
    spaces = layout.delimiter == SPACES
    room = max(width, len(split(body[:20000].partition("\n")[0], layout.delimiter))) + 1
    missing: dict = {
        at: [""] if at in text_columns else ["", "nan", "NaN", "NAN", "NA"] for at in range(room)
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of mixed columns, which callers sort out
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if spaces else layout.delimiter,
                decimal="," if layout.decimal_commas else ".",
                parse_dates=dates,
                date_format="ISO8601",
                header=None,
                names=range(room),
                dtype=dict.fromkeys(text_columns, object),
                skip_blank_lines=False,
                skipinitialspace=layout.delimiter != "\t" and " " in body,
                keep_default_na=False,
                na_values=missing,
            )
    except (pd.errors.ParserError, OverflowError) as error:
        number = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"Line {int(number[1]) + layout.first_row}" if number else "A line"
        raise InputError(
            f"{where} has more cells than the {width} columns, or an open quote."
        ) from None
    frame.index += layout.first_row + 1
    filled = frame.notna()
    overfull = filled.iloc[:, width:].any(axis=1)
    if overfull.any():
        raise InputError(
            f"Line {overfull.idxmax()} has more cells than the {width} columns. Are there decimal "
            "commas, or spaces in a name, without quotes?"
        )
    kept = filled.any(axis=1)
    return frame if kept.all() else frame[kept]


def _blank_short_rows(
    frame: pd.DataFrame, width: int, source: Source, numeric: list[int]
) -> pd.DataFrame:
    """Between spaces, a row with a cell left out does not say which, so none of it is trusted."""
    lines = source.text().split("\n") if frame[width - 1].isna().any() else []
    suspects = frame.index[frame[width - 1].isna()]
    short = [number for number in suspects if len(split(lines[number - 1], SPACES)) < width]
    if short:
        warn(
            f"{source}: {len(short)} row(s) have fewer cells than the {width} columns and count as "
            f"missing; the first is line {short[0]}."
        )
        frame = frame.copy()
        for at in numeric:
            frame[at] = frame[at].mask(frame.index.isin(short))
    return frame
