"""Finding a table in a text: its delimiter, heading, units and first row."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass

from atmoref.errors import InputError, NeedsOptionError
from atmoref.files.limits import MOST_COLUMNS, check_count
from atmoref.readers.tables.headings import Vocabulary, squeeze

SPACES = " "
COMMENT = re.compile(r"\s*(#|//|!|%(?!\w)|\*)")
_DELIMITERS = (",", ";", "\t", "|", SPACES)
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_WORD = re.compile(r'"[^"]*"|[^\s(\["]+(?:\s?[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]|\S+')
_LINES_SEARCHED = 300


class NoHeadingError(NeedsOptionError):
    """No line names the columns, and no option does."""


@dataclass
class Layout:
    delimiter: str
    headings: list[str]  # empty where the file has none
    units: list[str]  # from a row of units; may be empty
    first_row: int  # index of its line
    preamble: list[str]
    decimal_commas: bool = False  # where the first rows leave no doubt


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    line = line[:20000]
    if delimiter == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def find_layout(text: str, vocabulary: Vocabulary, chosen: Mapping[str, str | int]) -> Layout:
    """The heading is the line before the data that names the most known columns."""
    lines = text[:2_000_000].split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    widest = max(len(re.split(r" *[,;\t|] *| +", line.strip())) for line in lines)
    check_count("columns", widest, MOST_COLUMNS, "Save those that are needed alone.")
    named = {squeeze(column) for column in chosen.values() if isinstance(column, str)}
    best: tuple[int, int, str, list[str]] = (1, -1, "", [])
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if best[1] >= 0 and delimiter == best[2] and _is_data(line, delimiter):
                break
            cells = split(_uncommented(line), delimiter) if delimiter in line else []
            meanings = [
                squeeze(c) if squeeze(c) in named else vocabulary.understand(c) for c in cells
            ]
            score = len({getattr(meaning, "role", meaning) for meaning in meanings if meaning})
            below = (
                next((row for row in lines[index + 1 :] if _is_data(row, delimiter)), None)
                if score > 1
                else None
            )
            # Words in a title do not make it the heading: the data must have as many cells.
            if below is not None and delimiter != SPACES and len(split(below, delimiter)) >= score:
                score += 100 if len(split(below, delimiter)) == len(cells) else 50
            if score > best[0] or (score == best[0] > 1 and delimiter == best[2]):
                best = (score, index, delimiter, cells)
        else:
            continue
        break
    _, index, delimiter, headings = best
    if index < 0:
        return _without_heading(lines, chosen)

    units: list[str] = []
    for first_row in range(index + 1, len(lines)):
        if _is_data(lines[first_row], delimiter):
            break
        cells = [cell.strip("()[]") for cell in split(_uncommented(lines[first_row]), delimiter)]
        if not units and any(
            vocabulary.is_unit(role, c) for c in cells if c for role in vocabulary.names
        ):
            units = cells
    else:
        raise InputError(f"There are no rows of data below the heading in line {index + 1}.")
    if delimiter == SPACES:
        wide = re.split(r"\s{2,}", _uncommented(lines[index]).strip())
        if 1 < len(wide) < len(headings) and len(wide) == len(
            re.split(r"\s{2,}", lines[first_row].strip())
        ):
            headings = wide  # aligned columns, whose headings hold single spaces
    return Layout(delimiter, headings, units, first_row, lines[:index])


def _uncommented(line: str) -> str:
    match = COMMENT.match(line)
    return line[match.end() :].lstrip("# ") if match else line


def _is_data(line: str, delimiter: str) -> bool:
    if COMMENT.match(line) or (delimiter not in line and delimiter != SPACES):
        return False
    numeric = [cell for cell in split(line, delimiter) if _NUMERIC.match(cell)]
    # A row of units may hold "1", but a row with only its time is still data.
    return len(numeric) > 1 or (len(numeric) == 1 and sum(map(str.isdigit, numeric[0])) >= 4)


def _without_heading(lines: list[str], chosen: Mapping[str, str | int]) -> Layout:
    if not chosen or not all(isinstance(column, int) for column in chosen.values()):
        first = next((line.strip() for line in lines if line.strip()), "")
        raise NoHeadingError(
            f"No heading with known column names was found; the file starts {first[:60]!r}.",
            "Say what the columns are with columns= (--columns), or name the format with format=.",
        )
    needed = max(int(column) for column in chosen.values()) + 1
    for index, line in enumerate(lines):
        for delimiter in (";", "\t", "|", ",", SPACES):
            cells = split(line, delimiter)
            if len(cells) >= needed and _is_data(line, delimiter):
                return Layout(delimiter, [], [], index, lines[:index])
    raise InputError(f"columns describes {needed} columns, but no row of data has that many.")
