"""``Antenna.xml`` and ``Station.xml`` of an ASDM."""

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.files.source import Source
from atmoref.physics.earth.geodesy import Geodetic, geodetic, local_axes, on_earth
from atmoref.readers.antennas.itrf import antennas_at
from atmoref.readers.containers import asdm_tables

recognises = asdm_tables.is_asdm


def read(source: Source, origin: Geodetic | None) -> xr.Dataset:
    rows, stations = asdm_tables.rows_of(source, "Antenna"), asdm_tables.stations_of(source)
    positions = []
    for row in rows:
        if row.get("stationId") not in stations:
            raise InputError(
                f"Antenna {row.get('name')!r} stands on {row.get('stationId')}, which Station.xml "
                "lacks."
            )
        pad = asdm_tables.vector(stations[row["stationId"]], "position")
        if on_earth(pad):  # an antenna's own position is east, north and up from its pad
            pad = pad + asdm_tables.vector(row, "position") @ local_axes(*geodetic(pad)[:2])
        positions.append(pad)
    return antennas_at([row.get("name", "") for row in rows], np.array(positions))
