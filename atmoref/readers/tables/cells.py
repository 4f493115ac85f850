"""The cells of one line, and whether they are a row of data."""

import csv
import re

SPACES = " "
DELIMITERS = (",", ";", "\t", "|", SPACES)
NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?")

_MARK = re.compile(r"\s*(#+|//|!+|%+(?![A-Za-z])|\*+|/\s*$)")
_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d")
_ENDS_A_CELL = re.compile(r"[;|]|,$|,.*,")
_WORD = re.compile(r'"[^"]*"|[^\s(\["]+(?:\s?[(\[][^)\]]{0,40}[)\]])?|[(\[][^)\]]{0,40}[)\]]|\S+')
_LONGEST_SPLIT = 130_000  # characters; csv takes no longer cell


def split(line: str, delimiter: str) -> list[str]:
    line = line[:_LONGEST_SPLIT]
    if delimiter == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return _MARK.match(line) is not None


def uncommented(line: str) -> str:
    match = _MARK.match(line)
    return line[match.end() :].lstrip("# ") if match else line


def is_data(line: str, delimiter: str) -> bool:
    """True for a row of values, as against a title, a legend, a heading or a row of units."""
    if is_comment(line) or (delimiter not in line and delimiter != SPACES):
        return False
    cells = split(line, delimiter)
    numeric = [cell for cell in cells if _STARTS_AS_NUMBER.match(cell)]
    if delimiter == SPACES:
        numeric = [cell for cell in numeric if not _ENDS_A_CELL.search(cell)]
        if 3 * len(numeric) < len(cells):  # a sentence may hold a few numbers
            return False
    # A row of units may hold "1", but a row with only its time is still data.
    return len(numeric) > 1 or (len(numeric) == 1 and sum(map(str.isdigit, numeric[0])) >= 4)


def numbers_in(cells: list[str]) -> list[bool]:
    return [NUMBER.fullmatch(cell) is not None for cell in cells]
