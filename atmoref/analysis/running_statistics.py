"""Statistics over time, by group and by cell, of values that arrive a chunk at a time.

Chunks are on (row, cell), and `group` gives each row's group, or −1 to leave it out, as NaN is.
What is held between chunks is a dict by group. It is never changed, since Dask may repeat a task.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from atmoref.physics.constants import Floats, Integers
from atmoref.physics.jit.compiled import floats, integers, kernel

BINS = 128
# Count, mean, sum of squared departures, least and greatest, of no values
NO_MOMENTS = np.array([0.0, 0.0, 0.0, np.inf, -np.inf])

Held = dict[int, Any]


def merged(combine: Callable[[Any, Any], Any], one: Held, other: Held) -> Held:
    return one | other | {g: combine(one[g], other[g]) for g in one.keys() & other.keys()}


def _opened(
    held: Held, group: Integers, empty: np.ndarray
) -> tuple[list[int], Integers, np.ndarray]:
    """The groups in a chunk, each row's place among them, and a copy of what they hold."""
    labels = np.unique(group[group >= 0]).tolist()
    places = np.where(group < 0, -1, np.searchsorted(labels, group))
    return labels, places, np.array([held.get(label, empty) for label in labels])


@kernel(floats(2), integers(1), floats(3))
def _add_moments(values: Floats, group: Integers, moments: Floats) -> None:
    for row in range(values.shape[0]):
        if group[row] >= 0:
            own = moments[group[row]]
            for cell in range(values.shape[1]):
                value = values[row, cell]
                if not math.isnan(value):
                    step = value - own[1, cell]  # Welford's update, which keeps a small spread
                    own[0, cell] += 1.0
                    own[1, cell] += step / own[0, cell]
                    own[2, cell] += step * (value - own[1, cell])
                    own[3, cell], own[4, cell] = min(own[3, cell], value), max(own[4, cell], value)


def with_moments(group: Integers, held: Held, values: Floats) -> Held:
    labels, places, moments = _opened(
        held, group, np.repeat(NO_MOMENTS[:, None], values.shape[1], axis=1)
    )
    _add_moments(values, places, moments)
    return held | dict(zip(labels, moments, strict=True))


def joint_moments(one: Floats, other: Floats) -> Floats:
    """By Chan's formula."""
    count, apart = one[0] + other[0], other[1] - one[1]
    share = other[0] / np.maximum(count, 1.0)
    squares = one[2] + other[2] + apart**2 * one[0] * share
    extremes = np.minimum(one[3], other[3]), np.maximum(one[4], other[4])
    return np.array([count, one[1] + apart * share, squares, *extremes])


def from_moments(moments: Floats) -> dict[str, np.ndarray]:
    """The statistics, in the memory of `moments`."""
    count, mean, spread, low, high = moments
    for squares, own in zip(spread, count, strict=True):
        np.sqrt(squares / np.maximum(own, 1.0), out=squares)
    np.copyto(moments[1:], np.nan, where=count == 0.0)
    return {"count": count.astype(np.int64), "mean": mean, "std": spread, "min": low, "max": high}


@kernel(floats(2), integers(1), floats(1), floats(3))
def _add_products(values: Floats, group: Integers, when: Floats, sums: Floats) -> None:
    for row in range(values.shape[0]):
        if group[row] >= 0:
            own, time = sums[group[row]], when[row]
            for cell in range(values.shape[1]):
                value = values[row, cell]
                if not math.isnan(value):
                    own[0, cell] += 1.0
                    own[1, cell] += time
                    own[2, cell] += time * time
                    own[3, cell] += value
                    own[4, cell] += time * value


def with_products(group: Integers, when: Floats, held: Held, values: Floats) -> Held:
    """The sums for a straight line. `when` holds whole numbers, whose sums are exact."""
    labels, places, sums = _opened(held, group, np.zeros((5, values.shape[1])))
    _add_products(values, places, when, sums)
    return held | dict(zip(labels, sums, strict=True))


def from_products(sums: Floats) -> dict[str, np.ndarray]:
    """One slope by least squares, with a level of its own for each group."""
    count, times, squares, values, products = sums
    middle = times / np.maximum(count, 1.0)
    spread, total = (squares - middle * times).sum(axis=0), count.sum(axis=0)
    with np.errstate(all="ignore"):  # two different times give a spread of at least a half
        slope = np.where(spread > 0.25, (products - middle * values).sum(axis=0) / spread, np.nan)
        return {"count": total.astype(np.int64), "mean": values.sum(axis=0) / total, "trend": slope}


def with_values(group: Integers, held: Held, values: Floats) -> Held:
    """Every value, for sorting."""
    new = {label: [values[group == label]] for label in np.unique(group[group >= 0]).tolist()}
    return merged(list.__add__, held, new)


def by_sorting(quantiles: Floats, held: Held) -> Held:
    """Each group's moments, and its quantiles on (cell, quantile)."""
    found = {}
    for label, pieces in held.items():
        values = np.concatenate(pieces)
        moments = with_moments(np.zeros(len(values), np.int64), {}, values)[0]
        ranks, weight = neighbouring_ranks(moments[0], quantiles)
        values.sort(axis=0)
        found[label] = moments, between(np.take_along_axis(values, ranks.T, axis=0).T, weight)
    return found


def neighbouring_ranks(count: Floats, quantiles: Floats) -> tuple[Integers, Floats]:
    """The ranks below, then above, each quantile along a last axis; and the upper one's weight."""
    place = np.maximum(count[..., None] - 1.0, 0.0) * quantiles
    return np.concatenate([np.floor(place), np.ceil(place)], axis=-1).astype(np.int64), place % 1.0


def between(ranked: Floats, weight: Floats) -> Floats:
    lower, upper = np.split(ranked, 2, axis=-1)
    return lower + weight * (upper - lower)


@kernel(floats(2), integers(1), floats(3), floats(2), integers(4))
def _add_counts(
    values: Floats, group: Integers, low: Floats, scale: Floats, counts: Integers
) -> None:
    for row in range(values.shape[0]):
        g = group[row]
        if g >= 0:
            for cell in range(values.shape[1]):
                for rank in range(low.shape[2]):
                    place = (values[row, cell] - low[g, cell, rank]) * scale[g, cell]
                    if place < BINS:  # the first count is of all that lies below the bins
                        counts[g, cell, rank, int(place) + 1 if place >= 0.0 else 0] += 1


def with_counts(group: Integers, low: Floats, width: Floats, held: Held, values: Floats) -> Held:
    """Histograms. `low` and `width` are those of a `RankSearch`, for the groups in this chunk."""
    labels, places, counts = _opened(held, group, np.zeros((*low.shape[1:], BINS + 1), np.int64))
    _add_counts(values, places, low, BINS / width, counts)
    return held | dict(zip(labels, counts, strict=True))


class RankSearch:
    """Finds the values of given ranks by histograms: each pass narrows them down `BINS` times."""

    def __init__(self, low: Floats, high: Floats, ranks: Integers) -> None:
        self._ranks, self._extremes = ranks, (low[..., None], high[..., None])
        self.low = np.repeat(low[..., None], ranks.shape[-1], axis=-1)
        self.width = np.maximum(high - low, 1e-200)

    def narrow(self, counts: Held) -> None:
        """End a pass over the values."""
        self.width = self.width / BINS
        for g, own in counts.items():
            holding = (own.cumsum(axis=-1)[..., 1:-1] <= self._ranks[g, ..., None]).sum(axis=-1)
            self.low[g] += holding * self.width[g, :, None]

    def ranked(self) -> Floats:
        return np.clip(self.low + 0.5 * self.width[..., None], *self._extremes)
