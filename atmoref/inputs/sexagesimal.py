"""Angles written in degrees or hours, minutes and seconds."""

import re

from atmoref.errors import InputError

_ANGLE = re.compile(
    r"\s*(?P<sign>[-+NSEW]?)\s*(?P<whole>\d{1,3})(?:"
    r"\s*(?P<mark>[hd°: ])\s*(?P<minutes>\d\d?(?:\.\d*)?)\s*[m'′: ]?"
    r"\s*(?P<seconds>\d\d?(?:\.\d*)?)?"
    r"\s*(?:[s\"″]|'')?"
    r"|\.(?P<dotted_minutes>\d\d)\.(?P<dotted_seconds>\d\d(?:\.\d*)?)"  # degrees, as CASA writes
    r"|(?P<fraction>\.\d*)?\s*°?(?=\s*[NSEW])"
    r")\s*(?P<side>[NSEW]?)\s*"
)


def sexagesimal_degrees(text: str, *, hours: bool = False) -> float | None:
    """Degrees from ``-30:42:39.8``, ``30°42'39.8"S`` or ``30.7 S``; None for any other text.

    With `hours`, it counts in those unless it is marked as degrees.
    """
    match = _ANGLE.fullmatch(text[:80])
    if match is None:
        return None
    minutes, seconds = (
        float(match[p] or match[f"dotted_{p}"] or 0) for p in ("minutes", "seconds")
    )
    if minutes >= 60.0 or seconds >= 60.0:
        raise InputError(f"The angle {text!r} has minutes or seconds beyond 60.")
    if match["sign"] not in ("", "+") and match["side"]:
        raise InputError(f"The angle {text!r} has both a sign and a side. Give one.")
    size = float(match["whole"] + (match["fraction"] or "")) + minutes / 60.0 + seconds / 3600.0
    in_hours = match["mark"] == "h" or (hours and match["mark"] in (":", " "))
    negative = {match["sign"], match["side"]} & {"-", "S", "W"}
    return (-size if negative else size) * (15.0 if in_hours else 1.0)
