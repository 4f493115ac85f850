"""Statistics over time, by group and by cell, of values that arrive a block at a time.

Blocks are on (time, cell), and `group` gives each row's group. NaN is left out.
"""

import math

import numpy as np

from atmoref.physics.constants import Floats, Integers
from atmoref.physics.jit.compiled import floats, integers, kernel

BINS = 128


@kernel(floats(2), integers(1), floats(3))
def _add_moments(values: Floats, group: Integers, moments: Floats) -> None:
    for row in range(values.shape[0]):
        for cell in range(values.shape[1]):
            value, own = values[row, cell], moments[group[row], cell]
            if not math.isnan(value):
                step = value - own[1]  # Welford's update, which does not lose a small spread
                own[0] += 1.0
                own[1] += step / own[0]
                own[2] += step * (value - own[1])
                own[3], own[4] = min(own[3], value), max(own[4], value)


class Moments:
    """Count, mean, spread and extremes."""

    def __init__(self, groups: int, cells: int) -> None:
        self._sums = np.tile([0.0, 0.0, 0.0, np.inf, -np.inf], (groups, cells, 1))

    def add(self, values: Floats, group: Integers) -> None:
        _add_moments(values, group, self._sums)

    def results(self) -> dict[str, Floats]:
        count, mean, squares, low, high = np.moveaxis(self._sums, -1, 0)
        spread = np.sqrt(squares / np.maximum(count, 1.0))
        results = {"mean": mean, "std": spread, "min": low, "max": high}
        return {"count": count, **{k: np.where(count > 0, v, np.nan) for k, v in results.items()}}


def neighbouring_ranks(count: Floats, quantiles: Floats) -> tuple[Integers, Floats]:
    """The ranks below, then above, each quantile along a last axis; and the upper one's weight."""
    place = np.maximum(count[..., None] - 1.0, 0.0) * quantiles
    return np.concatenate([np.floor(place), np.ceil(place)], axis=-1).astype(np.int64), place % 1.0


def between(ranked: Floats, weight: Floats) -> Floats:
    lower, upper = np.split(ranked, 2, axis=-1)
    return lower + weight * (upper - lower)


def ranked_by_sorting(values: Floats, group: Integers, ranks: Integers) -> Floats:
    """The values of these ranks, where all the values are at hand."""
    ranked = [
        np.take_along_axis(np.sort(values[group == g], axis=0), own.T, axis=0).T
        for g, own in enumerate(ranks)
    ]
    return np.array(ranked)


@kernel(floats(2), integers(1), floats(3), floats(2), integers(4))
def _add_counts(
    values: Floats, group: Integers, low: Floats, scale: Floats, counts: Integers
) -> None:
    for row in range(values.shape[0]):
        g = group[row]
        for cell in range(values.shape[1]):
            for rank in range(low.shape[2]):
                place = (values[row, cell] - low[g, cell, rank]) * scale[g, cell]
                if place < BINS:  # the first count is of all that lies below the bins
                    counts[g, cell, rank, int(place) + 1 if place >= 0.0 else 0] += 1


class RankSearch:
    """Finds the values of given ranks by histograms: each pass narrows them down `BINS` times."""

    def __init__(self, low: Floats, high: Floats, ranks: Integers) -> None:
        self._ranks, self._extremes = ranks, (low[..., None], high[..., None])
        self._low = np.repeat(low[..., None], ranks.shape[-1], axis=-1)
        self._width = np.maximum(high - low, 1e-200)
        self._counts = np.zeros((*ranks.shape, BINS + 1), np.int64)

    def add(self, values: Floats, group: Integers) -> None:
        _add_counts(values, group, self._low, BINS / self._width, self._counts)

    def narrow(self) -> None:
        """End a pass over the values."""
        np.cumsum(self._counts, axis=-1, out=self._counts)
        holding = (self._counts[..., 1:-1] <= self._ranks[..., None]).sum(axis=-1)
        self._width = self._width / BINS
        self._low += holding * self._width[..., None]
        self._counts[:] = 0

    def ranked(self) -> Floats:
        return np.clip(self._low + 0.5 * self._width[..., None], *self._extremes)
