"""Writing and opening products."""

import datetime
import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import xarray as xr
from tqdm import tqdm

from atmoref._version import __version__
from atmoref.errors import InputError
from atmoref.io.atomic import already_exists, atomically, sweep
from atmoref.io.blocks import Block, computed_blocks
from atmoref.io.datasets import open_lazily
from atmoref.io.netcdf_writer import is_streamed, write_netcdf
from atmoref.io.report import WriteReport
from atmoref.io.source import PathLike, Source, reading
from atmoref.labelled.broadcast import output_chunks
from atmoref.labelled.plausibility import nothing_usable
from atmoref.labelled.product import FORMAT_VERSION


def write(
    product: xr.Dataset,
    path: PathLike,
    *,
    split: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> WriteReport:
    """Compute a product and write it as CF NetCDF-4, in bounded memory.

    The file appears under its name only when it is whole. An existing file is replaced only
    with `overwrite`, and an input never.
    """
    if split is not None:
        raise InputError("split is not built yet.")
    if not isinstance(product, xr.Dataset) or "atmoref_format_version" not in product.attrs:
        raise InputError("write() takes a Dataset from compute(), with its attributes.")
    path = Path(path).expanduser()
    check_destination(product, path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    sweep(path.parent, {path.name})

    report = WriteReport()
    streamed = {n: v for n, v in product.variables.items() if is_streamed(product, n)}
    total = sum(variable.nbytes for variable in streamed.values())

    def noted(blocks: Iterator[Block]) -> Iterator[Block]:
        for name, where, values in blocks:
            report.note_block(name, values)
            yield name, where, values
            bar.update(values.nbytes)

    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    history = f"{product.attrs.get('history', '')}\n{now} written by atmoref {__version__}".strip()
    with (
        tqdm(total=total, unit="B", unit_scale=True, disable=not progress, leave=False) as bar,
        atomically(path, overwrite=overwrite) as temporary,
        closing(computed_blocks(streamed)) as blocks,  # type: ignore[type-var]
    ):
        write_netcdf(product.assign_attrs(history=history), noted(blocks), temporary)
        if report.samples and not report.usable:
            raise nothing_usable(report.flags)
    report.written, report.size = [path], path.stat().st_size
    return report


def check_destination(product: xr.Dataset, path: Path, overwrite: bool) -> None:
    if not path.exists():
        return
    inputs = [product.encoding.get("source", "")]
    for key in ("weather_files", "antenna_files"):
        inputs += str(product.attrs.get(key, "")).split("\n")
    if any(name and os.path.exists(name) and path.samefile(name) for name in inputs):  # noqa: PTH110
        raise InputError(
            f"{path} is an input of this product, and is never replaced. Choose another name."
        )
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the name of a file.")
    if not overwrite:
        raise already_exists(path)


def open_product(path: PathLike) -> xr.Dataset:
    """Open a product file lazily."""
    source = Source(Path(path).expanduser())
    with reading(source):
        product = open_lazily(source)
        version = product.attrs.get("atmoref_format_version")
        if version != FORMAT_VERSION:
            product.close()
            if version is None:
                raise InputError(f"{source} is not an atmoref product.")
            raise InputError(f"{source} has format version {version}. Upgrade atmoref to read it.")
    lazy = product.chunk(output_chunks(product))
    lazy.set_close(product.close)
    return lazy
