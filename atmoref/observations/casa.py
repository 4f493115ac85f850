"""A correction as a CASA calibration table of the kind Fringe Jones.

CASA divides a visibility by its first antenna's gain and the conjugate of its second's. The gain
exp(−2πi ν Δ) so takes out a signal that came later by Δ.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from atmoref.errors import InputError, first_few, warn
from atmoref.files.source import Source, reading
from atmoref.inputs.scans import angles_in_scans, scan_at, standard_scans, who_observes
from atmoref.inputs.timeline import ticks
from atmoref.observations.rows import in_seconds, rates_of, runs_of
from atmoref.physics.constants import Floats
from atmoref.readers.antennas.formats.measurement_set import names_by_row
from atmoref.readers.containers.ms_tables import casacore_tables, opened_table, window_centres
from atmoref.readers.scans.formats import measurement_set
from atmoref.readers.scans.reading import as_dataset

SUFFIX = ".fringe"
_MARK = "ATMOREF_CORRECTION"  # a keyword that tells which correction a table holds
_SUBTABLES = ("ANTENNA", "FIELD", "SPECTRAL_WINDOW", "OBSERVATION", "HISTORY")
_SECONDS_TO_1970 = 40587 * 86400.0
_SAME_DIRECTION = 0.1  # degrees
_NEAR_FREQUENCY = 0.02  # of a window's centre


def instructions(product: xr.Dataset, path: Path) -> str:
    return (
        f"applycal(vis={product.attrs['observation_file']!r}, gaintable=[{str(path)!r}], "
        "interp=['linear'], calwt=False)"
    )


def mark_in(path: Path) -> str | None:
    """That of a table of ours."""
    try:
        with opened_table(Source(path), "") as table:
            return table.getkeywords().get(_MARK)
    except InputError:
        return None


def write(product: xr.Dataset, path: Path, mark: str) -> None:
    source = Source(Path(product.attrs["observation_file"]))
    if product.attrs.get("observation_format") != "ms":
        raise InputError(
            f"A CASA table needs a MeasurementSet, and {source} is none. Import it with CASA, and "
            "correct the MeasurementSet; a FITS-IDI file can then serve as --applied."
        )
    if not source.path.is_dir():
        raise InputError(
            f"{source} has gone. Set the product's attribute observation_file to where it is."
        )
    with reading(source):
        rows, (centres, widths) = _rows(product, source), window_centres(source)
    tables = casacore_tables()
    with tables.table(
        str(path), _layout(tables), nrow=len(rows) * centres.size, ack=False
    ) as table:
        table.putinfo({"type": "Calibration", "subType": "Fringe Jones", "readme": ""})
        # Without CASA_Version, CASA takes another reference frequency, and says nothing.
        keywords = {
            "ParType": "Float",
            "MSName": source.name,
            "VisCal": "Fringe Jones",
            "PolBasis": "unknown",
        }
        table.putkeywords(keywords | {"CASA_Version": "6.7.0-31", _MARK: mark})
        for window, centre in enumerate(centres):
            _put_window(table, rows, window, _parameters(product, centre, window))
        with reading(source):
            _copy_subtables(table, path, source, centres, widths)


def _rows(product: xr.Dataset, source: Source) -> pd.DataFrame:
    """Those of one window. ``row`` and ``column`` are their places in the product, or −1.

    CASA interpolates across whatever has no rows, so a scan with no correction gets flagged ones.
    """
    own = sorted(
        measurement_set.read(source).scans, key=lambda scan: pd.Timestamp(scan.start).round("ms")
    )
    listed = as_dataset(own)
    scans = standard_scans(
        listed.assign(ra=listed["ra"].fillna(0.0), dec=listed["dec"].fillna(0.0))
    )
    numbers = {name: row for row, name in names_by_row(source).items()}
    names, times = product["antenna"].values.tolist(), ticks(product["time"])
    if strangers := [name for name in names if name not in numbers]:
        raise InputError(f"It has no antenna {strangers[0]!r}, which the correction has.")
    starts, ends = ticks(scans["start"]), ticks(scans["end"])
    owner = scan_at(scans, who_observes(scans, names), times)
    fixed = np.where(listed["ra"].notnull().values[owner], owner, -1)
    theirs = angles_in_scans(product, scans, times, fixed)[0]
    astray = (
        np.abs(product["zenith"].transpose("time", "antenna").values - theirs) > _SAME_DIRECTION
    )
    if astray.any():
        warn(
            f"The correction follows another direction than these fields of {source}, and is "
            f"flagged there: {first_few(scans['source'].values[owner[astray]])}. Check scans= "
            "(--scans)."
        )
    preceding = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
    lacking, middles = who_observes(scans, list(numbers)), (starts + ends) // 2
    place = {name: at for at, name in enumerate(numbers)}
    parts = []
    for at, run in runs_of(product):
        rows = np.arange(run.start, run.stop)
        scan = np.where(owner[run, at] < 0, preceding[run], owner[run, at])
        parts.append(
            pd.DataFrame(
                {
                    "tick": times[run],
                    "antenna": numbers[names[at]],
                    "scan": scan,
                    "row": np.where(astray[run, at], -1, rows),
                    "column": at,
                }
            )
        )
        lacking[(middles >= times[rows[0]]) & (middles <= times[rows[-1]]), place[names[at]]] = (
            False
        )
    scan, antenna = np.nonzero(lacking)
    for edge in (np.minimum(starts + 1, ends), np.maximum(ends - 1, starts)):  # just within it
        flagged = {
            "tick": edge[scan],
            "antenna": np.array(list(numbers.values()))[antenna],
            "scan": scan,
        }
        parts.append(pd.DataFrame(flagged | {"row": -1, "column": -1}))
    table = pd.concat(parts).drop_duplicates(["tick", "antenna"]).sort_values(["tick", "antenna"])
    labels = pd.DataFrame(own)[["number", "field", "observation"]]
    return table.join(labels, on="scan")


def _parameters(product: xr.Dataset, centre: float, window: int) -> Floats:
    """Phase in radians, delay in ns, rate and the dispersive term, on (time, antenna, 4)."""
    if "frequency" in product.coords:
        product = (
            product.sel(frequency=centre, method="nearest")
            if "frequency" in product.dims
            else product
        )
        traced = product["frequency"].item()
        if abs(traced / centre - 1.0) > _NEAR_FREQUENCY:
            warn(
                f"Window {window} is at {1e-9 * centre:.1f} GHz, but its dispersion is that at "
                f'{1e-9 * traced:.1f} GHz. Give frequency="observed" (--frequency observed).'
            )
        phase, group = (
            in_seconds(product, f"{name}_correction").values for name in ("delay", "group_delay")
        )
        phase = (traced * phase + (centre - traced) * group) / centre
    else:
        phase = group = in_seconds(product, "delay_correction").values
    turns = -centre * phase  # wrapped here, since the table has single precision
    parts = (
        2.0 * np.pi * (turns - np.round(turns)),
        -1e9 * group,
        -rates_of(product, phase),
        0.0 * phase,
    )
    return np.stack(parts, axis=-1)


def _layout(tables: Any) -> Any:
    seconds = {"QuantumUnits": ["s"]}
    epoch = seconds | {"MEASINFO": {"type": "epoch", "Ref": "UTC"}}
    numbers = (
        "FIELD_ID",
        "SPECTRAL_WINDOW_ID",
        "ANTENNA1",
        "ANTENNA2",
        "SCAN_NUMBER",
        "OBSERVATION_ID",
    )
    return tables.maketabdesc(
        [
            tables.makescacoldesc("TIME", 0.0, keywords=epoch),
            tables.makescacoldesc("INTERVAL", 0.0, keywords=seconds),
            *(tables.makescacoldesc(name, 0) for name in numbers),
            *(
                tables.makearrcoldesc(name, 0.0, valuetype="float")
                for name in ("FPARAM", "PARAMERR", "SNR", "WEIGHT")
            ),
            tables.makearrcoldesc("FLAG", False),
        ]
    )


def _put_window(table: Any, rows: pd.DataFrame, window: int, parameters: Floats) -> None:
    values = np.where(
        rows["row"].to_numpy()[:, None] < 0, np.nan, parameters[rows["row"], rows["column"]]
    )
    values = np.tile(values, 2)[:, None].astype(np.float32)  # both polarisations, and one channel
    flagged = np.isnan(values).any(axis=-1, keepdims=True).repeat(values.shape[-1], axis=-1)
    numbers = {
        "FIELD_ID": rows["field"],
        "SPECTRAL_WINDOW_ID": window,
        "ANTENNA1": rows["antenna"],
        "ANTENNA2": -1,
        "SCAN_NUMBER": rows["number"],
        "OBSERVATION_ID": rows["observation"],
    }
    columns = {name: np.full(len(rows), value, np.int32) for name, value in numbers.items()} | {
        "TIME": 1e-6 * rows["tick"].to_numpy() + _SECONDS_TO_1970,
        "INTERVAL": np.zeros(len(rows)),
        "FPARAM": np.where(flagged, np.float32(0.0), values),
        "PARAMERR": np.zeros_like(values),
        "SNR": np.ones_like(values),
        "FLAG": flagged,
    }
    for name, column in columns.items():
        table.putcol(name, column, window * len(rows), len(rows))


def _copy_subtables(
    table: Any, path: Path, source: Source, centres: Floats, widths: Floats
) -> None:
    for name in _SUBTABLES:
        with opened_table(source, name) as original:
            original.copy(
                str(path / name), deep=True, valuecopy=True, copynorows=name == "HISTORY"
            ).close()
        with casacore_tables().table(str(path / name), readonly=False, ack=False) as copy:
            if name == "SPECTRAL_WINDOW":  # each is cut to one channel
                cells = {"CHAN_FREQ": centres} | dict.fromkeys(
                    ("CHAN_WIDTH", "EFFECTIVE_BW", "RESOLUTION"), widths
                )
                for column, values in cells.items():
                    for row, value in enumerate(values):
                        copy.putcell(column, row, np.array([value]))
                copy.putcol("NUM_CHAN", np.ones(centres.size, np.int32))
            table.putkeyword(name, copy)
