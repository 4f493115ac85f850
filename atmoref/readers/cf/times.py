"""A file's dates, as a dimension called ``time``."""

import datetime
import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError, NeedsOptionError, warn
from atmoref.inputs.timeline import MICROSECONDS_PER_HOUR, as_times, ticks
from atmoref.readers.cf.missing import without_missing
from atmoref.readers.leap_seconds import from_atomic, tai_minus_utc
from atmoref.readers.tables import dates

# As UDUNITS has it: a last clock time with no sign is the zone's offset.
_EPOCH = re.compile(
    r"\s*(?P<unit>\w+)\s+since\s+(?P<date>-?\d{1,4}-\d\d?(?:-\d\d?)?)"
    r"(?:[T_\s]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?(?:\s*(?P<sign>[-+\s])(?P<east>\d\d?):?(?P<east_minute>\d\d)?)?\s*",
    re.IGNORECASE,
)
_UNITS = {
    "s": "seconds",
    "sec": "seconds",
    "secs": "seconds",
    "min": "minutes",
    "h": "hours",
    "hr": "hours",
    "hrs": "hours",
    "d": "days",
}
_USUAL_NAMES = ("valid_time", "time")


def with_time(dataset: xr.Dataset, file: str, unit: str | None = None) -> xr.Dataset:
    """Its times may be undecoded, and then `unit` overrides the file's.

    Rows with no time are left out, with a warning.
    """
    dated = [
        name for name, variable in dataset.variables.items() if _holds_dates(name, variable, unit)
    ]
    if not dated:
        if named := [name for name in dataset.variables if str(name).lower() == "time"]:
            raise NeedsOptionError(
                f"Its {named[0]} has no CF units.",
                "Give them, as in units={'time': 'seconds since 2020-01-01'} (--unit time=...).",
            )
        return dataset
    name = min(
        dated,
        key=lambda n: (
            dataset[n].ndim == 0,
            *(n != usual for usual in _USUAL_NAMES),
            n not in dataset.dims,
        ),
    )
    variable = dataset[name].variable.to_base_variable().compute()
    variable = _mid_period(variable, dataset, unit, file)
    dataset = dataset.drop_vars([name, "time"], errors="ignore")
    if not variable.dims:
        return dataset.expand_dims(time=_decoded(variable.set_dims("time"), unit))
    if variable.dims != ("time",):
        dataset = dataset.drop_vars(variable.dims, errors="ignore")
        dataset = dataset.rename_dims({dim: "time" for dim in variable.dims if dim in dataset.dims})
    if not (timed := _has_time(variable)).all():
        warn(f"{file}: {(~timed).sum()} row(s) with no time are left out.")
        dataset, variable = dataset.isel(time=timed, missing_dims="ignore"), variable[timed]
    if not variable.size:
        raise InputError("There are no rows with a time.")
    return dataset.assign_coords(time=_decoded(variable, unit))


def _mid_period(time: xr.Variable, dataset: xr.Dataset, unit: str | None, file: str) -> xr.Variable:
    """Some models date a month's mean by its end, which is in the next month."""
    bounds = dataset.variables.get(time.attrs.get("bounds", time.encoding.get("bounds")))
    if bounds is None or time.ndim != 1 or not time.size or bounds.shape != (time.size, 2):
        return time
    start, end = bounds.values.T
    if (start.dtype.kind in "MO") != (time.dtype.kind in "MO") or not (end == time.values).all():
        return time
    middle = time.copy(data=start + (end - start) / 2)
    moved = ticks(_decoded(time[:1], unit)) - ticks(_decoded(middle[:1], unit))
    if moved[0] < 12 * MICROSECONDS_PER_HOUR:  # a logger's short means stay as it dates them
        return time
    warn(f"{file}: its means are dated by the end of their periods, and are moved to the middle.")
    return middle


def _has_time(variable: xr.Variable) -> np.ndarray:
    kind = variable.dtype.kind
    if kind == "f" or (
        kind == "i" and variable.size and variable.min() == np.iinfo(variable.dtype).min
    ):
        return np.isfinite(without_missing(variable, codes=()).values) & (variable.values > -9e18)
    return pd.notna(variable.values)


def _is_decoded(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        first = variable[(0,) * variable.ndim].values.item()
        return hasattr(first, "calendar") or isinstance(first, datetime.datetime)
    return variable.dtype.kind == "M"


def _holds_dates(name: Hashable, variable: xr.Variable, unit: str | None) -> bool:
    if variable.ndim > 1:
        return False
    if _is_decoded(variable):
        return variable.attrs.get("standard_name") != "forecast_reference_time" or name == "time"
    if variable.dtype.kind in "SUO":  # as WRF's Times
        return str(name).lower() in ("time", "times")
    if " since " in str(variable.attrs.get("units", "")).lower():
        return variable.attrs.get("standard_name") != "forecast_reference_time" or name == "time"
    # ERA5's monthly means have YYYYMMDD.
    return (name == "date" and variable.dtype.kind in "iu") or (
        unit is not None and str(name).lower() == "time"
    )


def _decoded(variable: xr.Variable, unit: str | None) -> np.ndarray:
    if _is_decoded(variable):
        return as_times(variable.values)
    units = unit or str(variable.attrs.get("units", ""))
    if variable.dtype.kind in "SUO":
        times = dates.from_text(pd.Series(variable.values.astype(str)), unit or "")[0]
    elif " since " not in units.lower():
        times = dates.from_numbers(variable.values.astype(float), units)[0]
    else:
        return _since_epoch(variable, units)
    if np.isnat(times).any():
        raise InputError(f"{np.isnat(times).sum()} of its times cannot be read.")
    return times


def _since_epoch(variable: xr.Variable, units: str) -> np.ndarray:
    epoch = _EPOCH.fullmatch(units)
    if epoch is None:
        raise InputError(
            f"Its time is in {units!r}, which is not like 'seconds since 2020-01-01 00:00'."
        )
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    step = _UNITS.get(epoch["unit"].lower(), epoch["unit"].lower())
    date = "-".join(
        part.zfill(n) for part, n in zip([*epoch["date"].split("-"), "1"], (4, 2, 2), strict=False)
    )
    hour, minute, second = (float(epoch[part] or 0) for part in ("hour", "minute", "second"))
    clock = f"{hour:02.0f}:{minute:02.0f}:{second:09.6f}"
    attrs = {
        "units": f"{step} since {date} {clock}",
        "calendar": "standard" if calendar in ("utc", "tai") else calendar,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of dates that only cftime can hold
            times = xr.decode_cf(xr.Dataset({"t": ("row", variable.values, attrs)}))["t"].values
    except (ValueError, OverflowError, TypeError):
        raise InputError(
            f"Its times, in {units!r} of the calendar {calendar!r}, are no dates."
        ) from None
    if east := 60 * int(epoch["east"] or 0) + int(epoch["east_minute"] or 0):
        offset = np.timedelta64(-east if epoch["sign"] == "-" else east, "m")
        times = times - (offset if times.dtype.kind == "M" else offset.item())
    if calendar in ("utc", "tai") and times.dtype.kind == "M":  # whose counts include leap seconds
        times = from_atomic(
            times, tai_minus_utc(np.array([date], "datetime64[s]"))[0] * (calendar == "utc")
        )
    return times
