"""Reading radiosonde files, whatever their format."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import ModuleType

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose
from atmoref.files.source import PathLike, Source, describe_options, find_sources, reading
from atmoref.inputs.arguments import Site
from atmoref.inputs.positions import SEA_LEVEL
from atmoref.inputs.weather.dataset import DERIVED, standard_weather
from atmoref.physics.constants import ZERO_CELSIUS
from atmoref.physics.profiles.sounding import hypsometric_heights
from atmoref.readers.placing import at_station, in_other_datum, with_position
from atmoref.readers.profiles.ascent import Ascent
from atmoref.readers.profiles.formats import arm, igra, spc, wyoming

SOUNDING_FORMATS: dict[str, ModuleType] = {
    "arm_sonde": arm,
    "igra": igra,
    "spc": spc,
    "wyoming": wyoming,
}


def read_sounding(
    path: PathLike | Iterable[PathLike],
    *,
    station: Site | Mapping[str, Site] | None = None,
    geoid_height: float | None = None,
    format: str | None = None,
) -> xr.Dataset:
    """Read one station's radiosonde ascents as weather on (time, level), with ``level_height``.

    It reads University of Wyoming text, SPC text, IGRA 2 and ARM NetCDF, from a path, a glob or a
    list. Shorter ascents are padded with NaN. Heights are above sea level, and are converted from
    geopotential ones as soon as the latitude is known.

    `station`, `geoid_height` and `format` are as in `read_weather`. A new height for the station
    moves every level with it. SPC files seldom give a position, so give them `station`.
    """
    sources = find_sources(path)
    ascents: list[Ascent] = []
    formats = [format or sounding_format_of(source) for source in sources]
    for source, name in zip(sources, formats, strict=True):
        with reading(source):
            if name is None:
                raise InputError(
                    f"It is not a sounding in a known format: {', '.join(SOUNDING_FORMATS)}."
                )
            own = choose("sounding format", name, SOUNDING_FORMATS).read(source)
            if not any(np.isfinite(ascent.pressure + ascent.celsius).any() for ascent in own):
                raise InputError("It has no level with both pressure and temperature.")
            with_position(xr.Dataset(), own[-1].position)  # which checks it
            ascents += own
    try:
        weather = _as_dataset(ascents)
    except InputError as error:
        raise InputError(f"{sources[0]}: {error}") from None
    weather.attrs |= {
        "source_files": "\n".join(str(source.path.resolve()) for source in sources),
        "source_format": ", ".join(dict.fromkeys(map(str, formats))),
        "read_options": describe_options(station=station, geoid_height=geoid_height),
    }
    weather = standard_weather(weather if station is None else at_station(weather, station))
    return weather if geoid_height is None else in_other_datum(weather, geoid_height)


def sounding_format_of(source: Source) -> str | None:
    with reading(source):
        return next(
            (name for name, module in SOUNDING_FORMATS.items() if module.recognises(source)), None
        )


def _as_dataset(ascents: list[Ascent]) -> xr.Dataset:
    names = {ascent.station for ascent in ascents} - {""}
    places = np.array(
        [[a.position.get(key, np.nan) for key in ("latitude", "longitude")] for a in ascents]
    )
    if len(names) > 1 or (np.fmax.reduce(places) - np.fmin.reduce(places) > 0.5).any():
        raise InputError("The soundings are from several stations. Read one station at a time.")
    # Of ascents that share a time, the one with the most levels stays.
    ranked = sorted(
        enumerate(ascents), key=lambda pair: (np.isfinite(pair[1].celsius).sum(), -pair[0])
    )
    by_time = {ascent.time: ascent for _, ascent in ranked}
    kept = [by_time[time] for time in sorted(by_time)]
    levels = np.full((4, len(kept), max(ascent.pressure.size for ascent in kept)), np.nan)
    for i, ascent in enumerate(kept):
        levels[:, i, : ascent.pressure.size] = (
            ascent.pressure,
            ascent.celsius,
            ascent.humidity,
            ascent.height,
        )
    units = {
        "pressure": "hPa",
        "temperature": "degC",
        "relative_humidity": "%",
        "level_height": "m",
    }
    weather = xr.Dataset(
        {
            name: (("time", "level"), values, {"units": unit, "source_units": unit})
            for (name, unit), values in zip(units.items(), levels, strict=True)
        },
        {"time": np.array([ascent.time for ascent in kept], "datetime64[ns]")},
        {
            "station": "".join(names),
            "time_source": "the ascent's time, UTC",
            "rows_read": len(ascents),
        },
    )
    weather["level_height"].attrs["standard_name"] = "geopotential_height"
    derived = np.concatenate([np.isfinite(a.dew_point)[np.isfinite(a.humidity)] for a in kept])
    if derived.any():
        weather["relative_humidity"].attrs[DERIVED] = "all" if derived.all() else "some"
    grounds = [ground for ascent in kept if np.isfinite(ground := _ground(ascent))]
    position = ({"height": float(np.median(grounds))} if grounds else {}) | kept[-1].position
    return with_position(weather, position, SEA_LEVEL)


def _ground(ascent: Ascent) -> float:
    """The height of the lowest level that has a temperature: those below ground have none."""
    measured = np.flatnonzero((ascent.pressure > 0.0) & np.isfinite(ascent.celsius))
    measured = measured[np.argsort(-ascent.pressure[measured], kind="stable")]
    if not measured.size:
        return np.nan
    temperature = ascent.celsius[measured] + ZERO_CELSIUS
    return float(
        hypsometric_heights(
            ascent.pressure[measured], temperature, 0.0, ascent.height[measured], np.nan
        )[0]
    )
