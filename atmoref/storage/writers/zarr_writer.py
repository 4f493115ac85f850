"""A product as a Zarr store, streamed a block at a time."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmoref.inputs.chunks import CHUNK_CELLS, chunk_sizes
from atmoref.products.blocks import Block
from atmoref.storage.writers.netcdf_writer import (
    Storage,
    cf_skeleton,
    is_streamed,
    orphan_coordinates,
    streamed_attrs,
)


def write_zarr(
    product: xr.Dataset,
    blocks: Iterable[Block],
    path: Path,
    storage: Storage,
    last_attrs: Callable[[Any], dict[str, str]],
) -> None:
    import numcodecs
    import zarr

    skeleton = cf_skeleton(product)
    for variable in skeleton.variables.values():
        if variable.encoding.get("dtype") == "S1":  # Zarr has text of its own
            del variable.encoding["dtype"]
    # Format 2, since format 3 has yet to settle how it stores text.
    skeleton.to_zarr(path, zarr_format=2, consolidated=False)
    group = zarr.open_group(path, mode="r+")
    arrays: dict[Any, Any] = {}
    for name, variable in product.variables.items():
        if is_streamed(product, name):
            attrs = {
                key: np.asarray(value).tolist()
                for key, value in streamed_attrs(product, name).items()
            }
            dtype = storage.dtype_of(product, name)
            arrays[name] = group.create_array(
                str(name),
                shape=variable.shape,
                dtype=dtype,
                chunks=tuple(chunk_sizes(variable.sizes, CHUNK_CELLS).values()),
                compressors=numcodecs.Blosc("zstd", 1) if storage.compress else None,
                fill_value=np.nan if dtype.kind == "f" else None,
                attributes={**attrs, "_ARRAY_DIMENSIONS": list(map(str, variable.dims))},
                config={"write_empty_chunks": True},
            )
    for name, where, values in blocks:
        arrays[name][where] = values
    group.attrs.update({**orphan_coordinates(product), **last_attrs(group)})
    zarr.consolidate_metadata(path)
