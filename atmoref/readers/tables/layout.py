"""Finding a table in a text: its delimiter, heading, units and first row."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from atmoref.errors import InputError, NeedsOptionError
from atmoref.files.kinds import ForeignFileError
from atmoref.files.limits import MOST_COLUMNS, check_count
from atmoref.readers.tables.cells import DELIMITERS, SPACES, is_data, numbers_in, split, uncommented
from atmoref.readers.tables.headings import Vocabulary, squeeze

_LINES_SEARCHED = 500
_ROWS_JUDGED = 20
_DATE_THEN_CLOCK = re.compile(r"(\d+[-/.]\w+[-/.]\d+) +(\d\d?:\d\d)")
_ANY_DELIMITER = re.compile(r" *[,;\t|] *| +")
_LINE_OF_WORDS = re.compile(r"^(?!.*[,;|\s]-?\d+\.?\d*[,;|\s]).*[^\W\d].*", re.MULTILINE)
_NOT_A_TABLE = {
    r"\s*[{\[]\s*[\"{]": "JSON",
    r"(?i)\s*<(!doctype html|html)": "a web page",
    r"\s*<\?xml": "XML",
}


class NoHeadingError(NeedsOptionError, ForeignFileError):
    """No line names the columns, and no option does."""


@dataclass
class Layout:
    delimiter: str
    headings: list[str]  # empty where the file has none
    first_row: int  # index of its line
    preamble: list[str]  # the lines above the heading
    between: list[str] = field(default_factory=list)  # those from the heading to the first row
    units: list[str] = field(default_factory=list)  # from a row of units
    starred: bool = False  # the heading starts with *, which then marks comments
    decimal_commas: bool = False  # where the first rows leave no doubt
    has_comments: bool = False  # perhaps, among its rows


class _Candidate(NamedTuple):
    """A line that may be the heading. The greatest is the best."""

    has_key: bool
    fit: int  # 2 if the data have as many cells, 1 if they have enough
    known: int  # how many of its cells are known names
    line: int  # its index
    delimiter: str
    headings: list[str]
    first_row: int


def join_dates_to_clocks(text: str) -> str:
    """Between spaces, one heading may stand over a date and its time."""
    return _DATE_THEN_CLOCK.sub(r"\1T\2", text)


def find_layout(
    text: str, vocabulary: Vocabulary, chosen: Mapping[str, str | int], heading_line: int | None
) -> Layout:
    """The heading is the line that names known columns, and best fits the rows beneath it.

    `heading_line` counts from 1, and overrides the search; 0 says that there is no heading.
    Columns that are all `chosen` by position need none, and take only one that fits exactly.
    """
    count = (heading_line or 0) + _LINES_SEARCHED
    lines = text[: 2_000_000 + 1000 * (heading_line or 0)].split("\n", count)[:count]
    check_count("columns", _widest(lines), MOST_COLUMNS, "Save those that are needed alone.")
    by_position = len(chosen) > 2 and all(isinstance(at, int) for at in chosen.values())
    if heading_line is None:
        best = _best_heading(lines, vocabulary, chosen)
    elif heading_line > len(lines):
        raise InputError(f"heading_line is {heading_line}, but there are {len(lines)} lines.")
    else:
        fitting = _candidates(lines, heading_line - 1, vocabulary, chosen) if heading_line else ()
        best = max(fitting, key=lambda c: (c.fit, c.delimiter != SPACES, c.known), default=None)
    if best is None or (by_position and best.fit < 2):
        return _without_heading(lines, chosen, heading_line or 0)
    if best.first_row == len(lines):
        raise InputError(f"There are no rows of data below the heading in line {best.line + 1}.")

    between = lines[best.line + 1 : best.first_row]
    rows = (
        [cell.strip("()[]") for cell in split(uncommented(line), best.delimiter)]
        for line in between
    )
    roles = vocabulary.names
    units = next(
        (r for r in rows if any(vocabulary.is_unit(role, c) for c in r if c for role in roles)), []
    )
    starred = lines[best.line].lstrip().startswith("*")
    return Layout(
        best.delimiter, best.headings, best.first_row, lines[: best.line], between, units, starred
    )


def check_later_headings(
    text: str, layout: Layout, vocabulary: Vocabulary, places: Mapping[str, int]
) -> None:
    """Logs that are joined end to end must agree on the columns at these `places`."""
    body = text.split("\n", layout.first_row)[-1]
    for line in dict.fromkeys(_LINE_OF_WORDS.findall(body) if layout.headings else []):
        cells = [cell.strip() for cell in split(uncommented(line), layout.delimiter)]
        roles = _roles_in(cells, vocabulary, {})
        own = {at: cells[at] if at < len(cells) else "" for at in places.values()}
        if (
            len(roles) > 2
            and roles & set(vocabulary.key_roles)
            and len(cells) <= 2 * len(layout.headings)
        ):
            before = layout.headings
        elif len(cells) == len(layout.units) and all(
            vocabulary.is_unit(role, own[at].strip("()[]"))
            for role, at in places.items()
            if role in vocabulary.key_roles
        ):
            before = layout.units
        else:
            continue
        if any(
            squeeze(cell) != squeeze(before[at]) for at, cell in own.items() if at < len(before)
        ):
            number = layout.first_row + body.split("\n").index(line) + 1
            raise InputError(
                f"Line {number} names other columns or units than the first heading does. Split "
                "the file there, and give the parts together."
            )


def _widest(lines: list[str]) -> int:
    longest = max(lines, key=len)
    return len(_ANY_DELIMITER.split(longest.strip())) if len(longest) > 2 * MOST_COLUMNS else 0


def _best_heading(
    lines: list[str], vocabulary: Vocabulary, chosen: Mapping[str, str | int]
) -> _Candidate | None:
    best = None
    for index in range(len(lines)):
        if best and index >= best.first_row and best.has_key and best.fit:
            break  # what follows is its data, and perhaps its heading again
        for candidate in _candidates(lines, index, vocabulary, chosen):
            if candidate.known < 2 and (candidate.fit < 2 or candidate.delimiter == SPACES):
                continue
            if is_data(lines[index], candidate.delimiter) and candidate.known < 3:
                continue
            # Of equals over the same rows, the nearest to them
            if (
                not best
                or candidate[:3] > best[:3]
                or (
                    candidate[:3] == best[:3]
                    and (candidate.delimiter, candidate.first_row)
                    == (best.delimiter, best.first_row)
                )
            ):
                best = candidate
    return best


def _candidates(
    lines: list[str], index: int, vocabulary: Vocabulary, chosen: Mapping[str, str | int]
) -> Iterator[_Candidate]:
    line = uncommented(lines[index])
    if not re.search(r"[^\W\d_]{2}|(?<![\d.])[^\W\d_]", line):  # numbers and times alone
        return
    named = {squeeze(column): role for role, column in chosen.items() if isinstance(column, str)}
    for delimiter in (mark for mark in DELIMITERS if mark in line):
        cells = split(line, delimiter)
        if 2 * sum(numbers_in(cells)) > len(cells):
            continue
        roles = _roles_in(cells, vocabulary, named)
        if len(roles) < 2 and delimiter == SPACES and not chosen:
            continue
        below = range(index + 1, len(lines) if len(roles) > 1 else min(index + 5, len(lines)))
        first_row = next((at for at in below if is_data(lines[at], delimiter)), len(lines))
        rows = [row for row in lines[first_row : first_row + 3] if is_data(row, delimiter)]
        widths = {len(split(row, delimiter)) for row in rows}
        if delimiter == SPACES and rows:
            widths |= {len(split(join_dates_to_clocks(row), SPACES)) for row in rows}
            wide = re.split(r"\s{2,}", line.strip())
            if 1 < len(wide) < len(cells) and len(wide) == len(
                re.split(r"\s{2,}", rows[0].strip())
            ):
                cells = wide  # aligned columns, whose headings hold single spaces
                roles = _roles_in(cells, vocabulary, named)
        elif any(row.rstrip(" ").endswith(delimiter) for row in (line, *rows)):
            widths |= {width + step for width in widths for step in (-1, 1)}
        fit = 2 if len(cells) in widths else int(max(widths, default=-1) >= len(roles))
        has_key = bool(roles & set(vocabulary.key_roles)) and len(roles) > 1 and fit > 0
        yield _Candidate(has_key, fit, len(roles), index, delimiter, cells, first_row)


def _roles_in(cells: list[str], vocabulary: Vocabulary, named: Mapping[str, str]) -> set[str]:
    roles = {named[squeeze(cell)] for cell in cells if named and squeeze(cell) in named}
    return roles | {meaning.role for cell in cells if (meaning := vocabulary.understand(cell))}


def find_rows(lines: list[str], start: int = 0, least: int = 2) -> Layout | None:
    """Rows with no heading: the delimiter that gives the most numbers, and the usual width."""
    found = []
    for delimiter in (";", "\t", "|", ",", SPACES):
        rows = {
            at: cells
            for at, line in enumerate(lines[start:], start)
            if is_data(line, delimiter) and len(cells := split(line, delimiter)) >= least
        }
        if rows:
            judged = list(rows.values())[-_ROWS_JUDGED:]
            width = Counter(map(len, reversed(judged))).most_common(1)[0][0]
            first_row = next(at for at, cells in rows.items() if len(cells) == width)
            # A date and its time are two cells between spaces, but make no more numbers.
            numbers = sum(sum(numbers_in(cells)) for cells in rows.values())
            found.append((numbers, Layout(delimiter, [], first_row, lines[:first_row])))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _without_heading(lines: list[str], chosen: Mapping[str, str | int], start: int) -> Layout:
    positions = [at for at in chosen.values() if isinstance(at, int)]
    if not positions or len(positions) < len(chosen):
        first = next((line.strip() for line in lines if line.strip()), "")
        for pattern, kind in _NOT_A_TABLE.items():
            if re.match(pattern, "\n".join(lines[:5])):
                raise ForeignFileError(f"It is {kind}, and not a table. Get the data as CSV.")
        raise NoHeadingError(
            f"No heading with known column names was found; the file starts {first[:60]!r}.",
            "Say what each column is with columns= (--columns), as in time,-,pressure,temperature,"
            "rh; or give the heading's line with heading_line= (--heading-line).",
        )
    layout = find_rows(lines, start, max(positions) + 1)
    if layout is None:
        raise InputError(
            f"columns describes {max(positions) + 1} columns, but no row of data has that many."
        )
    layout.between = layout.preamble[start:]
    return layout
