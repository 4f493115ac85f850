"""Opening products: one file, or the folder of an archive as one Dataset."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.files.datasets import is_zarr, open_lazily
from atmoref.files.source import PathLike, Source, reading
from atmoref.inputs.chunks import output_chunks
from atmoref.products.array_product import FORMAT_VERSION
from atmoref.storage.digests import CHECKSUM, FINGERPRINT, PROVENANCE, SETTINGS
from atmoref.storage.headers import opened, read_piece
from atmoref.storage.periods import period_files


def open_product(path: PathLike) -> xr.Dataset:
    """Open a product lazily: a NetCDF file, a Zarr store, or a folder with a file a period.

    Raises
    ------
    InputError
        If it is not a product, is damaged, or is a folder whose files differ in their settings.
    """
    path = Path(path).expanduser()
    if path.is_dir() and not is_zarr(path):
        return _open_archive(path)
    product = _open_file(path)
    lazy = product.chunk(output_chunks(product), token=uuid.uuid4().hex)
    lazy.set_close(product.close)
    return lazy


def _open_file(path: Path) -> xr.Dataset:
    source = Source(path)
    with reading(source):
        product = open_lazily(source)
    version = product.attrs.get("atmoref_format_version")
    if version != FORMAT_VERSION:
        product.close()
        if version is None:
            raise InputError(f"{source} is not an atmoref product.")
        raise InputError(f"{source} has format version {version}. Upgrade atmoref to read it.")
    product.attrs.pop(CHECKSUM, None)  # it is the file's, and would be wrong for any part
    product.encoding["source"] = str(path.resolve())
    for variable in product.variables.values():
        variable.encoding.pop("preferred_chunks", None)
    return product


@dataclass(frozen=True)
class _AcrossFiles:
    """One variable of an archive, as an array that opens a file only to read from it."""

    paths: Sequence[Path]
    starts: np.ndarray  # each file's first row
    name: str
    axis: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, where: tuple[slice, ...]) -> np.ndarray:
        start, stop, step = where[self.axis].indices(self.shape[self.axis])
        file = int(np.searchsorted(self.starts, start, side="right")) - 1  # no chunk spans two
        rows = slice(start - self.starts[file], stop - self.starts[file], step)
        return read_piece(
            self.paths[file], self.name, (*where[: self.axis], rows, *where[self.axis + 1 :])
        )


def _open_archive(folder: Path) -> xr.Dataset:
    paths = period_files(folder.resolve())
    if not paths:
        raise InputError(
            f"{folder} holds no product files, which are named like atmoref_2026-01.nc."
        )
    with _open_file(paths[0]) as first:
        times = _times_of(paths)
        lengths = [len(own) for own in times]
        starts = np.cumsum([0, *lengths[:-1]])
        attrs = {key: first["time"].encoding[key] for key in ("units", "calendar")}
        raw = xr.Dataset({"time": ("time", np.concatenate(times), attrs | first["time"].attrs)})
        archive = (
            first.drop_dims("time").load().assign_coords(time=xr.decode_cf(raw)["time"].variable)
        )

        chunks = output_chunks(first, time=max(lengths))
        step = chunks.get("time", max(lengths))
        rows = tuple(min(step, length - at) for length in lengths for at in range(0, length, step))
        for name, variable in first.variables.items():
            if "time" not in variable.dims or name == "time":
                continue
            if variable.dtype.kind not in "fiu":  # text or dates, which need decoding
                archive[name] = xr.Variable.concat(
                    [_loaded(path, str(name)) for path in paths], "time"
                )
                continue
            shape = tuple(
                sum(lengths) if dim == "time" else size for dim, size in variable.sizes.items()
            )
            array = _AcrossFiles(
                paths, starts, str(name), variable.dims.index("time"), shape, variable.dtype
            )
            sizes = tuple(rows if dim == "time" else chunks.get(dim, -1) for dim in variable.dims)
            meta = np.empty((0,) * variable.ndim, variable.dtype)
            data = da.from_array(
                array,
                sizes,
                name=f"archive-{name}-{uuid.uuid4().hex}",
                getitem=_whole_chunk,
                meta=meta,
            )
            archive[name] = xr.Variable(variable.dims, data, variable.attrs)
        archive = archive.set_coords(list(first.coords))[list(first.data_vars)]
    archive.attrs.pop(FINGERPRINT, None)
    archive.encoding = {"source": str(folder.resolve())}
    return archive


def _whole_chunk(array: _AcrossFiles, where: tuple[slice, ...]) -> np.ndarray:
    return array[where]


def _loaded(path: Path, name: str) -> xr.Variable:
    with _open_file(path) as product:
        return product[name].variable.load()


def _times_of(paths: list[Path]) -> list[np.ndarray]:
    """Each file's raw times, once it is seen to belong with the first."""
    times: list[np.ndarray] = []
    first = None
    for path in paths:
        with opened(path) as (attrs, arrays):
            times.append(np.asarray(arrays["time"][:]))
        first = first or attrs
        if attrs.get(SETTINGS) != first.get(SETTINGS) or SETTINGS not in attrs:
            keys = sorted((attrs.keys() | first.keys()) - set(PROVENANCE))
            changed = [key for key in keys if not np.array_equal(attrs.get(key), first.get(key))]  # type: ignore[arg-type]
            raise InputError(
                f"{path.parent} mixes settings: {paths[0].name} and {path.name} differ in "
                f"{', '.join(changed) or 'their antennas, angles, stations or variables'}. Run the "
                "whole archive again with --overwrite."
            )
        if len(times) > 1 and times[-1][0] <= times[-2][-1]:
            raise InputError(
                f"{path} overlaps the file before it in time. A folder holds one archive."
            )
    return times
