"""The scans of an ASDM, from the subscans in ``Main.xml``."""

from contextlib import suppress

import numpy as np
import pandas as pd

from atmoref.errors import AbsentError, InputError
from atmoref.files.source import Source
from atmoref.readers.containers.asdm_tables import Row, is_asdm, rows_of
from atmoref.readers.scans.schedule import Scan, Schedule, in_icrs, scans_of_integrations

_NANOSECONDS_TO_1970 = 40587 * 86400 * 10**9

recognises = is_asdm


def read(source: Source) -> Schedule:
    try:
        return _schedule(source)
    except InputError:
        raise
    except (LookupError, ValueError, OverflowError) as error:
        raise InputError(
            f"A row of Main, Field or ConfigDescription is damaged, at {error}."
        ) from None


def _schedule(source: Source) -> Schedule:
    names = {row["antennaId"]: row["name"] for row in rows_of(source, "Antenna")}
    fields = {row["fieldId"]: _field(row) for row in rows_of(source, "Field")}
    configurations = {}
    with suppress(AbsentError):
        for row in rows_of(source, "ConfigDescription"):
            configurations[row["configDescriptionId"]] = row["antennaId"].split()[2:]
    rows = pd.DataFrame(
        [
            (
                int(row["scanNumber"]),
                row["fieldId"],
                _time(row),
                pd.Timedelta(int(row["interval"]) // 2),
                names[antenna],
            )
            for row in rows_of(source, "Main")
            for antenna in configurations.get(row.get("configDescriptionId", ""), names)
        ],
        columns=["number", "field", "time", "half", "antenna"],
    )
    scans = [
        Scan(one.number, one.start, one.end, *fields[one.field], one.antennas)
        for one in scans_of_integrations(rows, ["number", "field"]).itertuples()
    ]
    ut1_utc = {}
    with suppress(AbsentError):
        ut1_utc = {
            _time(r): float(r["ut1_utc"]) for r in rows_of(source, "DelayModelVariableParameters")
        }
    return Schedule(scans, ut1_utc, {name: str(at) for at, name in enumerate(names.values(), 1)})


def _time(row: Row) -> np.datetime64:
    return np.datetime64(int(row["time"]) - _NANOSECONDS_TO_1970, "ns")


def _field(row: Row) -> tuple[str, float, float]:
    """A direction is its rank and shape, and then the terms of a polynomial in time."""
    longitude, latitude, *motion = map(float, row["phaseDir"].split()[3:])
    moves = any(motion) or int(row.get("ephemerisId") or -1) >= 0
    return row["fieldName"], *in_icrs(
        longitude, latitude, "" if moves else row.get("directionCode", "J2000")
    )
