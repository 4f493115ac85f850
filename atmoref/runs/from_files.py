"""The steps of a run in their order: read, screen, interpolate, select, point, compute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.arguments import Angles, Numbers, Position
from atmoref.inputs.time_ranges import select_times
from atmoref.inputs.tracks import track
from atmoref.inputs.weather.interpolation import interpolate_weather
from atmoref.inputs.weather.screening import screen_weather
from atmoref.products.array_product import compute
from atmoref.products.labelling import ModelArguments
from atmoref.products.seconds import to_seconds
from atmoref.readers.pointing import read_pointing
from atmoref.runs.input_files import InputOptions, antennas_from, antennas_with, weather_from
from atmoref.storage.periods import SPLITS

_DEFAULT_ZENITH = range(0, 90, 5)


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Those of ``atmoref run`` that shape the product. None is an option not given."""

    inputs: InputOptions
    models: ModelArguments
    antennas: str | None
    zenith: Sequence[float] | None
    azimuth: Numbers | None
    source: tuple[str, str] | None
    ut1_utc: float | None
    pointing: str | None
    reference: str | Position | None
    terms: Sequence[str] | None
    stations: Mapping[str, str]
    screen: bool
    step: str | None
    max_gap: str | None
    start: str | None
    end: str | None
    split: str | None
    in_seconds: bool

    def __post_init__(self) -> None:
        ways = [way for way in (self.source, self.pointing, self.zenith) if way]
        if len(ways) > 1 or (self.azimuth is not None and (self.source or self.pointing)):
            raise InputError(
                "Give the directions one way: --zenith and --azimuth, --source, or --pointing."
            )
        if self.pointing and self.step:
            raise InputError("--pointing sets the times, so --step does not apply.")
        if self.max_gap and not (self.step or self.pointing):
            raise InputError("--max-gap is for interpolation: give --step or --pointing too.")
        if self.ut1_utc is not None and not self.source:
            raise InputError("--ut1-utc is for --source.")


class Run(NamedTuple):
    weather: xr.Dataset
    product: xr.Dataset


def prepare_run(paths: Sequence[str], options: RunOptions) -> Run:
    antennas = antennas_from(options.antennas, options.inputs) if options.antennas else None
    weather = weather_from(paths, options.inputs, whole_grid=antennas is not None)
    antennas = antennas or antennas_with(weather, options.inputs)
    if options.screen:
        weather = screen_weather(weather)
    pointing = read_pointing(options.pointing, antennas) if options.pointing else None
    times = options.step if pointing is None else pointing["time"]
    if times is not None:
        weather = interpolate_weather(weather, times, max_gap=options.max_gap or "1h")
    # Last, so that a time has the same weather whatever the range
    whole, weather = weather, select_times(weather, options.start, options.end)
    if options.split and weather is not whole:
        _warn_of_cut_periods(whole.indexes["time"], weather.indexes["time"], options.split)

    zenith: Angles = options.zenith or _DEFAULT_ZENITH
    if pointing is not None:
        zenith = pointing.sel(time=weather["time"].to_numpy())
    elif options.source:
        if "time" not in weather.indexes:
            raise InputError("--source needs weather along time.")
        zenith = track(antennas, *options.source, weather["time"], ut1_utc=options.ut1_utc or 0.0)
    product = compute(
        weather,
        antennas,
        zenith,
        azimuth=options.azimuth,
        reference=options.reference,
        stations=options.stations,
        terms=options.terms,
        **options.models,
    )
    return Run(weather, to_seconds(product) if options.in_seconds else product)


def _warn_of_cut_periods(whole: pd.Index, kept: pd.Index, split: str) -> None:
    first = int(whole.searchsorted(kept[0]))
    for inside, outside in ((kept[0], first - 1), (kept[-1], first + len(kept))):
        pattern = SPLITS[split]
        if 0 <= outside < len(whole) and inside.strftime(pattern) == whole[outside].strftime(
            pattern
        ):
            warn(f"The range cuts the {split} of {inside}, so that file holds only a part of it.")
