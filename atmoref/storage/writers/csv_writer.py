"""A product or its statistics as a table for a spreadsheet: a row for each cell."""

import math
import re
from pathlib import Path

import pandas as pd
import xarray as xr

from atmoref.errors import printable
from atmoref.files.limits import check_count

_MOST_ROWS = 2**20 - 1  # what a spreadsheet holds under a heading
_FORMULA = re.compile(r"\s*[=+\-@]|\t")


def check_fits_a_table(product: xr.Dataset) -> None:
    rows = math.prod(size for dim, size in product.sizes.items() if dim != "quantile")
    check_count("rows for CSV", rows, _MOST_ROWS, "Select a part, or write NetCDF.")


def write_csv(product: xr.Dataset, path: Path) -> None:
    """Headings carry units. Quantiles become columns, such as ``delay_quantile_0.95 (m)``."""
    if "quantile" in product.dims:
        columns = {}
        for name, variable in product.items():
            if "quantile" in variable.dims:
                for i, level in enumerate(product["quantile"].values):
                    columns[f"{name}_{level:g}"] = variable.isel(quantile=i, drop=True)
            else:
                columns[str(name)] = variable
        product = xr.Dataset(columns)
    largest = max(product.data_vars.values(), key=lambda variable: variable.size)
    dims = list(dict.fromkeys([*largest.dims, *product.dims]))
    table = (product if dims else product.expand_dims("row")).to_dataframe(dims or None)
    table = table.reset_index()
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]) and table[name].dtype.kind != "M":
            table[name] = table[name].map(_as_text)
    units = {name: product[name].attrs.get("units", "1") for name in product.variables}
    table.columns = [
        _as_text(name if units.get(name, "1") == "1" else f"{name} ({units[name]})")
        for name in table
    ]
    table.to_csv(path, index=False, encoding="utf-8")


def _as_text(value: object) -> str:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    text = printable(str(value))
    return f"'{text}" if _FORMULA.match(text) else text
