"""SINEX_TRO, versions 0.01 and 2: zenith delays from GNSS."""

import re
from dataclasses import replace

import numpy as np

from atmoref.errors import InputError, warn
from atmoref.files.source import Source
from atmoref.inputs.positions import ELLIPSOID
from atmoref.readers.leap_seconds import GPS_BEHIND_TAI, from_atomic
from atmoref.readers.tables import dates
from atmoref.readers.weather.series import Options, Readings, Series, itrf_position

_EPOCH = re.compile(r"(\d\d|\d{4}):(\d{3}):(\d{5}(?:\.\d*)?)")
_NUMBER = re.compile(r"(?i)[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan")
_LARGEST_SIGMA = 0.03  # m; a solution that has settled has a few millimetres

Blocks = dict[str, list[tuple[int, str]]]  # the lines of each, with their numbers


def recognises(source: Source) -> bool:
    return source.head.lstrip().startswith("%=TRO")


def read(source: Source, options: Options) -> list[Series]:
    """Its pressures and temperatures are left alone, since they are mostly a weather model's."""
    text = source.text()
    blocks = _blocks(text)
    if "%=ENDTRO" not in text:
        warn(f"{source} has no %=ENDTRO, so it may be cut short.")
    names, scales = _columns(blocks)
    stations, times, values = _solution(blocks, len(names), str(source))
    on_gps = _keyword(blocks, "TIME SYSTEM")[:1] in (["G"], ["GPS"])
    times = from_atomic(times, GPS_BEHIND_TAI) if on_gps else times
    columns = {name: values[:, at] / scales[at] for at, name in enumerate(names)}
    parts = ["TROTOT"] if "TROTOT" in names else ["TRODRY", "TROWET"]
    if not set(parts) <= set(names):
        raise InputError(f"It has no total zenith delay, TROTOT, but: {' '.join(names)}.")
    total = np.sum([columns[name] for name in parts], axis=0)
    readings = {"gnss_zenith_delay": Readings(total, "m", " + ".join(parts))}
    if "IWV" in names:
        readings["pwv"] = Readings(columns["IWV"], "mm", "IWV")
    sigma = names.index(parts[-1]) + 1
    if names[sigma : sigma + 1] == ["STDDEV"] and (
        loose := (values[:, sigma] / scales[sigma] > _LARGEST_SIGMA).sum()
    ):
        warn(
            f"{source}: {loose:,} of {total.size:,} delays are uncertain by over 30 mm, but are "
            "kept."
        )
    positions = _positions(blocks)
    whole = Series(
        times=times, readings=readings, time_source="GPS time, in UTC" if on_gps else "UTC assumed"
    )
    return [
        replace(
            whole.rows(np.flatnonzero(stations == name)),
            name=name,
            position=positions.get(name, {}),
            datum=ELLIPSOID if name in positions else None,
        )
        for name in dict.fromkeys(stations.tolist())
    ]


def _blocks(text: str) -> Blocks:
    blocks: Blocks = {}
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line[:1] in ("+", "-"):
            lines = blocks.setdefault(line[1:].strip(), []) if line[0] == "+" else []
        elif line.strip(" \t."):
            lines.append((number, line.strip()))
    return blocks


def _keyword(blocks: Blocks, key: str) -> list[str]:
    lines = (" ".join(line.split()) for _, line in blocks.get("TROP/DESCRIPTION", []))
    return [
        word for line in lines if line.startswith(f"{key} ") for word in line[len(key) :].split()
    ]


def _columns(blocks: Blocks) -> tuple[list[str], list[float]]:
    """The names of a row's values, and what each is multiplied by."""
    heading = [
        line for _, line in blocks.get("TROP/SOLUTION", [])[:3] if line[0] == "*" and "TRO" in line
    ]
    names = (
        _keyword(blocks, "TROPO PARAMETER NAMES")
        or _keyword(blocks, "SOLUTION_FIELDS_1") + _keyword(blocks, "SOLUTION_FIELDS_2")
        or [word.strip("_") for line in heading[:1] for word in line.split()[2:]]
    )
    if not names:
        raise InputError("It has no block TROP/SOLUTION with named columns.")
    try:
        scales = [float(word) for word in _keyword(blocks, "TROPO PARAMETER UNITS")]
    except ValueError:
        scales = [0.0]
    if scales and (len(scales) != len(names) or not all(0.0 < scale < np.inf for scale in scales)):
        raise InputError("Its TROPO PARAMETER UNITS do not give a number for each name.")
    return names, scales or [1.0 if name == "IWV" else 1e3 for name in names]


def _solution(blocks: Blocks, count: int, file: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    stations, rows, bad = [], [], []
    for number, line in blocks.get("TROP/SOLUTION", []):
        if line[0] == "*":
            continue
        station, *cells = line.split()
        epoch = _EPOCH.fullmatch(cells[0]) if len(cells) == count + 1 else None
        if epoch and all(map(_NUMBER.fullmatch, cells[1:])):
            rows.append([float(cell) for cell in (*epoch.groups(), *cells[1:])])
            stations.append(station)
        else:
            bad.append(number)
    if not rows:
        raise InputError(
            "Its block TROP/SOLUTION has no row that matches the names of its columns."
        )
    table = np.array(rows)
    times = dates.from_parts(table[:, 0], None, table[:, 1], table[:, 2])
    timed = ~np.isnat(times)
    if lost := len(bad) + (~timed).sum():
        warn(
            f"{file}: {lost} row(s) cannot be read and are left "
            f"out{f'; the first is line {bad[0]}' if bad else ''}."
        )
    return np.array(stations)[timed], times[timed], table[timed, 3:]


def _positions(blocks: Blocks) -> dict[str, dict[str, float]]:
    """From X, Y and Z, since the heights in SITE/ID are not always what they say."""
    positions = {}
    for _, line in (*blocks.get("TROP/STA_COORDINATES", []), *blocks.get("SITE/COORDINATES", [])):
        xyz = re.findall(r"(?<!\S)-?\d+\.\d+(?!\S)", line)
        if line[0] != "*" and len(xyz) >= 3 and (place := itrf_position(np.array(xyz[:3], float))):
            positions[line.split()[0]] = place
    return positions
