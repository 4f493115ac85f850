"""A correction as the file that AIPS's CLCOR reads for ``ATMO``, and one of flags for UVFLG.

``ATMO`` takes the applied minus the new delay at the zenith, and divides it by the sine of the
elevation. So a slant correction goes in times that sine, and comes out as it was.
"""

import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.observations.rows import in_seconds, rates_of, runs_of
from atmoref.physics.constants import SPEED_OF_LIGHT

SUFFIX = ".clcor"
_MOST_ROWS = 100_000
_LOWEST = 90.0 - np.degrees(0.05)  # zenith angle, beyond which CLCOR corrects nothing
_LONGEST_NAME = 48
_OFFSET = np.timedelta64(37, "ms")  # CLCOR passes over a row that is exactly at a time of its table


def flag_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.uvflg")


def instructions(product: xr.Dataset, path: Path) -> str:
    def named(file: Path) -> str:
        name = f"PWD:{file.name}"
        if len(name) > _LONGEST_NAME or "'" in name:
            warn(
                f"AIPS takes names of up to {_LONGEST_NAME} characters, with no quote. Rename "
                f"{file}."
            )
        return "'" + name.replace("'", "''") + "'"

    lines = [f"task 'CLCOR'; opcode 'ATMO'; clcorprm 0; infile {named(path)}; go"]
    if flag_file(path).exists():
        lines.append(f"task 'UVFLG'; intext {named(flag_file(path))}; go")
    return "\n".join(lines)


def texts(product: xr.Dataset) -> tuple[str, str]:
    """For CLCOR; and for UVFLG, or empty, since CLCOR would take a missing correction for zero."""
    if "frequency" in product.dims:
        if product.sizes["frequency"] > 1:
            raise InputError(
                "CLCOR takes one delay for all frequencies. Give one frequency, or none."
            )
        product = product.isel(frequency=0)
    if "frequency" in product.coords:
        warn("CLCOR takes one delay for phase and slope alike, and is given that of the phase.")
    zenith = product["zenith"].transpose("time", "antenna").values
    seconds = -in_seconds(product, "delay_correction").values * np.cos(np.radians(zenith))
    seconds[zenith > _LOWEST] = np.nan
    rates, codes = rates_of(product, seconds), _codes(product)
    day, times = np.datetime64(product.attrs["reference_date"]), product["time"].values
    clocks = [_clock(time + _OFFSET - day) for time in times]
    rows = [
        f"{codes[at]} {clocks[row][0]} {clocks[row][1]} {clocks[row][2]} {clocks[row][3]:.3f} "
        f"{100.0 * SPEED_OF_LIGHT * seconds[row, at]:.8f} 0.0 {1e14 * rates[row, at]:.5f} 0.0"
        for at, row in zip(*np.nonzero(np.isfinite(seconds).T), strict=True)
    ]
    if len(rows) > _MOST_ROWS:
        raise InputError(
            f"CLCOR takes {_MOST_ROWS:,} rows, and this has {len(rows):,}. Give a longer step "
            "(--step)."
        )

    spans = [
        ("", *np.array(span, "datetime64[ms]"))
        for span in json.loads(product.attrs.get("scans_left_out", "[]"))
    ]
    if product.sizes["time"] < product.attrs.get("rows", 0) or len(codes) < product.attrs.get(
        "antennas", 0
    ):
        warn(
            "This is a part of a correction. CLCOR will treat the other data wrongly: select the "
            "same part in AIPS."
        )
    spans += [
        (_selecting(code), day, times[-1] + np.timedelta64(1, "D"))
        for code in json.loads(product.attrs.get("antennas_left_out", "[]"))
    ]
    for at, run in runs_of(product):
        own = range(run.start, run.stop)
        for missing, some in itertools.groupby(own, lambda row, at=at: np.isnan(seconds[row, at])):  # type: ignore[misc]
            if missing and (gap := list(some)):  # up to the rows beside it that have a correction
                who = _selecting(codes[at])
                spans.append(
                    (who, times[max(gap[0] - 1, own[0])], times[min(gap[-1] + 1, own[-1])])
                )
    flags = [
        f"{who}TIMERANG={','.join(f'{part:g}' for time in span for part in _clock(time - day))} "
        "REASON='no delay correction' /\n"
        for who, *span in spans
    ]
    return "\n".join([str(len(rows)), *rows]) + "\n", "".join(flags)


def _selecting(code: str) -> str:
    return f"ANTENNAS={code} " if code.isdigit() else f"ANT_NAME='{code}' "


def _codes(product: xr.Dataset) -> list[str]:
    """Each antenna's two-letter name, or else its number."""
    names = product["antenna"].values.tolist()
    given = product["antenna_code"].values.tolist() if "antenna_code" in product.coords else names
    codes = [
        next((c.upper() for c in (name, code) if re.fullmatch("[A-Za-z][A-Za-z0-9]?", c)), code)
        for name, code in zip(names, given, strict=True)
    ]
    if not all(re.fullmatch("[A-Z][A-Z0-9]?|[0-9]+", code) for code in codes):
        codes = [str(number) for number in range(1, len(names) + 1)]
    if any(code.isdigit() for code in codes):
        pairs = ", ".join(
            f"{name} is {code}" for name, code in zip(names, codes, strict=True) if code.isdigit()
        )
        warn(
            f"The file for AIPS gives antennas by number: {pairs}. Check those against its AN "
            "table."
        )
    return codes


def _clock(elapsed: Any) -> tuple[int, int, int, float]:
    minutes, milliseconds = divmod(int(elapsed / np.timedelta64(1, "ms")), 60_000)
    hours, minute = divmod(minutes, 60)
    return *divmod(hours, 24), minute, 1e-3 * milliseconds
