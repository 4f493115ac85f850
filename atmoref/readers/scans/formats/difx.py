"""The scans of a DiFX ``.calc`` file."""

import numpy as np

from atmoref.files.source import Source
from atmoref.inputs.timeline import MJD_ZERO
from atmoref.readers.containers.difx import Keys, is_calc, lines_of
from atmoref.readers.scans.schedule import Scan, Schedule, in_icrs
from atmoref.readers.tables import dates

recognises = is_calc


def read(source: Source) -> Schedule:
    keys = Keys(lines_of(source))
    year, month, day, *clock = (
        np.array(keys.number(f"START {part}"))
        for part in ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
    )
    begun = dates.from_parts(year, month, day, dates.clock_seconds(*clock))
    names = [keys[f"TELESCOPE {number} NAME"] for number in keys.count("NUM TELESCOPES")]
    spacecraft = (
        {keys[f"SPACECRAFT {n} NAME"] for n in keys.count("NUM SPACECRAFT")}
        if "NUM SPACECRAFT" in keys
        else set()
    )
    scans = []
    for number in keys.count("NUM SCANS"):
        scan = f"SCAN {number}"
        centre = f"SOURCE {keys.get(f'{scan} PHS CTR 0') or keys[f'{scan} POINTING SRC']}"
        name, offset = keys[f"{centre} NAME"], keys.number(f"{scan} START (S)")
        start, end = dates.since(begun, np.array([offset, offset + keys.number(f"{scan} DUR (S)")]))
        frame = "" if name in spacecraft else "J2000"
        place = in_icrs(keys.number(f"{centre} RA"), keys.number(f"{centre} DEC"), frame)
        label = keys.get(f"{scan} IDENTIFIER", "").removeprefix("No")
        scans.append(
            Scan(
                int(label) if label.isdecimal() and len(label) < 10 else number + 1,
                start,
                end,
                name,
                *place,
                names,
            )
        )
    ut1_utc = {
        dates.after(MJD_ZERO, 86400.0 * keys.number(f"EOP {n} TIME (mjd)")): keys.number(
            f"EOP {n} UT1_UTC (sec)"
        )
        for n in (keys.count("NUM EOPS") if "NUM EOPS" in keys else ())
    }
    return Schedule(scans, ut1_utc, {name: name for name in names})
