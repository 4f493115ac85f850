"""The ``ANTENNA`` table of a MeasurementSet."""

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.files.source import Source
from atmoref.physics.earth.geodesy import Geodetic
from atmoref.readers.antennas.itrf import antennas_at, numbered
from atmoref.readers.ms_tables import is_measurement_set, read_subtable

recognises = is_measurement_set


def read(source: Source, origin: Geodetic | None) -> xr.Dataset:
    columns = read_subtable(source, "ANTENNA", ["NAME", "STATION", "POSITION", "FLAG_ROW"]).columns
    if not {"NAME", "STATION", "POSITION"} <= columns.keys():
        raise InputError("Its ANTENNA table lacks NAME, STATION or POSITION.")
    placed = columns["POSITION"].any(axis=1)  # other rows only keep the numbering
    if (flagged := placed & columns.get("FLAG_ROW", False)).any():
        warn(f"{source}: FLAG_ROW leaves out the antenna(s) {', '.join(columns['NAME'][flagged])}.")
        placed &= ~flagged
    labels = list(zip(columns["NAME"][placed], columns["STATION"][placed], strict=True))
    names = [
        name.strip() or pad.strip() or number
        for (name, pad), number in zip(labels, numbered(len(labels)), strict=True)
    ]
    # An antenna that was moved has a row for each pad, which CASA writes as NAME@PAD.
    names = [
        f"{name}@{pad}" if names.count(name) > 1 else name
        for name, (_, pad) in zip(names, labels, strict=True)
    ]
    return antennas_at(names, np.asarray(columns["POSITION"][placed]))
