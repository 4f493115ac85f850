"""Telling whether a product file is of the same settings, of the same inputs, and undamaged."""

import hashlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from atmoref.inputs.timeline import ticks
from atmoref.products.blocks import computed_blocks
from atmoref.products.recipe import Recipe
from atmoref.storage.netcdf_writer import cf_skeleton, is_streamed

SETTINGS, FINGERPRINT, CHECKSUM = (
    "atmoref_settings_digest",
    "atmoref_fingerprint",
    "atmoref_checksum",
)
# Attributes that say where a product came from, and cannot by themselves change its values
PROVENANCE = (
    "history",
    "source",
    "atmoref_version",
    SETTINGS,
    FINGERPRINT,
    CHECKSUM,
    "weather_files",
    "weather_options",
    "antenna_files",
    "antenna_options",
    "pointing_file",
)


def _bytes_of(value: Any) -> bytes:
    """The same for equal values, whatever their type in memory or in a file."""
    values = np.asarray(value)
    if values.dtype.kind == "M" or (values.size and hasattr(values.flat[0], "calendar")):
        values = ticks(values.ravel())
    elif values.dtype.kind in "fiub":
        values = np.where(np.isnan(values), np.nan, values + 0.0).astype(np.float64)
    else:
        return "\0".join(map(str, values.flat)).encode()
    return values.tobytes()


def _digest(items: Mapping[Any, Any]) -> str:
    digest = hashlib.sha256()
    for key in sorted(items, key=str):
        content = _bytes_of(items[key])
        digest.update(f"{key}:{len(content)}:".encode() + content)
    return digest.hexdigest()[:32]


def settings_digest(product: xr.Dataset, dtype: Any) -> str:
    """Of all that the periods of one archive share: settings, antennas, angles and variables."""
    items = {
        ("attribute", key): value for key, value in product.attrs.items() if key not in PROVENANCE
    }
    for name, variable in product.variables.items():
        if "time" not in variable.dims:
            items["values", name] = variable.values
        if name in product.data_vars:
            stored = dtype if dtype and variable.dtype.kind == "f" else variable.dtype
            described = [variable.attrs.get(key) for key in ("units", "station_names")]
            items["layout", name] = str([variable.dims, str(np.dtype(stored)), described])
    return _digest(items)


def fingerprint(period: xr.Dataset, recipe: Recipe | None, settings: str) -> str:
    """Of the settings and one period's inputs. With no `recipe`, its values stand in for them."""
    items: dict[Hashable, Any] = {"settings": settings}
    items |= {name: c.values for name, c in period.coords.items() if "time" in c.dims}
    if recipe is not None:
        items |= {
            ("input", name): v.values for name, v in {**recipe.weather, **recipe.angles}.items()
        }
        return _digest(items)
    digests = {name: hashlib.sha256() for name in period.data_vars}
    for name, _, values in computed_blocks({name: period[name].variable for name in digests}):
        digests[name].update(_bytes_of(values))
    return _digest(items | {name: digest.hexdigest() for name, digest in digests.items()})


class Checksum:
    """A sum over a product's bits that does not depend on how they are cut into blocks."""

    def __init__(self, product: xr.Dataset) -> None:
        self._total = int(
            _digest({n: v.values for n, v in cf_skeleton(product).variables.items()}), 16
        )

    def add(self, values: np.ndarray) -> None:
        self._total += int(values.view(f"u{values.itemsize}").sum(dtype=np.uint64))

    def __str__(self) -> str:
        return f"{self._total % 2**64:016x}"


def checksum_of(product: xr.Dataset) -> str:
    checksum = Checksum(product)
    streamed = {name: v for name, v in product.variables.items() if is_streamed(product, name)}
    for _, _, values in computed_blocks(streamed):
        checksum.add(values)
    return str(checksum)
