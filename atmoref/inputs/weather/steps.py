"""Even times across a weather series, at a cost that follows the range asked for."""

import datetime

import numpy as np
import pandas as pd

from atmoref.errors import InputError, warn
from atmoref.files.limits import MOST_TIMES
from atmoref.inputs.arguments import Duration
from atmoref.inputs.time_ranges import no_time_between, period_label, range_in_ticks
from atmoref.inputs.timeline import MICROSECONDS_PER_HOUR, microseconds, ticks

_DAY = 24 * MICROSECONDS_PER_HOUR
# A longer gap is more likely a clock that was reset than an outage,
_LONGEST_OUTAGE = 366 * _DAY
# and if it would take more rows than this, they are not made.
_MOST_EMPTY_ROWS = 100_000


def is_step(times: object) -> bool:
    is_date = isinstance(times, str) and times[:4].isdigit() and times[4:5] == "-"
    return not is_date and isinstance(times, str | datetime.timedelta | np.timedelta64)


def even_times(
    times: pd.Index,
    step: Duration,
    max_gap: Duration,
    *,
    start: str | None,
    end: str | None,
    split: str | None = None,
) -> np.ndarray:
    """The multiples of `step` within the span of `times`, from `start` to `end`.

    Huge gaps are left out. With `split`, so is every period that has no weather, but no part of
    a period that has some.
    """
    source, length = ticks(times), microseconds(step, "The step")
    first, last = range_in_ticks(start, end, times)
    first, last = max(first, int(source[0])), min(last, int(source[-1]))
    if first > last:
        raise no_time_between(times)
    spans, gaps = [], []
    for row in np.flatnonzero(np.diff(source) > max(microseconds(max_gap, "max_gap"), _DAY)):
        before, after = int(source[row]), int(source[row + 1])
        if after <= first or before >= last:
            continue
        huge = after - before > _LONGEST_OUTAGE
        left_out = huge and (min(after, last) - max(before, first)) // length > _MOST_EMPTY_ROWS
        if split:
            before = range_in_ticks(None, period_label(times[row], split), times)[1]
            after = range_in_ticks(period_label(times[row + 1], split), None, times)[0]
            left_out = after - before > 1
        if left_out:
            spans.append((first, min(before, last)))
            first = after
        if huge or left_out:
            gaps.append((source[row + 1] - source[row], row, left_out))
    if gaps:
        _, row, left_out = max(gaps)
        others = f", the longest of {len(gaps):,} such gaps" if len(gaps) > 1 else ""
        fate = f"No {split or 'time'} is made within it" if left_out else "Its times are NaN"
        warn(
            f"There is a gap in the weather from {times[row]} to {times[row + 1]}{others}. {fate}. "
            "If a clock was wrong, mend those rows or leave them out with start and end (--start, "
            "--end)."
        )
    spans.append((first, last))
    multiples = [range(-(-low // length), high // length + 1) for low, high in spans]
    count = sum(map(len, multiples))
    if count > MOST_TIMES:
        raise InputError(
            f"{step} is too small a step: it gives {count:,} times, and the limit is "
            f"{MOST_TIMES:,}. Give a longer one, or a range with start and end (--start, --end)."
        )
    if not count:
        raise InputError(f"A step of {step} gives no times within the weather's span and range.")
    grid = np.concatenate([np.arange(some.start, some.stop) * length for some in multiples])
    if isinstance(times, pd.DatetimeIndex):
        return grid.astype("datetime64[us]").astype("datetime64[ns]")
    return times[0] + (grid - source[0]).astype("timedelta64[us]").astype(object)
