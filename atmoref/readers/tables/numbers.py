"""Numbers as people type them."""

import re

import numpy as np
import pandas as pd

from atmoref.errors import InputError, warn

_NO_VALUE = re.compile(r"|[-+]?(nan|inf)|n/?a|#n/a|null|none|missing|m|[-–—*/?.]+", re.IGNORECASE)
_DECIMAL_COMMA = r",\d{1,2}$|,\d{4,}|\.\d{3},|^[-+]?0,"
_GROUPED_BY_POINTS = r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"


def decimal_mark(columns: list[pd.Series], delimiter: str) -> str:
    """The decimal mark of a table, which its columns settle together."""
    texts = [column.dropna().astype(str) for column in columns if column.dtype.kind not in "fiu"]
    with_commas = [found for text in texts if len(found := text[text.str.contains(r"\d,\d")])]
    if not with_commas:
        return "."
    if any(text.str.strip().str.contains(_DECIMAL_COMMA).any() for text in with_commas):
        return ","
    points = any(text.str.contains(".", regex=False).any() for text in texts) or any(
        (column.dropna() % 1).any() for column in columns if column.dtype.kind == "f"
    )
    if points:
        return "."
    if delimiter == ";":
        return ","
    example = with_commas[0]
    raise InputError(
        f"In line {example.index[0]}, {example.iloc[0]!r} could hold a decimal comma or a "
        "thousands separator. Save the file with decimal points."
    )


def to_numbers(column: pd.Series, mark: str, what: str | None) -> np.ndarray:
    """Floats. A cell that is no number is NaN, with a warning unless it says "missing"."""
    if column.dtype.kind in "fiu":
        values = column.to_numpy(np.float64, copy=True)
    else:
        text = column.fillna("").astype(str).str.strip()
        grouping = "[ ',]" if mark == "." else "[ ']"
        pointed = text[text.str.contains(".", regex=False)] if mark == "," else text[:0]
        if len(pointed) and pointed.str.fullmatch(_GROUPED_BY_POINTS).all():
            grouping = "[ '.]"
        plain = text.str.replace(rf"(?<=\d)(?:{grouping})(?=\d{{3}}(?!\d))", "", regex=True)
        plain = plain.str.replace(",", ".") if mark == "," else plain
        values = pd.to_numeric(plain, errors="coerce").to_numpy(np.float64, copy=True)
        odd = text[np.isnan(values)]
        odd = odd[~odd.str.fullmatch(_NO_VALUE)]
        if len(odd) and what:
            warn(
                f"{what}: {len(odd)} value(s) are not numbers and count as missing; the first is "
                f"{odd.iloc[0][:40]!r} in line {odd.index[0]}."
            )
    values[np.isinf(values)] = np.nan
    return values
