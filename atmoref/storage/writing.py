"""`write`: checking where a product is to go, and sending it there."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from tqdm import tqdm

from atmoref.errors import InputError, choose, warn
from atmoref.files.datasets import is_zarr, require_zarr
from atmoref.files.source import PathLike, output_path
from atmoref.products.blocks import thread_count
from atmoref.products.recipe import recipe_of
from atmoref.storage.archive import Archive, PlannedFile, State
from atmoref.storage.atomic import already_exists, sweep
from atmoref.storage.digests import FINGERPRINT, SETTINGS
from atmoref.storage.netcdf_writer import Storage
from atmoref.storage.report import WriteReport, describe_size
from atmoref.storage.scheduling import write_periods
from atmoref.storage.single_file import FileTask, size_on_disk, write_file

_BEST_COMPRESSION = 0.25  # generous: the benchmark shrinks to 0.6


def write(
    product: xr.Dataset,
    path: PathLike,
    *,
    split: str | None = None,
    overwrite: bool = False,
    dtype: DTypeLike | None = None,
    compress: bool = False,
    format: str | None = None,
    shard: tuple[int, int] | None = None,
    progress: bool = False,
) -> WriteReport:
    """Compute a product and write it, in bounded memory. Each file is whole or absent.

    The active Dask scheduler does the work. With `split` and a ``distributed.Client``, each
    worker writes its own periods.

    Parameters
    ----------
    product : xarray.Dataset
        From `compute`, `open_product` or `climatology`.
    path : path
        A file, or with `split` a folder.
    split : {"day", "month", "year"}, optional
        Write a file a period. Periods whose files are current are kept; missing and damaged
        ones are written.
    overwrite : bool
        Replace an existing file, or periods that are out of date. An input is never replaced.
    dtype : {"float64", "float32"}, optional
        float32 halves the size, and rounds a 13 m delay by up to 0.5 µm.
    compress : bool
        Smaller files, several times more slowly.
    format : {"netcdf", "zarr"}, optional
        By default NetCDF-4, or Zarr for a `path` that ends in ``.zarr``.
    shard : (I, N), optional
        With `split`, take every Nth period. I may count from 0 or from 1.
    progress : bool
        Show a progress bar.

    Returns
    -------
    WriteReport
        With the paths ``written`` and ``kept``.

    Raises
    ------
    InputError
        If something would be replaced unasked, if the disk is too small, or if no weather
        sample is plausible.
    """
    plan = plan_write(
        product,
        path,
        split=split,
        overwrite=overwrite,
        dtype=dtype,
        compress=compress,
        format=format,
        shard=shard,
    )
    plan.check()
    return plan.carry_out(progress)


@dataclass
class Plan:
    """What a write would do. Making one changes nothing on disk."""

    product: xr.Dataset
    path: Path
    storage: Storage
    overwrite: bool
    archive: Archive | None
    files: list[PlannedFile]  # of the archive

    @property
    def pending(self) -> list[PlannedFile]:
        return [file for file in self.files if file.state is not State.CURRENT]

    @property
    def size(self) -> int:
        """Bytes to write, before any compression."""
        return (
            sum(file.size for file in self.pending)
            if self.archive
            else self.storage.size_of(self.product)
        )

    @property
    def free(self) -> int:
        return shutil.disk_usage(
            next(p for p in (self.path, *self.path.parents) if p.exists())
        ).free

    def check(self) -> None:
        """Refuse what would replace a file unasked, or cannot fit."""
        stale = [file.path.name for file in self.files if file.state is State.OUT_OF_DATE]
        if stale and not self.overwrite:
            raise InputError(
                f"{len(stale)} file(s) in {self.path} are out of date, from {stale[0]}: their "
                "weather, antennas or settings differ. To replace them, pass overwrite=True "
                "(--overwrite). Current files are kept either way."
            )
        if not self.archive and self.path.exists() and not self.overwrite:
            raise already_exists(self.path)
        # A replaced file gives its space back, but only once the new one is whole.
        freed = sorted(size_on_disk(file.path) for file in self.pending if file.path.exists())
        needed = self.size - sum(freed[: -thread_count()])
        free = describe_size(self.free)
        sizes = f"It needs {describe_size(needed)} of space, and {self.path} has {free} free."
        if needed * (_BEST_COMPRESSION if self.storage.compress else 1.0) > self.free:
            raise InputError(
                f"The product cannot fit. {sizes} Try --dtype float32, or fewer --terms or angles."
            )
        if needed > self.free:
            warn(f"The product fits only if it compresses well. {sizes}")

    def carry_out(self, progress: bool) -> WriteReport:
        recipe = recipe_of(self.product)
        if recipe is not None:
            recipe.check_lazy_weather()
        (self.path if self.archive else self.path.parent).mkdir(parents=True, exist_ok=True)
        units: dict[str, Any] = (
            {"total": len(self.pending), "unit": "file"}
            if self.archive
            else {"total": self.size, "unit": "B", "unit_scale": True}
        )
        with tqdm(disable=not progress, leave=False, **units) as bar:
            if self.archive is None:
                task = FileTask(
                    product=self.product,
                    recipe=recipe,
                    path=self.path,
                    storage=self.storage,
                    overwrite=self.overwrite,
                )
                return write_file(task, on_block=bar.update)
            report = WriteReport(
                kept=[file.path for file in self.files if file.state is State.CURRENT]
            )

            def count(done: WriteReport) -> None:
                report.add(done)
                bar.update()

            write_periods(self.archive.tasks(self.pending), len(self.pending), count)
        sweep(self.path, {file.path.name for file in self.files})
        report.written.sort()
        return report


def plan_write(
    product: xr.Dataset,
    path: PathLike,
    *,
    split: str | None,
    overwrite: bool,
    dtype: Any,
    compress: bool,
    format: str | None,
    shard: tuple[int, int] | None,
) -> Plan:
    """The arguments are those of `write`."""
    if not isinstance(product, xr.Dataset) or "atmoref_format_version" not in product.attrs:
        raise InputError("write() takes a Dataset from compute(), with its attributes.")
    if not product.data_vars or 0 in product.sizes.values():
        raise InputError("The product is empty.")
    path = output_path(path)
    storage = _storage(path, dtype, compress, format)
    product = product.copy(deep=False)
    product.attrs = {
        key: value for key, value in product.attrs.items() if key not in (SETTINGS, FINGERPRINT)
    }
    if split is None:
        if shard is not None:
            raise InputError("shard divides the periods of an archive: give split (--split) too.")
        _refuse_inputs(product, [path])
        if path.exists() and not (is_zarr(path) if storage.format == "zarr" else path.is_file()):
            raise InputError(
                f"{path} is not a {storage.format} file. Name one, or give split (--split) for a "
                "folder."
            )
        return Plan(product, path, storage, overwrite, None, [])

    if path.exists() and (not path.is_dir() or is_zarr(path)):
        raise InputError(f"With split, the output is a folder, but {path} is a file.")
    whole = (
        isinstance(shard, tuple | list)
        and len(shard) == 2
        and all(isinstance(n, int) for n in shard)
    )
    if shard is not None and not (whole and 0 <= shard[0] <= shard[1] > 0):
        raise InputError(
            f"shard is {shard!r}. Give I of N, with I from 1 to N, or from 0 to N - 1."
        )
    archive = Archive(product, path, split, storage)
    plan = Plan(product, path, storage, overwrite, archive, archive.plan(shard))
    _refuse_inputs(product, [path, *(file.path for file in plan.pending)])
    return plan


def _storage(path: Path, dtype: Any, compress: bool, format: str | None) -> Storage:
    format = format or ("zarr" if path.suffix == ".zarr" else "netcdf")
    choose("output format", format, dict.fromkeys(["netcdf", "zarr"]))
    if format == "zarr":
        require_zarr()
    kinds = {"float32": np.float32, "float64": np.float64}
    name = dtype if isinstance(dtype, str | None) else getattr(dtype, "__name__", str(dtype))
    return Storage(
        format,
        name and choose("dtype", "float64" if name == "float" else name, kinds),
        bool(compress),
    )


def _refuse_inputs(product: xr.Dataset, outputs: list[Path]) -> None:
    names = [product.encoding.get("source", "")]
    for key in ("weather_files", "antenna_files", "pointing_file"):
        names += str(product.attrs.get(key, "")).split("\n")
    existing = [path for path in outputs if path.exists()]
    inputs = [Path(name) for name in names if name and existing and Path(name).exists()]
    identities = {(path.stat().st_dev, path.stat().st_ino) for path in inputs}
    for path in existing:
        # A file within an input folder, such as a MeasurementSet, is an input too.
        if any(
            (p.stat().st_dev, p.stat().st_ino) in identities
            for p in (path, *path.resolve().parents)
        ):
            raise InputError(
                f"{path} is an input of this product, and is never replaced. Choose another name."
            )
