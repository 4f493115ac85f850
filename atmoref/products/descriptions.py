"""Telling values that atmoref made from those that a user has derived from them.

xarray hands a variable's attributes on to a difference or a mean, which they do not describe. It
hands on the encoding only where the values stay as they are, so our mark is kept there.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import xarray as xr

from atmoref.products.variables import ALL_TERMS

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
TITLE = "Atmospheric refraction and delay"
DERIVED_FROM = "Derived from: "  # before the original's title

_MARK = "atmoref_made"
_OUR_TITLES = re.compile(
    rf"{TITLE}|Correction of an observation.*|"
    r"Statistics (by|of each) \w+|Trends a decade|Sensitivities"
)
_TERM_NAMES = "|".join(re.escape(term.long_name) for term in ALL_TERMS.values())
_OUR_NAMES = re.compile(
    r"((number of values|mean|standard deviation|minimum|maximum|quantiles|trend|phase) of )*"
    rf"({_TERM_NAMES}|reasons to doubt .*|atmospheric .* minus that at .*"
    r"|\w+ minus the (ray trace's|applied delay)"
    r"|derivative of \w+ by .*|excess path that was already applied)"
)
_OF_THE_ORIGINAL = ("comment", "standard_name", "flag_masks", "flag_values", "flag_meanings")


def marked(result: Labelled) -> Labelled:
    """`result`, with its variables marked in place as ours."""
    for variable in [result] if isinstance(result, xr.DataArray) else result.data_vars.values():
        variable.variable.encoding = {**variable.encoding, _MARK: True}
    return result


def is_derived(variable: xr.DataArray) -> bool:
    """True if it bears our description, but has been computed with. A file's values have not."""
    untouched = {_MARK, "dtype"} & variable.encoding.keys()
    return not untouched and bool(_OUR_NAMES.fullmatch(str(variable.attrs.get("long_name"))))


def truly_described(dataset: xr.Dataset) -> xr.Dataset:
    """A copy in which what is derived says so. Names that the user has given stay."""
    dataset = dataset.copy(deep=False)
    own = ["flag"] if "pressure" in dataset else []  # screened weather's, which bears no mark
    derived = [name for name, values in dataset.items() if name not in own and is_derived(values)]
    for name in derived:
        attrs = dataset[name].attrs
        dataset.variables[name].attrs = {
            **{key: value for key, value in attrs.items() if key not in _OF_THE_ORIGINAL},
            "long_name": f"quantity derived from {attrs['long_name']}",
        }
    if derived and _OUR_TITLES.fullmatch(str(dataset.attrs.get("title"))):
        dataset.attrs["title"] = DERIVED_FROM + dataset.attrs["title"]
    if derived:
        dataset.attrs["atmoref_derived"] = (
            f"{', '.join(map(str, derived))}: computed from a product's values. The settings here "
            "are that product's, and so are the units unless they were set anew."
        )
    return dataset


def as_original(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes before `truly_described`, by which an archive knows its settings."""
    original = {key: value for key, value in attrs.items() if key != "atmoref_derived"}
    if "title" in original:
        original["title"] = str(original["title"]).removeprefix(DERIVED_FROM)
    return original
