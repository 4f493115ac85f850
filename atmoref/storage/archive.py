"""An archive: a folder with a file for each period, of which a run redoes only what it must."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.products.recipe import Recipe, recipe_of
from atmoref.storage.digests import (
    CHECKSUM,
    FINGERPRINT,
    SETTINGS,
    checksum_of,
    fingerprint,
    settings_digest,
)
from atmoref.storage.headers import opened
from atmoref.storage.netcdf_writer import Storage
from atmoref.storage.opening import open_product
from atmoref.storage.periods import Period, file_name, period_files, periods_of
from atmoref.storage.report import WriteReport
from atmoref.storage.single_file import FileTask, untouched_since_written, write_file


class State(enum.Enum):
    CURRENT = "current"
    MISSING = "missing"
    DAMAGED = "damaged"
    OUT_OF_DATE = "out of date"


@dataclass(frozen=True)
class PlannedFile:
    path: Path
    period: Period
    state: State
    size: int  # bytes of values, before any compression


def state_of(path: Path, expected: str) -> State:
    """How the file at `path` stands to the fingerprint that it should have."""
    if not path.exists():
        return State.MISSING
    try:
        with opened(path) as (attrs, _):
            pass
    except InputError:
        return State.DAMAGED
    if attrs.get(FINGERPRINT) != expected:
        return State.OUT_OF_DATE
    # Reading every value back costs as much as making it, so only a file that changed is checked.
    if untouched_since_written(path, str(attrs.get("history"))):
        return State.CURRENT
    try:
        with open_product(path) as product:
            return State.CURRENT if checksum_of(product) == attrs.get(CHECKSUM) else State.DAMAGED
    except (OSError, RuntimeError, ValueError, OverflowError):
        return State.DAMAGED


class Archive:
    """One product, as it is to stand in one folder."""

    def __init__(self, product: xr.Dataset, folder: Path, split: str, storage: Storage) -> None:
        self.folder, self.storage = folder, storage
        recipe = recipe_of(product)
        self._read = None if recipe is None else recipe.reader()
        self.periods = list(periods_of(product, split))
        self.settings = settings_digest(product, storage.dtype)
        self.row_size = storage.size_of(product) / product.sizes["time"]
        self._fingerprints: dict[str, str] = {}
        self.product = product
        if recipe is not None:  # only the layout is needed, so the task graph can go
            hollow = {
                n: v.variable.copy(data=da.zeros(v.shape, dtype=v.dtype, chunks=-1))
                for n, v in product.items()
            }
            self.product = product.assign(hollow).drop_encoding()

    def plan(self, shard: tuple[int, int] | None) -> list[PlannedFile]:
        """The files of this shard, and the state of each."""
        index, count = shard or (0, 1)
        planned = []
        for period in self.periods:
            if (period.number - index) % count == 0:
                path = self.folder / file_name(period.label, self.storage.format)
                state = (
                    state_of(path, self._fingerprint(period)) if path.exists() else State.MISSING
                )
                size = round(self.row_size * (period.rows.stop - period.rows.start))
                planned.append(PlannedFile(path, period, state, size))
        self._check_other_files()
        return planned

    def tasks(self, files: list[PlannedFile]) -> Iterator[FileTask]:
        """Made one at a time, since each holds its period's weather."""
        for file in files:
            part, recipe = self._part(file.period)
            marks = {
                SETTINGS: self.settings,
                FINGERPRINT: self._fingerprint(file.period, (part, recipe)),
            }
            replace = file.state is not State.MISSING
            yield FileTask(
                product=part.assign_attrs(marks),
                recipe=recipe,
                path=file.path,
                storage=self.storage,
                overwrite=replace,
                may_be_empty=True,
            )

    def _part(self, period: Period) -> tuple[xr.Dataset, Recipe | None]:
        recipe = None if self._read is None else self._read(period.rows)
        return self.product.isel(time=period.rows), recipe

    def _fingerprint(
        self, period: Period, part: tuple[xr.Dataset, Recipe | None] | None = None
    ) -> str:
        if period.label not in self._fingerprints:
            stored = f"{self.settings} compressed={self.storage.compress}"
            self._fingerprints[period.label] = fingerprint(*(part or self._part(period)), stored)
        return self._fingerprints[period.label]

    def _check_other_files(self) -> None:
        ours = {file_name(period.label, self.storage.format) for period in self.periods}
        others = [path for path in period_files(self.folder) if path.name not in ours]
        for path in others:
            if len(path.name) != len(next(iter(ours))):
                raise InputError(
                    f"{self.folder} holds an archive with another split or format ({path.name}). "
                    "Choose another folder."
                )
        for path in others[:1] + others[1:][-1:]:
            try:
                with opened(path) as (attrs, _):
                    mixed = attrs.get(SETTINGS) != self.settings
            except InputError:
                continue
            if mixed:
                warn(
                    f"{path} is outside this run and has other settings, so the folder will not "
                    "open as one product."
                )
                return


def write_period(task: FileTask, scheduler: Any, **options: Any) -> WriteReport:
    """Write one period. Another run, or an earlier try of this task, may have got there first."""
    expected = task.product.attrs[FINGERPRINT]
    try:
        if state_of(task.path, expected) is not State.CURRENT:
            return write_file(task, scheduler, **options)
    except (InputError, OSError):
        if state_of(task.path, expected) is not State.CURRENT:
            raise
    return WriteReport(kept=[task.path])
