"""From local times to UTC."""

import datetime
import numbers
import re
import zoneinfo

import numpy as np
import pandas as pd

from atmoref.errors import InputError, NeedsOptionError

_OFFSET = re.compile(r"(?:UTC|GMT|UT|Z)?\s*(?:([-+])(\d{1,2})(?::?(\d\d))?)?", re.IGNORECASE)
# Words in a heading that say its times are not UTC
_LOCAL = re.compile(
    r"local|\b(lst|lt|[ecmp][sd]t|ces?t|[ew]es?t|bst|jst|ist|cls?t|hst|sast|a[ecw][sd]t)\b",
    re.IGNORECASE,
)


def as_zone(timezone: object) -> datetime.tzinfo:
    """A zone from a name like ``America/Santiago``, ``UTC-5`` or ``-05:00``, or hours east."""
    if isinstance(timezone, datetime.tzinfo):
        return timezone
    try:
        if isinstance(timezone, numbers.Real):
            return datetime.timezone(datetime.timedelta(hours=float(timezone)))
        text = str(timezone).strip()
        if text and (match := _OFFSET.fullmatch(text)):
            offset = datetime.timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
            return datetime.timezone(-offset if match[1] == "-" else offset)
        return zoneinfo.ZoneInfo(text)
    except (ValueError, KeyError, OSError):
        raise InputError(
            f"Unknown time zone {timezone!r}. Give a name such as 'America/Santiago', or an offset "
            "such as 'UTC-5' or '+09:30'."
        ) from None


def zone_in_heading(heading: str) -> datetime.tzinfo | None:
    """The zone that a heading such as ``Time (UTC-5)`` states. Raises if it only says "local"."""
    words = heading.replace("_", " ")
    if match := re.search(r"\b(?:UTC|GMT)\s*[-+]\d[\d:]*", words, re.IGNORECASE):
        return as_zone(match[0])
    if _LOCAL.search(words):
        raise needs_zone(f"The heading {heading.strip()!r} says that times are local")
    return None


def needs_zone(reason: str) -> InputError:
    return NeedsOptionError(
        f"{reason}.", "Give the zone, as in timezone='UTC-5' (--timezone UTC-5)."
    )


def standard_time(zone: datetime.tzinfo) -> datetime.tzinfo:
    """`zone` without its summer time."""
    moment = datetime.datetime(2020, 1, 15, tzinfo=zone)
    return datetime.timezone(
        (moment.utcoffset() or datetime.timedelta()) - (moment.dst() or datetime.timedelta())
    )


def to_utc(local: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """UTC times. Where clocks go back, the order of the rows tells the two hours apart."""
    try:
        aware = pd.DatetimeIndex(local).tz_localize(zone, ambiguous="infer")
    except Exception as error:  # the class depends on the version of pandas
        raise InputError(
            f"A time is skipped or repeated by summer time in {zone}: {str(error).split('. ')[0]}. "
            "If the clock keeps standard time, give its offset, as in timezone='UTC-5'."
        ) from None
    return aware.tz_convert(None).as_unit("ns").to_numpy()
