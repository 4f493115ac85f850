"""``Station.nc`` of a vgosDB."""

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.files.source import Source
from atmoref.physics.earth.geodesy import Geodetic
from atmoref.readers.antennas.itrf import antennas_at
from atmoref.readers.containers import vgosdb_files


def recognises(source: Source) -> bool:
    file = vgosdb_files.station_file(source) if source.path.is_dir() else source
    return file is not None and vgosdb_files.is_vgosdb_file(file)


def read(source: Source, origin: Geodetic | None) -> xr.Dataset:
    file = vgosdb_files.station_file(source) if source.path.is_dir() else source
    if file is None:
        raise InputError("It has no Apriori/Station.nc.")
    positions = vgosdb_files.positions_in(file)
    return antennas_at(list(positions), np.array(list(positions.values())))
