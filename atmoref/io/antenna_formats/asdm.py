"""``Antenna.xml`` and ``Station.xml`` of an ASDM."""

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.io import asdm
from atmoref.io.antenna_formats.itrf import antennas_at
from atmoref.io.source import Source
from atmoref.labelled.positions import Position
from atmoref.physics.geodesy import geodetic, local_axes, on_earth

recognises = asdm.is_asdm


def read(source: Source, origin: Position | None) -> xr.Dataset:
    rows, stations = asdm.rows_of(source, "Antenna"), asdm.stations_of(source)
    positions = []
    for row in rows:
        if row.get("stationId") not in stations:
            raise InputError(
                f"Antenna {row.get('name')!r} stands on {row.get('stationId')}, which Station.xml "
                "lacks."
            )
        pad = asdm.vector(stations[row["stationId"]], "position")
        if on_earth(pad):  # an antenna's own position is east, north and up from its pad
            pad = pad + asdm.vector(row, "position") @ local_axes(*geodetic(pad)[:2])
        positions.append(pad)
    return antennas_at([row.get("name", "") for row in rows], np.array(positions))
