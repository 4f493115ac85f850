"""The ``ANTENNA`` table of a MeasurementSet."""

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.io.antenna_formats.itrf import antennas_at, numbered
from atmoref.io.measurement_set import is_measurement_set, read_subtable
from atmoref.io.source import Source
from atmoref.labelled.positions import Position

recognises = is_measurement_set


def read(source: Source, origin: Position | None) -> xr.Dataset:
    columns = read_subtable(source, "ANTENNA", ["NAME", "STATION", "POSITION"]).columns
    if len(columns) < 3:
        raise InputError("Its ANTENNA table lacks NAME, STATION or POSITION.")
    placed = columns["POSITION"].any(axis=1)  # other rows only keep the numbering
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
