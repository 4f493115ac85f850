"""Climate statistics of a product of any size, streamed from its chunks."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from atmoref.analysis import running_statistics
from atmoref.errors import InputError, choose
from atmoref.inputs.timeline import is_dated, with_time_dim
from atmoref.inputs.units import plain_numbers
from atmoref.physics.constants import Floats, Integers
from atmoref.products.blocks import computed_blocks

_GROUPINGS = {
    "month": "month of the year",
    "hour": "hour of the day, UTC",
    "season": "season",
    "year": "year",
}
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])
_LONG_NAMES = {
    "count": "number of values",
    "mean": "mean",
    "std": "standard deviation",
    "min": "minimum",
    "max": "maximum",
    "quantile": "quantiles",
}
_MEMORY = 256e6  # bytes, for values held whole or for histograms
_PASSES = 3  # of histograms, which find a quantile to 128⁻³ of the range


def climatology(
    product: xr.Dataset, by: str = "month", *, quantiles: Sequence[float] = (0.05, 0.5, 0.95)
) -> xr.Dataset:
    """Statistics over time of every term, leaving out NaN, in bounded memory.

    Parameters
    ----------
    product : xarray.Dataset
        From `compute` or `open_product`. Weather serves too. Any calendar will do.
    by : {"month", "hour", "season", "year"}
        The dimension that replaces ``time``. Hours are UTC, and seasons DJF, MAM, JJA and SON.
    quantiles : list of float
        From 0 to 1. With none, one pass over the product is enough.

    Returns
    -------
    xarray.Dataset
        In memory. For ``delay`` it has ``delay_count``, ``delay_mean``, ``delay_std`` (with N in
        the denominator), ``delay_min``, ``delay_max`` and ``delay_quantile``, and so for each term.
        Quantiles are NumPy's default ones: exact if the product is under 256 MB, and otherwise to
        3e-7 of the range, from four passes.

    Examples
    --------
    >>> import atmoref
    >>> weather = atmoref.make_weather(
    ...     pressure=[550, 556, 560],
    ...     temperature=270,
    ...     relative_humidity=20,
    ...     latitude=-23,
    ...     height=5059,
    ...     time=["2026-01-01", "2026-01-02", "2026-07-01"],
    ... )
    >>> atmoref.climatology(weather, by="season").pressure_mean.values
    array([553., 560.])
    """
    long_name = choose("grouping", by, _GROUPINGS)
    levels = np.atleast_1d(plain_numbers(() if quantiles is None else quantiles, "1", "quantiles"))
    if levels.ndim > 1 or not ((levels >= 0.0) & (levels <= 1.0)).all():
        raise InputError(f"quantiles is {quantiles!r}. Give numbers from 0 to 1.")
    product = with_time_dim(product)
    if not isinstance(product, xr.Dataset) or not is_dated(product):
        raise InputError("climatology() takes a Dataset along `time`, with dates.")
    if by in product.variables:
        raise InputError(f"The product already has a {by!r}. Rename it.")
    keys = getattr(product["time"].dt, "month" if by == "season" else by).to_numpy()
    labels, group = np.unique(keys % 12 // 3 if by == "season" else keys, return_inverse=True)

    terms = {
        name: term.variable.transpose("time", ...)
        for name, term in product.items()
        if "time" in term.dims and term.dtype.kind == "f" and not str(name).startswith("station_")
    }
    result = product.drop_dims("time")[[]].assign_coords(product.drop_dims("time").coords)
    result.coords[by] = (
        by,
        _SEASONS[labels] if by == "season" else labels,
        {"long_name": long_name},
    )
    if levels.size:
        result.coords["quantile"] = ("quantile", levels, {"long_name": "quantile", "units": "1"})
    for name, found in _summarise(terms, group, levels).items():
        attrs = terms[name].attrs
        for statistic, values in found.items():
            dims = (by, *terms[name].dims[1:], *(["quantile"] if statistic == "quantile" else []))
            described = {"long_name": f"{_LONG_NAMES[statistic]} of {attrs.get('long_name', name)}"}
            units = "1" if statistic == "count" else attrs.get("units")
            data = values.astype(np.int64) if statistic == "count" else values
            result[f"{name}_{statistic}"] = (
                dims,
                data,
                described | ({"units": units} if units else {}),
            )
    result.encoding = {key: value for key, value in product.encoding.items() if key == "source"}
    first, last = (str(time)[:19] for time in product["time"].to_numpy()[[0, -1]])
    return result.assign_attrs(
        title=f"Statistics by {by}", time_coverage_start=first, time_coverage_end=last
    )


Terms = dict[Hashable, xr.Variable]


def _summarise(terms: Terms, group: Integers, levels: Floats) -> dict[Hashable, dict[str, Any]]:
    """Each term's statistics. What needs too much memory at once is halved."""
    groups = int(group.max()) + 1
    whole = sum(8 * term.size for term in terms.values()) <= _MEMORY
    per_cell = 8 * groups * (5 + 2 * levels.size * (running_statistics.BINS + 4))
    cells = sum(math.prod(term.shape[1:]) for term in terms.values())
    if whole or cells * per_cell <= _MEMORY or cells == 1:
        return _summarise_at_once(terms, group, levels, whole)
    if len(terms) > 1:
        return {name: _summarise({name: term}, group, levels)[name] for name, term in terms.items()}
    ((name, term),) = terms.items()
    axis = next(axis for axis in range(1, term.ndim) if term.shape[axis] > 1)
    middle = term.shape[axis] // 2
    halves = [
        _summarise({name: term.isel({term.dims[axis]: half})}, group, levels)[name]
        for half in (slice(middle), slice(middle, None))
    ]
    return {name: {key: np.concatenate([half[key] for half in halves], axis) for key in halves[0]}}


def _summarise_at_once(
    terms: Terms, group: Integers, levels: Floats, whole: bool
) -> dict[Hashable, dict[str, Any]]:
    if whole:
        terms = dict(xr.Dataset(terms).compute().variables)
    terms = {name: _whole_across_cells(term) for name, term in terms.items()}

    def blocks() -> Iterator[tuple[Hashable, Floats, Integers]]:
        for name, (rows, *_), values in computed_blocks(terms):
            yield name, values.astype(np.float64, copy=False).reshape(len(values), -1), group[rows]

    groups = int(group.max()) + 1
    moments = {
        name: running_statistics.Moments(groups, math.prod(t.shape[1:]))
        for name, t in terms.items()
    }
    for name, values, own in blocks():
        moments[name].add(values, own)
    results = {name: sums.results() for name, sums in moments.items()}

    if levels.size:
        wanted = {
            name: running_statistics.neighbouring_ranks(r["count"], levels)
            for name, r in results.items()
        }
        if whole:
            ranked = {
                n: running_statistics.ranked_by_sorting(v, own, wanted[n][0])
                for n, v, own in blocks()
            }
        else:
            searches = {
                n: running_statistics.RankSearch(r["min"], r["max"], wanted[n][0])
                for n, r in results.items()
            }
            for _ in range(_PASSES):
                for name, values, own in blocks():
                    searches[name].add(values, own)
                for search in searches.values():
                    search.narrow()
            ranked = {name: search.ranked() for name, search in searches.items()}
        for name, result in results.items():
            result["quantile"] = running_statistics.between(ranked[name], wanted[name][1])
    return {
        name: {
            key: v.reshape(groups, *terms[name].shape[1:], *v.shape[2:])
            for key, v in result.items()
        }
        for name, result in results.items()
    }


def _whole_across_cells(term: xr.Variable) -> xr.Variable:
    """A term in chunks along time alone, and small ones."""
    rows = max(1, int(_MEMORY / 16 / 8) // math.prod(term.shape[1:]))
    if term.chunks is None and len(term) <= 16 * rows:
        return term
    if (
        term.chunks is not None
        and all(len(c) == 1 for c in term.chunks[1:])
        and max(term.chunks[0]) <= rows
    ):
        return term
    return term.chunk({dim: rows if dim == "time" else -1 for dim in term.dims})
