"""Checks on weather as a whole: a slip of unit spoils every sample, and deserves more than NaN."""

import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.weather.dataset import MEASUREMENTS
from atmoref.physics.flags import Flag, flag_weather, standard_pressure, usable

_CAUSES = {
    Flag.IMPLAUSIBLE_PRESSURE: (
        "Pressure must be in hPa and suit the station's height: is it in Pa or kPa, or reduced "
        "to sea level, or is the height wrong?"
    ),
    Flag.IMPLAUSIBLE_TEMPERATURE: "Temperature must be in K: is it in °C (Celsius) or °F?",
    Flag.IMPLAUSIBLE_HUMIDITY: "Relative humidity must be in percent, from 0 to 105.",
    Flag.IMPLAUSIBLE_PROFILE: (
        "Heights must be in metres, latitude in degrees, vmf1_ah near 0.0012, and lapse_rate in "
        "K/m, positive for air that cools upward."
    ),
    Flag.STUCK_SENSOR: "Screening found a sensor stuck.",
    Flag.SUSPECT_PRESSURE: "Screening found the pressure at odds with the station's height.",
    Flag.MISSING_WEATHER: "Pressure, temperature, humidity or the station's position is missing.",
}
# Against the standard atmosphere: higher than any site's usual pressure
_SEA_LEVEL_RATIO = 1.06


def nothing_usable(counts: Mapping[Flag, int], found: str = "") -> InputError:
    """The error for weather with no usable sample, from the count of each flag."""
    reasons = [flag for flag in _CAUSES if counts.get(flag)]
    if len(reasons) > 1 and reasons[-1] == Flag.MISSING_WEATHER:
        reasons.pop()
    causes = " ".join(_CAUSES[flag] for flag in reasons)
    return InputError(f"No weather sample is plausible{found}. {causes}".strip())


def count_flags(flags: np.ndarray) -> dict[Flag, int]:
    raised = flags[flags != 0]
    return {flag: int(count) for flag in Flag if (count := np.count_nonzero(raised & int(flag)))}


def sample_flags(weather: xr.Dataset) -> xr.Variable:
    """The flags of each sample; lazy if it is."""
    if "level" in weather.dims:  # a sounding is as good as its best level
        heights = weather["level_height"].fillna(weather["height"])
        return sample_flags(
            weather.assign_coords(height=heights.variable).rename_dims(level="_")
        ).min("_")
    names = [name for name in (*MEASUREMENTS, "height", "flag") if name in weather.variables]
    variables = (weather[name].variable for name in names)
    flags = functools.partial(_flags_of, names)
    return xr.apply_ufunc(
        flags, *variables, dask="parallelized", output_dtypes=[np.int16], keep_attrs=False
    )


def _flags_of(names: list[str], *arrays: np.ndarray) -> np.ndarray:
    return flag_weather(dict(zip(names, arrays, strict=True)))


def check_plausible(inputs: Mapping[str, xr.Variable]) -> None:
    """Raise if no sample is usable, and warn of likely slips. Lazy weather is left alone."""
    if any(variable.chunks is not None for variable in inputs.values()):
        return
    if "level_height" in inputs:  # each level is judged as a station, whatever its height
        inputs = {name: inputs[name] for name in MEASUREMENTS}
    sizes = {dim: size for variable in inputs.values() for dim, size in variable.sizes.items()}
    if 0 in sizes.values():
        raise InputError("The weather has no samples.")
    whole = {name: variable.set_dims(sizes).values for name, variable in inputs.items()}
    # A thousand samples nearly always settle it.
    stride = slice(None, None, next(iter(sizes.values()), 0) // 1000 + 1) if sizes else ...
    weather = {name: values[stride] for name, values in whole.items()}
    good = usable(flag_weather(weather))
    if not good.any():
        weather, flags = whole, flag_weather(whole)
        good = usable(flags)
        if not good.any():
            raise nothing_usable(count_flags(np.atleast_1d(flags)), _typical(weather))

    if 0.0 < weather["relative_humidity"][good].max() <= 1.0:
        warn("Relative humidity is never above 1 %. If it is a fraction, multiply it by 100.")
    if "height" in weather:
        height = weather["height"][good]
        ratio = np.median(weather["pressure"][good] / standard_pressure(height))
        if ratio > _SEA_LEVEL_RATIO + 4e-6 * np.median(height):
            warn(
                f"Pressure is {100 * (ratio - 1):.0f} % above the standard for a height of "
                f"{np.median(height):.0f} m. It must be the station's own, not reduced to sea "
                "level."
            )


def _typical(weather: Mapping[str, np.ndarray]) -> str:
    units = {"pressure": "hPa", "temperature": "K", "relative_humidity": "%", "height": "m"}
    medians = [
        f"{name} {np.nanmedian(weather[name]):g} {unit}"
        for name, unit in units.items()
        if name in weather and not np.isnan(weather[name]).all()
    ]
    return f" (typically {', '.join(medians)})" if medians else ""


def flag_attrs() -> dict[str, object]:
    """The attributes of a variable ``flag``, in weather or in a product."""
    return {
        "long_name": "reasons to doubt the weather sample",
        "comment": "0 is good. Flags only inform: a sample is usable exactly when it is not NaN.",
        "flag_masks": np.array(list(Flag), dtype=np.int16),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
