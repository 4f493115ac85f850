"""The time of each row of a table, in UTC, from whichever columns hold it."""

import datetime
import re

import numpy as np
import pandas as pd

from atmoref.errors import NeedsOptionError, warn
from atmoref.readers.tables import dates
from atmoref.readers.tables.table import Table
from atmoref.readers.tables.zones import as_zone, to_utc, zone_in_heading

TIME_NAMES = {
    "time": (
        "time datetime timestamp dateandtime utc utctime utcdatetime isotime validtime obstime",
        "localtime ut epoch valid dateobs observationtime timeofday hhmm hhmmss zeit uhrzeit hora",
    ),
    "date": ("date utcdate localdate obsdate yyyymmdd datum fecha",),
    "mjd": ("mjd modifiedjuliandate",),
    "julian_date": ("juliandate jd",),
    "unix_time": ("unixtime unix unixseconds unixtimestamp posixtime epochseconds",),
    "year": ("year yr yyyy", "yy"),
    "month": ("month mon mo",),
    "day": ("day dy dd dayofmonth",),
    "day_of_year": ("dayofyear doy yday julianday jday",),
    "hour": ("hour hr hh",),
    "minute": ("minute minutes", "min mi mn"),
    "second": ("second seconds sec ss",),
}
TEXT_ROLES = ("time", "date")
_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d")
_NUMBER = re.compile(r"\s*-?\d+([.,]\d*)?([eE][-+]?\d+)?\s*")
_CLOCK_ONLY = re.compile(r"\s*(\d\d?:\d\d.*|\d{1,6}\s*)")


def is_time_unit(text: str) -> bool:
    """True for what may follow a time column's name: ``UTC``, ``local``, ``mjd``."""
    return bool(
        re.fullmatch(
            r"(utc|gmt|ut)([-+][\d:]+)?|z|local|lst|lt|[a-z]{1,2}[sd]t|cet|iso|mjd|unix|s|ms",
            text.lower(),
        )
    )


def table_times(
    table: Table, unit: str | None, zone: datetime.tzinfo | None
) -> tuple[np.ndarray, str]:
    """The times, NaT where a row has none that can be read; and a description of their source."""
    used = [role for role in TIME_NAMES if role in table]
    headings = " ".join(f"{table.columns[r].heading} {table.columns[r].unit or ''}" for r in used)
    hint = unit or " ".join(table.columns[role].unit or "" for role in reversed(used)).strip()
    stated = table.stated().get("timezone")
    zone = zone or (as_zone(stated) if stated else zone_in_heading(headings))

    times, has_offset, described = _as_written(table, hint, need_offsets=zone is not None)
    if zone is not None:
        local = ~has_offset & ~np.isnat(times)
        times[local] = to_utc(times[local], zone)
    unreadable = np.isnat(times)
    if unreadable.any():
        cells = table.columns[used[0]].cells[unreadable]
        problem = f"the first is {str(cells.iloc[0])[:40]!r} in line {cells.index[0]}"
        if unreadable.mean() > 0.5:
            raise NeedsOptionError(
                f"Most times cannot be read; {problem}.",
                "Give their format, as in units={'time': '%d/%m/%Y %H:%M'} (--unit time=...).",
            )
        warn(f"{table.source}: {len(cells)} row(s) with no readable time are left out; {problem}.")
    assumed = (
        "UTC"
        if has_offset.all() or re.search("utc|gmt", headings, re.IGNORECASE)
        else "UTC assumed"
    )
    return times, f"{described}, {zone or assumed}"


def _as_written(
    table: Table, hint: str, *, need_offsets: bool
) -> tuple[np.ndarray, np.ndarray, str]:
    rows = len(next(iter(table.columns.values())).cells)
    local, universal = np.zeros(rows, bool), np.ones(rows, bool)
    if "time" in table and (parsed := table.columns["time"].cells).dtype.kind == "M":
        return dates.from_iso(parsed), local if parsed.dt.tz is None else universal, "ISO 8601"
    first = {
        role: next(iter(table.columns[role].cells.dropna()), "")
        for role in TEXT_ROLES
        if role in table
    }
    clock_only = "time" in first and bool(_CLOCK_ONLY.fullmatch(first["time"]))
    has_day = "year" in table and ("day_of_year" in table or ("month" in table and "day" in table))
    if clock_only and ":" not in first["time"] and not ("date" in table or has_day):
        clock_only = False  # a count, such as an MJD

    if "time" in table and not clock_only:
        text, role = table.columns["time"].cells.fillna(""), "time"
    elif "date" in table and not ("hour" in table and not clock_only):
        text, role = table.columns["date"].cells.fillna(""), "date"
        if clock_only:
            day = text.str.strip().str.replace(r"[ T]00:00(:00)?$", "", regex=True)
            text = day + " " + _clock_text(table)
    elif "date" in table or has_day:
        return _from_part_columns(table, hint, clock_only), local, "calendar columns"
    else:
        for role, unit in (("mjd", "mjd"), ("julian_date", ""), ("unix_time", "unix")):
            if role in table and not np.isnan(values := table.numbers(role)).all():
                times, kind = dates.from_numbers(values, unit)
                if clock_only:
                    times = times.astype("datetime64[D]") + _clock(table)
                return times, universal, kind
        raise table.lacks("the date and time", "time")

    if not (role == "date" and clock_only) and "%" not in hint and _NUMBER.fullmatch(first[role]):
        values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
        values = np.where(np.isfinite(values), values, np.nan)
        if np.isnan(values).all():
            return np.full(rows, dates.NOT_A_TIME), local, "numbers"
        times, kind = dates.from_numbers(values, hint)
        return times, local if kind.startswith("YYYY") or "since" in kind else universal, kind
    if need_offsets or "%" in hint or not _ISO.match(first[role]):
        return *dates.from_text(text, hint), "dates as text"
    times = dates.from_iso(text)
    rest = np.isnat(times) | (text.str.len() < 10).to_numpy()  # pandas takes "2026" for a time
    times[rest] = dates.from_text(text[rest].astype(str), hint)[0]
    return (
        times,
        np.full(rows, bool(re.search(r"(Z|:\d\d.*[-+]\d\d:?\d\d)\s*$", first[role]))),
        "ISO 8601",
    )


def _clock_text(table: Table) -> pd.Series:
    """Times of day, with the zeros restored that a spreadsheet drops from 0930."""
    text = table.words("time")
    bare = text.str.fullmatch(r"\d{1,6}")
    if bare.any():
        longest, largest = text[bare].str.len().max(), text[bare].astype(int).max()
        text = text.mask(
            bare, text.str.zfill(6 if longest > 4 else 4 if largest > 24 or longest > 2 else 2)
        )
    return text.mask(text == "", "missing")


def _clock(table: Table) -> np.ndarray:
    return dates.from_text("1970-01-01 " + _clock_text(table), "")[0] - np.datetime64("1970", "ns")


def _from_part_columns(table: Table, hint: str, has_clock: bool) -> np.ndarray:
    if "date" in table:
        days = dates.from_text(table.words("date"), hint)[0]
    elif "month" in table and "day" in table:
        days = dates.from_parts(*(table.numbers(role) for role in ("year", "month", "day")))
    else:
        days = dates.from_parts(table.numbers("year"), None, table.numbers("day_of_year"))
    if has_clock:
        return days.astype("datetime64[D]") + _clock(table)
    if "hour" not in table:
        return days
    hour, minute, second = (
        table.numbers(r) if r in table else 0.0 for r in ("hour", "minute", "second")
    )
    if "minute" not in table and np.max(np.nan_to_num(hour)) >= 100:  # hhmm, as loggers write it
        hour, minute = np.divmod(hour, 100)
    return dates.since(days.astype("datetime64[D]"), dates.clock_seconds(hour, minute, second))
