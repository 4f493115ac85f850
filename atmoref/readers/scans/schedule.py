"""What every reader of scans gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import erfa
import numpy as np
import pandas as pd

from atmoref.physics.constants import Floats

_LONGEST_PAUSE = pd.Timedelta("1min")  # within a scan, where a file does not number them


class Scan(NamedTuple):
    number: int
    start: np.datetime64
    end: np.datetime64
    source: str
    ra: float  # ICRS degrees; NaN for a source that moves
    dec: float
    antennas: Sequence[str] | None = None  # None for all
    field: int = -1  # in a MeasurementSet
    observation: int = 0


@dataclass(frozen=True)
class Schedule:
    scans: Sequence[Scan]
    ut1_utc: Mapping[Any, float] = field(default_factory=dict)  # seconds, by time
    codes: Mapping[str, str] = field(default_factory=dict)  # by which AIPS knows each antenna
    reference_date: np.datetime64 | None = None  # from which AIPS counts days


def in_icrs(longitude: float, latitude: float, frame: str) -> tuple[float, float]:
    """Degrees from radians; NaN for a frame that is not fixed on the sky."""
    frame = frame.upper()
    if frame in ("B1950", "B1950_VLA"):
        place: Floats = erfa.fk45z(longitude, latitude, 1979.9 if "VLA" in frame else 1950.0)
    elif frame == "GALACTIC":
        place = erfa.g2icrs(longitude, latitude)
    else:  # J2000 is within 0.03″ of ICRS
        place = np.array([longitude, latitude] if frame in ("J2000", "ICRS") else [np.nan] * 2)
    return float(np.degrees(place[0]) % 360.0), float(np.degrees(place[1]))


def scans_of_integrations(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """``start``, ``end`` and ``antennas`` of each stretch with the same `keys`, in order.

    `rows` have those, and ``antenna``, the middle ``time`` and ``half`` of the length. A stretch
    ends where its antennas turn to something else, as they do within a scan of a mosaic.
    """
    rows = rows.assign(start=rows["time"] - rows["half"], end=rows["time"] + rows["half"])
    rows["turn"] = rows.groupby("antenna")["time"].rank(method="dense")
    rows = rows.sort_values(["antenna", *keys, "time"])
    same = (rows[["antenna", *keys]] == rows[["antenna", *keys]].shift()).all(axis=1)
    same &= rows["turn"].diff() <= 1
    if "number" not in keys:
        same &= rows["start"] - rows["end"].shift() < _LONGEST_PAUSE
    first = dict.fromkeys(["antenna", *keys], "first")
    runs = rows.groupby((~same).cumsum()).agg(first | {"start": "min", "end": "max"})
    runs = runs.sort_values([*keys, "start"])
    reached = runs.groupby(keys)["end"].cummax().shift()
    joins = (runs[keys] == runs[keys].shift()).all(axis=1) & (runs["start"] <= reached)
    spans = {"start": "min", "end": "max", "antenna": lambda own: sorted(set(own))}
    scans = runs.groupby((~joins).cumsum()).agg(dict.fromkeys(keys, "first") | spans)
    return scans.rename(columns={"antenna": "antennas"}).sort_values(["start", *keys])


def by_antenna(baselines: pd.DataFrame) -> pd.DataFrame:
    """From rows with the antennas ``first`` and ``second``, the distinct ones for each."""
    ends = (
        baselines.drop(columns=other).rename(columns={own: "antenna"}).drop_duplicates()
        for own, other in (("first", "second"), ("second", "first"))
    )
    return pd.concat(ends, ignore_index=True).drop_duplicates()
