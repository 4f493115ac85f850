"""Statistics of terms by groups of times, planned so that no process holds more than a set amount.

Results are on (group, cell), with the cells of a term flattened.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmoref.analysis import running_statistics as running
from atmoref.analysis.folding import Chunked, Errand, Fold, Part
from atmoref.physics.constants import Floats, Integers

Terms = Mapping[Hashable, xr.Variable]
Statistics = dict[Hashable, dict[str, np.ndarray]]

_MEMORY = 256e6  # bytes, for values held whole or for histograms
_PASSES = 3  # of histograms, which find a quantile to 128⁻³ of the range


class _Share(NamedTuple):
    """Cells and groups that are worked on together."""

    parts: list[Part]
    group: Integers  # of each row, or −1

    @property
    def cells(self) -> int:
        return sum(part.cells.size for part in self.parts)

    def chunks(self, rows: list[slice]) -> list[int]:
        return [at for at, own in enumerate(rows) if (self.group[own] >= 0).any()]


def statistics(chunked: Chunked, group: Integers, quantiles: Floats) -> Statistics:
    terms, groups = chunked.terms, int(group.max()) + 1
    totals = _totals(terms, groups, running.NO_MOMENTS)
    shares = [_Share(parts, group) for parts in chunked.tiles()]
    if not quantiles.size:
        _add_moments(chunked, shares, totals)
        return {name: running.from_moments(total) for name, total in totals.items()}

    found = {name: np.empty((*total.shape[1:], quantiles.size)) for name, total in totals.items()}

    def to_sort() -> Iterator[Errand]:
        for share, is_small in (own for tile in shares for own in _divided(tile, quantiles.size)):
            if is_small:
                yield _sorting(chunked, share, quantiles)
            else:
                _add_moments(chunked, [share], totals)
                _search(chunked, share, totals, quantiles, found)

    for part, held in chunked.results(to_sort(), 0.5 * _MEMORY):
        for g, (moments, values) in held.items():
            totals[part.name][:, g, part.cells], found[part.name][g, part.cells] = moments, values
    return {
        name: running.from_moments(total) | {"quantile": found[name]}
        for name, total in totals.items()
    }


def slopes(chunked: Chunked, group: Integers, when: Floats) -> Statistics:
    """By `when`, which holds whole numbers. Each group has its own level."""
    totals = _totals(chunked.terms, int(group.max()) + 1, np.zeros(5))
    shares = [_Share(parts, group) for parts in chunked.tiles()]

    def step(_: _Share, rows: slice) -> Callable[..., Any]:
        return functools.partial(running.with_products, group[rows], when[rows])

    _accumulate(chunked, shares, step, np.add, totals)
    return {name: running.from_products(total) for name, total in totals.items()}


def _totals(terms: Terms, groups: int, empty: Floats) -> dict[Hashable, Floats]:
    return {
        name: np.tile(empty[:, None, None], (1, groups, math.prod(term.shape[1:])))
        for name, term in terms.items()
    }


def _add_moments(chunked: Chunked, shares: list[_Share], totals: dict[Hashable, Floats]) -> None:
    def step(share: _Share, rows: slice) -> Callable[..., Any]:
        return functools.partial(running.with_moments, share.group[rows])

    _accumulate(chunked, shares, step, running.joint_moments, totals)


def _accumulate(
    chunked: Chunked,
    shares: list[_Share],
    step: Callable[[_Share, slice], Callable[..., Any]],
    combine: Callable[[Floats, Floats], Floats],
    totals: dict[Hashable, Floats],
) -> None:
    merge = functools.partial(running.merged, combine)

    def errands() -> Iterator[Errand]:
        for share in shares:
            for run in chunked.runs(share.chunks(chunked.rows)):
                steps = {at: step(share, chunked.rows[at]) for at in run}
                groups = np.unique(
                    share.group[chunked.rows[run[0]].start : chunked.rows[run[-1]].stop]
                )
                folds = [Fold(part, run, steps.__getitem__, merge, dict) for part in share.parts]
                yield Errand(folds, 40 * groups.size * share.cells)

    for part, held in chunked.results(errands(), 0.125 * _MEMORY):
        total = totals[part.name]
        for g, sums in held.items():
            total[:, g, part.cells] = combine(total[:, g, part.cells], sums)


def _divided(share: _Share, quantiles: int) -> Iterator[tuple[_Share, bool]]:
    """Shares that fit in memory, each with True if its values do, and False if only histograms do.

    Every cut across the cells computes their chunks once more, and so does every pass.
    """
    own = share.group[share.group >= 0]
    labels = np.unique(own)
    values = 8 * own.size * share.cells
    histograms = 8 * labels.size * share.cells * 2 * quantiles * (running.BINS + 1)
    if values <= _MEMORY:
        yield share, True
    elif (
        labels.size > 1 and (np.diff(own) >= 0).all()
    ):  # a series, whose halves need few chunks in common
        later = share.group >= labels[labels.size // 2]
        for half in (~later, later):
            yield from _divided(share._replace(group=np.where(half, share.group, -1)), quantiles)
    elif share.cells == 1 or (histograms <= 0.5 * _MEMORY and values > (1 + _PASSES) * _MEMORY):
        yield share, False
    else:
        for parts in _halves(share):
            yield from _divided(share._replace(parts=parts), quantiles)


def _halves(share: _Share) -> tuple[list[Part], list[Part]]:
    first, second, room = [], [], share.cells // 2
    for part in share.parts:
        cut = min(room, part.cells.size)
        room -= cut
        first += [part._replace(cells=part.cells[:cut])] if cut else []
        if cut < part.cells.size:
            second.append(part._replace(cells=part.cells[cut:], first=part.first + cut))
    return first, second


def _sorting(chunked: Chunked, share: _Share, quantiles: Floats) -> Errand:
    def step(at: int) -> Callable[..., Any]:
        return functools.partial(running.with_values, share.group[chunked.rows[at]])

    merge = functools.partial(running.merged, list.__add__)
    finish = functools.partial(running.by_sorting, quantiles)
    folds = [Fold(part, share.chunks(chunked.rows), step, merge, finish) for part in share.parts]
    return Errand(folds, 8 * int(np.count_nonzero(share.group >= 0)) * share.cells)


def _search(
    chunked: Chunked,
    share: _Share,
    totals: dict[Hashable, Floats],
    quantiles: Floats,
    found: dict[Hashable, Floats],
) -> None:
    """Put quantiles from histograms in `found`, for a share whose moments are in `totals`."""
    labels = np.unique(share.group[share.group >= 0])
    group = np.where(share.group < 0, -1, np.searchsorted(labels, share.group))
    searches, weights = {}, {}
    for part in share.parts:
        count, _, _, low, high = totals[part.name][:, labels[:, None], part.cells]
        ranks, weights[part.name] = running.neighbouring_ranks(count, quantiles)
        low, high = np.where(count > 0, (low, high), np.nan)
        searches[part.name] = running.RankSearch(low, high, ranks)

    def step(search: running.RankSearch, at: int) -> Callable[..., Any]:
        own = group[chunked.rows[at]]
        present = np.unique(own[own >= 0])
        return functools.partial(
            running.with_counts, own, search.low[present], search.width[present]
        )

    merge = functools.partial(running.merged, np.add)
    for _ in range(_PASSES):
        counts: dict[Hashable, running.Held] = {name: {} for name in searches}
        for run in chunked.runs(share.chunks(chunked.rows)):
            folds = [
                Fold(part, run, functools.partial(step, searches[part.name]), merge, dict)
                for part in share.parts
            ]
            for part, held in chunked.results([Errand(folds, 0)], _MEMORY):
                counts[part.name] = merge(counts[part.name], held)
        for name, search in searches.items():
            search.narrow(counts[name])
    for part in share.parts:
        values = running.between(searches[part.name].ranked(), weights[part.name])
        found[part.name][labels[:, None], part.cells] = values
