"""From the options of ``atmoref run`` to its weather and its lazy product."""

import re
from collections.abc import Sequence
from typing import Any

import xarray as xr

import atmoref
from atmoref.cli import inputs
from atmoref.cli.options import model_arguments, number_list, pairs
from atmoref.errors import InputError, choose, warn
from atmoref.inputs.angles import zenith_rate
from atmoref.readers.pointing import read_pointing
from atmoref.storage.periods import SPLITS


def build_product(paths: Sequence[str], options: dict[str, Any]) -> tuple[xr.Dataset, xr.Dataset]:
    _check_combinations(options)
    arguments = model_arguments(options)
    reference = options["reference"]

    antennas = options["antennas"] and inputs.antennas_from(options["antennas"], options)
    weather = inputs.weather_from(paths, options)
    antennas = antennas or inputs.default_antennas(weather, options)
    if options["screen"]:
        weather = atmoref.screen_weather(weather)
    pointing = options["pointing"] and _pointing(options, antennas)
    if pointing or options["step"]:
        times = pointing["time"] if pointing else options["step"]
        weather = atmoref.interpolate_weather(weather, times, max_gap=options["max_gap"] or "1h")
    # Last, so that a time has the same weather whatever the range
    weather = _between(weather, options["start"], options["end"], options["split"])

    zenith: Any = number_list(options["zenith"] or "0:85:5", "--zenith")
    azimuth = options["azimuth"] and number_list(options["azimuth"], "--azimuth")
    if pointing:
        zenith = pointing.sel(time=weather["time"].to_numpy())
    elif options["source"]:
        if "time" not in weather.indexes:
            raise InputError("--source needs weather along time.")
        ra, dec = options["source"]
        zenith = atmoref.track(
            antennas, ra, dec, weather["time"], ut1_utc=options["ut1_utc"] or 0.0
        )
    product = atmoref.compute(
        weather,
        antennas,
        zenith,
        azimuth=azimuth[0] if azimuth and len(azimuth) == 1 else azimuth,
        reference=reference.split(",") if reference and reference.count(",") == 2 else reference,
        stations=pairs(options["assign"], "--assign"),
        terms=options["terms"] and [term.strip() for term in options["terms"].split(",")],
        **arguments,
    )
    if pointing:  # an input, which is never to be replaced
        product.attrs["pointing_file"] = pointing.attrs["source_files"]
    return weather, atmoref.to_seconds(product) if options["delay_units"] == "s" else product


def _check_combinations(options: dict[str, Any]) -> None:
    ways = [name for name in ("source", "pointing", "zenith") if options[name]]
    if len(ways) > 1 or (options["azimuth"] and (options["source"] or options["pointing"])):
        raise InputError(
            "Give the directions one way: --zenith and --azimuth, --source, or --pointing."
        )
    if options["pointing"] and options["step"]:
        raise InputError("--pointing sets the times, so --step does not apply.")
    if options["max_gap"] and not (options["step"] or options["pointing"]):
        raise InputError("--max-gap is for interpolation: give --step or --pointing too.")
    if options["ut1_utc"] is not None and not options["source"]:
        raise InputError("--ut1-utc is for --source.")


def _pointing(options: dict[str, Any], antennas: xr.Dataset) -> xr.Dataset:
    """The table's angles for these antennas, with their rates. One that it lacks gets NaN."""
    pointing = read_pointing(options["pointing"])
    if "antenna" in pointing.dims:
        names = antennas["antenna"].to_numpy().tolist()
        for name in pointing["antenna"].to_numpy().tolist():
            choose(f"antenna in {options['pointing']},", name, dict.fromkeys(names))
        pointing = pointing.reindex(antenna=names)
    return pointing.assign_coords(zenith_rate=zenith_rate(pointing["zenith"]).variable)


def _between(
    series: xr.Dataset, start: str | None, end: str | None, split: str | None
) -> xr.Dataset:
    """The times from `start` to `end`. A date stands for all of its day, month or year."""
    if start is None and end is None:
        return series
    if "time" not in series.indexes:
        raise InputError("--start and --end need weather along time.")
    limits: list[Any] = [
        text and re.sub(r"(Z|\+00:00)$", "", text).replace(" ", "T") for text in (start, end)
    ]
    try:
        if not all(
            re.fullmatch(r"\d{4}(-\d\d(-\d\d(T[\d:.]+)?)?)?", text) for text in limits if text
        ):
            raise ValueError
        rows = range(series.sizes["time"])[series.indexes["time"].slice_indexer(*limits)]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            "--start and --end take UTC dates such as 2026-04, 2026-04-16 or 2026-04-16T12:00."
        ) from None
    times = series.indexes["time"]
    if not rows:
        raise InputError(
            f"No time lies between --start and --end. The times run from {times[0]} to {times[-1]}."
        )
    for inside, outside in ((rows[0], rows[0] - 1), (rows[-1], rows[-1] + 1)):
        if (
            split
            and 0 <= outside < len(times)
            and len({times[i].strftime(SPLITS[split]) for i in (inside, outside)}) == 1
        ):
            warn(
                f"The range cuts the {split} of {times[inside]}, so that file holds only a part of "
                "it."
            )
    return series.isel(time=slice(rows.start, rows.stop))
