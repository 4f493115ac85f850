"""Rows that share a time: which stays, and an account of those that go."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from atmoref.errors import InputError, warn
from atmoref.inputs.weather.dataset import MEASUREMENTS
from atmoref.physics.constants import Floats, Integers
from atmoref.physics.flags import flag_weather, usable

COUNTS = ("rows_read", "duplicate_rows", "replaced_rows", "conflicting_rows")


class FileRows(NamedTuple):
    file: str
    rows: int


def one_row_a_time(
    ticks: Integers,
    files: Sequence[FileRows],
    values_at: Callable[[Integers], Mapping[str, Floats]],
    height: float | None,
) -> tuple[Integers | None, Counter[str]]:
    """The rows to keep, in order of time, or None for all as they are; and the `COUNTS`.

    Of rows that share a time, the most complete valid one stays, and else the first. `values_at`
    gives each variable on (row, cell), and is asked for those rows alone.
    """
    counts = Counter(rows_read=len(ticks))
    if (np.diff(ticks) > 0).all():
        return None, counts
    _, own, repeats = np.unique(ticks, return_inverse=True, return_counts=True)
    repeated = np.flatnonzero(repeats[own] > 1)
    if not repeated.size:
        return np.argsort(ticks), counts
    values = values_at(repeated)
    air = {name: values[name] for name in MEASUREMENTS}
    good = usable(flag_weather(air if height is None else air | {"height": np.array(height)})).mean(
        axis=1
    )
    merit = np.zeros(len(ticks))
    merit[repeated] = 100.0 * good + sum(np.isfinite(v).mean(axis=1) for v in values.values())
    order = np.lexsort((-merit, ticks))
    first = np.r_[True, np.diff(ticks[order]) != 0]
    winner = order[np.flatnonzero(first)[np.cumsum(first) - 1]]
    lost, kept = (np.searchsorted(repeated, rows[~first]) for rows in (order, winner))
    replaced = good[lost] < good[kept]
    differs = [(np.abs(v[lost] - v[kept]) > 1e-6).any(axis=1) for v in air.values()]
    conflicting = np.any(differs, axis=0) & ~replaced
    _check_little_is_lost(repeated[lost[conflicting]], files)
    counts.update(
        duplicate_rows=len(lost),
        replaced_rows=int(replaced.sum()),
        conflicting_rows=int(conflicting.sum()),
    )
    return order[first], counts


def _check_little_is_lost(lost: Integers, files: Sequence[FileRows]) -> None:
    ends = np.cumsum([rows for _, rows in files])
    for index, count in enumerate(np.bincount(np.searchsorted(ends, lost, "right"))):
        file, rows = files[index]
        if count > 1 and 2 * count >= rows:
            raise InputError(
                f"{file}: {count:,} of its {rows:,} rows share their time with another row that "
                "has other values. If a column of the time was missed, name it with columns= "
                "(--column time=NAME). If the rows are from several stations, give them a column "
                "'station'; if from several versions of the data, give one."
            )


def report(counts: Mapping[str, int], files: Sequence[str]) -> dict[str, int]:
    """Warn of the rows that were dropped, and give the attributes that count them."""
    if dropped := counts["duplicate_rows"]:
        replaced, conflicting = counts["replaced_rows"], counts["conflicting_rows"]
        kinds = {
            "repeat a row that is kept": dropped - replaced - conflicting,
            "have missing or bad values": replaced,
            "disagree with an earlier row, which is kept": conflicting,
        }
        others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
        warn(
            f"{files[0]}{others}: {dropped:,} of {counts['rows_read']:,} rows are dropped as "
            f"duplicates of a time: {'; '.join(f'{n:,} {kind}' for kind, n in kinds.items() if n)}."
        )
    return {key: counts[key] for key in COUNTS}
