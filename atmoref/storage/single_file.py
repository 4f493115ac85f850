"""Writing one product file, whole or not at all."""

import datetime
import os
import shutil
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmoref._version import __version__
from atmoref.inputs.weather.plausibility import nothing_usable
from atmoref.products.blocks import Block, computed_blocks
from atmoref.products.recipe import Recipe
from atmoref.storage.atomic import atomically, parts_of, sweep
from atmoref.storage.checksums import Checksums
from atmoref.storage.report import WriteReport, describe_size
from atmoref.storage.writers.csv_writer import write_csv
from atmoref.storage.writers.netcdf_writer import Storage, is_streamed, write_netcdf
from atmoref.storage.writers.zarr_writer import write_zarr

_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S%z"


@dataclass(frozen=True, kw_only=True)
class FileTask:
    """All that a thread or a worker needs to write one file."""

    product: xr.Dataset  # with a recipe, its variables give only the layout
    recipe: Recipe | None
    path: Path
    storage: Storage
    overwrite: bool
    aside: Path | None = None  # where to keep the file that it replaces
    may_be_empty: bool = False  # of usable samples, as one period of many may


def write_file(
    task: FileTask, scheduler: Any = None, on_block: Callable[[int], Any] = int
) -> WriteReport:
    """`on_block` is told the size of each block written, and may raise to stop the write."""
    product, path, storage = task.product, task.path, task.storage
    report, checksum = WriteReport(), Checksums(product)

    def noted(blocks: Iterator[Block]) -> Iterator[Block]:
        for name, where, values in _marking_failures(blocks):
            if name != "flag" or "flag_masks" in product[name].attrs:  # a derived one means nothing
                report.note_block(name, values)
            values = values.astype(storage.dtype_of(product, name), copy=False)
            checksum.add(name, where, values)
            yield Block(name, where, values)
            on_block(values.nbytes)

    # An even second that is past, which every file system can keep and no later change can give
    stamp = (int(datetime.datetime.now(datetime.UTC).timestamp()) - 2) // 2 * 2
    now = datetime.datetime.fromtimestamp(stamp, datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    history = f"{product.attrs.get('history', '')}\n{now} written by atmoref {__version__}".strip()
    product = product.assign_attrs(history=history)
    sweep(path.parent, {path.name})
    with (
        atomically(path, overwrite=task.overwrite, aside=task.aside) as temporary,
        closing(_blocks(task, scheduler)) as blocks,
    ):
        writer = write_zarr if storage.format == "zarr" else write_netcdf
        try:
            if storage.format == "csv":
                write_csv(_gathered(product, noted(blocks)), temporary)
            else:
                writer(product, noted(blocks), temporary, storage, checksum.attrs)
        except _NotComputedError as failure:
            raise failure.args[0] from None
        except (OSError, RuntimeError) as error:
            free = describe_size(shutil.disk_usage(path.parent).free)
            raise OSError(
                f"{path} could not be written ({error}). The disk has {free} of space free; it may "
                "be full, or a quota or size limit reached. Files that were finished are whole."
            ) from error
        if report.samples and not report.usable and not task.may_be_empty:
            raise nothing_usable(report.flags)
        for part in parts_of(temporary):
            os.utime(part, (stamp, stamp))
        report.written, report.size = [path], size_on_disk(temporary)
    report.set_aside = [task.aside] if task.aside else []
    return report


class _NotComputedError(Exception):
    """Carries a failure of the inputs or the cluster past the handler that blames the disk."""


def _marking_failures(blocks: Iterator[Block]) -> Iterator[Block]:
    try:
        yield from blocks
    except (OSError, RuntimeError) as error:
        raise _NotComputedError(error) from error


def _gathered(product: xr.Dataset, blocks: Iterator[Block]) -> xr.Dataset:
    arrays: dict[Hashable, np.ndarray] = {}
    for name, where, values in blocks:
        arrays.setdefault(name, np.empty(product[name].shape, values.dtype))[where] = values
    return product.assign({name: product[name].variable.copy(data=v) for name, v in arrays.items()})


def _blocks(task: FileTask, scheduler: Any) -> Generator[Block, None, None]:
    product = task.product
    streamed = {name: v for name, v in product.variables.items() if is_streamed(product, name)}
    remade = list(product.data_vars) if task.recipe else []
    yield from computed_blocks({n: v for n, v in streamed.items() if n not in remade}, scheduler)
    for start, part in task.recipe.windows() if task.recipe else ():
        terms = part.terms()
        for name, (rows, *rest), values in computed_blocks(
            {n: terms[str(n)] for n in remade}, scheduler
        ):
            yield Block(name, (slice(start + rows.start, start + rows.stop), *rest), values)


def size_on_disk(path: Path) -> int:
    return sum(part.stat().st_size for part in parts_of(path) if part.is_file())


def changed_at(path: Path) -> int:
    """The last change to any part, by the clock that no program can set back."""
    return max(part.stat().st_ctime_ns for part in parts_of(path))


def untouched_since_written(path: Path, attrs: Mapping[Any, Any]) -> bool:
    """True if the file's time of modification is still the one in its history."""
    history = str(attrs.get("history"))
    try:
        written = datetime.datetime.strptime(history.splitlines()[-1].split()[0], _TIME_FORMAT)
    except (IndexError, ValueError):
        return False
    return all(part.stat().st_mtime == written.timestamp() for part in parts_of(path))
