"""An observation's weather, at the times of its track."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.inputs.antennas import reference_point
from atmoref.inputs.datums import WATER_HEIGHTS
from atmoref.inputs.positions import POSITION_UNITS
from atmoref.inputs.timeline import is_dated, ticks, with_time_dim
from atmoref.inputs.weather.common import common_weather, placed_stations
from atmoref.inputs.weather.dataset import WEATHER_VARIABLES, processed, standard_weather
from atmoref.inputs.weather.grids import grid_dims, nearest_cells
from atmoref.inputs.weather.interpolation import interpolate_values, trusted
from atmoref.inputs.weather.plausibility import sample_flags


def weather_on_track(
    weather: xr.Dataset,
    antennas: xr.Dataset,
    times: np.ndarray,
    stations: Mapping[str, str] | str,
    gap: int,
) -> tuple[xr.Dataset | None, Mapping[str, str]]:
    """With the stations that antennas are tied to; or None, if it has nothing near those times."""
    weather = standard_weather(with_time_dim(weather))
    if "level" in weather.dims:
        raise InputError("The weather is a sounding. Give it as profiles (--profiles).")
    if is_dated(weather):
        if weather["time"].dtype.kind != "M":
            raise InputError("The weather's calendar is a climate model's, and no observation's.")
        own, wanted = ticks(weather.indexes["time"]), ticks(times)
        near = np.flatnonzero((own >= wanted[0] - gap) & (own <= wanted[-1] + gap))
        if not near.size:
            return None, {}
        weather = weather.isel(time=near[np.argsort(own[near], kind="stable")])
    elif "time" in weather.dims:
        raise InputError("The weather runs along `time`, but has no dates.")
    reference = reference_point(antennas, None)[0]
    if stations == "common":
        weather, assigned = common_weather(weather, antennas, reference, gap)
    else:
        assigned = {} if isinstance(stations, str) else dict(stations)
        if grid_dims(weather):
            weather = nearest_cells(
                weather, antennas["latitude"].values, antennas["longitude"].values
            )[0]
        weather = placed_stations(weather, antennas, reference, compact=True).compute()
    if set(weather.dims) - {"time", "station"}:
        raise InputError(
            "An observation has one weather, but this is along "
            f"{', '.join(map(str, weather.dims))}. Select one."
        )
    if "time" not in weather.dims:  # one reading, which the user means for all of it
        return weather.drop_vars("time", errors="ignore").assign_coords(time=times), assigned
    return _held(weather, times, gap), assigned


def _held(weather: xr.Dataset, times: np.ndarray, gap: int) -> xr.Dataset:
    """As `interpolate_weather` gives it, but with the first and last readings held."""
    shape = {**weather.sizes}
    shape["time"] = shape.pop("time")  # last
    flags, source = sample_flags(weather).set_dims(shape).values, ticks(weather.indexes["time"])
    kept = [
        name
        for name in (*POSITION_UNITS, *WATER_HEIGHTS.values(), "station")
        if name in weather.coords
    ]
    held = xr.Dataset(
        coords={"time": times} | {name: weather[name].variable for name in kept},
        attrs=weather.attrs,
    )
    for name in WEATHER_VARIABLES.keys() & weather.data_vars.keys():
        values = weather[name].variable.set_dims(shape).values
        good = np.where(trusted(name, values, flags), values, np.nan)
        held[name] = (
            list(shape),
            interpolate_values(source, ticks(times), gap, good, hold=True),
            weather[name].attrs,
        )
    return processed(
        held.transpose("time", ...),
        f"interpolated, and held at its ends, for up to {1e-6 * gap:g} s",
    )
