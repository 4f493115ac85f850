"""From an observation to its correction: the new delay minus the one that was applied."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import AbsentError, InputError, choose, collecting_warnings, first_few, warn
from atmoref.files.source import PathLike, Source, describe_files, find_source, reading
from atmoref.inputs.antennas import standard_antennas
from atmoref.inputs.arguments import Antennas, Data, Duration, Numbers
from atmoref.inputs.scans import places_in, standard_scans, track_scans, who_observes
from atmoref.inputs.timeline import microseconds
from atmoref.inputs.weather.dataset import MEASUREMENTS
from atmoref.observations.applied import Applied, Rows, applied_delay
from atmoref.observations.weather import weather_on_track
from atmoref.physics.flags import Flag
from atmoref.physics.profiles.atmosphere import Atmosphere
from atmoref.products.array_product import compute
from atmoref.products.descriptions import marked
from atmoref.readers.antennas.defaults import WITH_ANTENNAS
from atmoref.readers.antennas.reading import read_antennas
from atmoref.readers.containers.fits_idi import opened
from atmoref.readers.containers.ms_tables import window_centres
from atmoref.readers.profiles.reading import read_profiles
from atmoref.readers.scans.reading import read_scans, scan_format_of
from atmoref.readers.weather.reading import read_weather

Given = xr.Dataset | PathLike | Iterable[PathLike]  # a Dataset, or the files to read it from

_TERMS = ("delay", "delay_uncertainty", "zenith_hydrostatic_delay", "zenith_wet_delay")
_FOR_WEATHER = (
    "Give weather= (--weather), or profiles= (--profiles): a weather model's levels, or GPT3."
)
_FOR_GIVEN_WEATHER = (
    "Check its times, that screening has left any, and its position, which station= (--station) "
    "gives. Or give profiles= (--profiles)."
)


def correct(
    observation: PathLike,
    *,
    weather: Given | Data | None = None,
    profiles: Given | None = None,
    scans: xr.Dataset | PathLike | None = None,
    applied: str | PathLike | xr.Dataset | None = None,
    step: Duration = "10s",
    atmosphere: Atmosphere | None = None,
    frequency: Numbers | None = None,
    antennas: Antennas | Data | PathLike | None = None,
    stations: Mapping[str, str] | str = "common",
    max_gap: Duration = "1h",
) -> xr.Dataset:
    """The correction for an observation: its ray-traced delay minus the delay already applied.

    Give the result to `export` for CASA or AIPS. The observation is only read.

    Parameters
    ----------
    observation : path
        Any file that `read_scans` reads.
    weather, profiles, scans, antennas : Dataset or path, optional
        In place of the observation's own. An antenna with no weather at its own site takes the
        `profiles`; with none, it gets no correction and is named in a warning.
    applied : {"calc", "calc_gmf", "none"}, path or Dataset, optional
        What the correlator applied: CALC's standard weather with Niell's mapping functions or with
        GMF, nothing, a FITS-IDI or DiFX ``.im`` file, or another product along a track. It is
        needed unless the observation records it.
    step : str or timedelta
        The longest interval between rows within a scan.
    atmosphere, frequency : optional
        As in `compute`. ``frequency="observed"`` takes those of a MeasurementSet's windows.
    stations : "common", "nearest" or dict
        As in `compute`, but by default a connected array has one atmosphere.
    max_gap : str or timedelta
        The longest gap in the weather to bridge, and how long its first and last reading are held.

    Returns
    -------
    xarray.Dataset
        In memory, on (time, antenna), with each row's ``scan`` and ``source``. ``delay_correction``
        is ``delay`` minus ``applied_delay``, in metres: positive where the signal came later than
        the correlator assumed, and NaN where there is none. With a frequency, there is
        ``group_delay_correction`` too.
    """
    source = find_source(observation, "an observation")
    format = scan_format_of(source)
    if isinstance(stations, str):
        choose("stations", stations, dict.fromkeys(["common", "nearest"]))
    gap = microseconds(max_gap, "max_gap")
    given_scans = scans is not None
    scans = (
        standard_scans(scans)
        if isinstance(scans, xr.Dataset)
        else read_scans(source.path if scans is None else scans)
    )
    antennas = _antennas(source, format, antennas, scans)
    sky = track_scans(antennas, scans, step=step)
    if not (sky["zenith"] <= 90.0).any():
        raise InputError(
            f"{source}: its sources are below the horizon in every scan. Check the times and "
            "positions."
        )
    before = applied_delay(applied, source, Rows(sky, antennas, scans))

    aloft = profiles if isinstance(profiles, xr.Dataset | None) else read_profiles(profiles)
    surface = _weather(source, format, weather)
    assigned: Mapping[str, str] = {}
    if surface is not None:
        surface, assigned = weather_on_track(surface, antennas, sky["time"].values, stations, gap)
    if (
        surface is None
        or not surface[list(MEASUREMENTS)].to_dataarray().notnull().all("variable").any()
    ):
        problem = f"{source} has no usable weather within {max_gap} of its scans."
        if aloft is None:
            raise InputError(f"{problem} {_FOR_WEATHER if weather is None else _FOR_GIVEN_WEATHER}")
        if weather is not None or surface is not None:
            warn(f"{problem} The profiles serve alone.")
    if isinstance(frequency, str) and frequency == "observed":
        frequency = _observed_frequencies(source, format)
    product = compute(
        surface,
        antennas,
        sky,
        profiles=aloft,
        stations=assigned or None,
        atmosphere=atmosphere,
        frequency=frequency,
        terms=[*_TERMS, *([] if frequency is None else ["group_delay"])],
    ).compute()
    product.encoding = {}
    product = _without_other_sites(product, assigned)
    _name_the_uncorrected(product)
    _warn_of_falling_back(product)
    return marked(_with_correction(product, before, scans)).assign_attrs(
        title="Correction of an observation's atmospheric delay",
        observation_file=describe_files([source]),
        observation_format=format,
        scan_file=scans.attrs.get("source_files", ""),
        station_assignment=stations
        if isinstance(stations, str)
        else product.attrs["station_assignment"],
        reference_date=_reference_date(source, format, scans),
        scans_left_out=_scans_left_out(source, format, scans, given_scans),
        antennas_left_out=_antennas_left_out(scans, antennas),
        rows=product.sizes["time"],
        antennas=product.sizes["antenna"],
    )


def _scans_left_out(source: Source, format: str, scans: xr.Dataset, given: bool) -> str:
    """As JSON, the start and end of each: of sources that move, or that `given` scans miss."""
    spans = json.loads(scans.attrs.get("scans_left_out", "[]"))
    if given and format != "csv":
        with suppress(InputError), collecting_warnings():
            own = read_scans(source.path, format=format)
            start, end = own["start"].values, own["end"].values
            met = (start[:, None] < scans["end"].values) & (end[:, None] > scans["start"].values)
            spans += np.datetime_as_string(np.c_[start, end][~met.any(axis=1)], "ms").tolist()
    return json.dumps(spans)


def _antennas_left_out(scans: xr.Dataset, antennas: xr.Dataset) -> str:
    """As JSON, the codes of those that the scans have and `antennas` lack."""
    if "antenna_code" not in scans.coords:
        return "[]"
    codes = np.delete(
        scans["antenna_code"].values,
        [at for at in places_in(scans, antennas["antenna"].values.tolist()) if at >= 0],
    )
    return json.dumps([code for code in codes.tolist() if re.fullmatch(r"\w+", code)])


def _antennas(source: Source, format: str, given: Any, scans: xr.Dataset) -> xr.Dataset:
    """Those that observe."""
    if given is None and format == "csv":
        raise InputError(
            f"{source} is a table of scans, and lists no antennas. Give antennas= (--antennas)."
        )
    if not isinstance(given, xr.Dataset):
        given = read_antennas(source.path, format=format) if given is None else read_antennas(given)
    antennas = standard_antennas(given)
    observes = who_observes(scans, antennas["antenna"].values.tolist()).any(axis=0)
    return antennas.isel(antenna=observes) if observes.any() else antennas


def _weather(source: Source, format: str, given: Any) -> xr.Dataset | None:
    if given is not None:
        return given if isinstance(given, xr.Dataset) else read_weather(given)
    if format in WITH_ANTENNAS:
        with suppress(AbsentError):
            return read_weather(source.path, format=format)
    return None


def _observed_frequencies(source: Source, format: str) -> np.ndarray:
    if format != "ms":
        raise InputError(
            'frequency="observed" is for a MeasurementSet. Give the frequency, as in 86GHz.'
        )
    with reading(source):
        return np.unique(window_centres(source)[0])


def _reference_date(source: Source, format: str, scans: xr.Dataset) -> str:
    if format == "fits_idi":
        with reading(source), opened(source) as file:
            return str(file.day)
    return scans.attrs.get("reference_date", str(scans["start"].values[0])[:10])


def _without_other_sites(product: xr.Dataset, assigned: Mapping[str, str]) -> xr.Dataset:
    """Profiles are never anchored to distant weather, but the two-layer atmosphere is."""
    distant = (product["flag"] & int(Flag.DISTANT_STATION) != 0) & ~product["antenna"].isin(
        list(assigned)
    )
    if "profiles" in product.attrs or not distant.any():
        return product
    for name in product.data_vars.keys() & {*_TERMS, "group_delay"}:
        product[name] = product[name].where(~distant).assign_attrs(product[name].attrs)
    product["flag"].values[distant.values] |= int(Flag.MISSING_WEATHER)
    return product


def _name_the_uncorrected(product: xr.Dataset) -> None:
    observed = product["zenith"] <= 90.0
    counts = (observed & product["zenith_hydrostatic_delay"].isnull()).sum("time")
    lacking = counts.max([dim for dim in counts.dims if dim != "antenna"]).values
    names = [
        name if count == rows else f"{name} ({count:,} of {rows:,} rows)"
        for name, count, rows in zip(
            product["antenna"].values, lacking, observed.sum("time").values, strict=True
        )
        if count
    ]
    if lacking.sum() == observed.sum():
        raise InputError(
            f"No antenna has weather from its own site, at the times of its scans. {_FOR_WEATHER}"
        )
    if names:
        warn(
            "These antennas have no weather of their own, and get no correction: "
            f"{first_few(names, 30)}. {_FOR_WEATHER}"
        )


def _warn_of_falling_back(product: xr.Dataset) -> None:
    observed, alone = product["zenith"] <= 90.0, product["flag"] & int(Flag.UNANCHORED) != 0
    changing = (observed & alone).any("time") & (observed & ~alone).any("time")
    if changing.any():
        warn(
            "The profiles serve alone for a part of the time, which makes a step of up to "
            f"centimetres, at {first_few(product['antenna'].values[changing.values])}. To bridge "
            "the gap in the weather, give a longer max_gap (--max-gap)."
        )


def _with_correction(product: xr.Dataset, applied: Applied, scans: xr.Dataset) -> xr.Dataset:
    delays = applied.delays
    if "frequency" in delays["delay"].dims and not delays["delay"].indexes["frequency"].equals(
        product.indexes.get("frequency")
    ):
        raise InputError(
            "The applied product has several frequencies. Give the same ones, as frequency= "
            "(--frequency)."
        )
    product["applied_delay"] = delays["delay"].variable
    product["applied_delay"].attrs = {
        "units": "m",
        "long_name": "excess path that was already applied",
    }
    for name in (name for name in ("delay", "group_delay") if name in product):
        correction = product[name].variable - delays.get(name, delays["delay"]).variable
        correction.attrs = {
            "units": "m",
            "long_name": f"{name} minus the applied delay",
            "comment": "Positive where the signal came later than the correlator assumed.",
        }
        product[f"{name}_correction"] = correction
    if "antenna_code" in scans.coords:
        places = np.array(places_in(scans, product["antenna"].values.tolist()))
        codes = np.where(places < 0, "", scans["antenna_code"].values[places])
        product.coords["antenna_code"] = ("antenna", codes, scans["antenna_code"].attrs)
    return product.assign_attrs(applied=applied.description, applied_file=applied.file)
