"""The small NetCDF files of a vgosDB, geodetic VLBI's database of a session."""

import numpy as np

from atmoref.errors import InputError
from atmoref.files.datasets import Stored, is_netcdf
from atmoref.files.source import Source
from atmoref.physics.constants import Floats

_MARKS = (b"NumStatScan", b"vgosDB_Version", b"AprioriStationXYZ")


def is_vgosdb_file(source: Source) -> bool:
    return is_netcdf(source) and any(mark in source.head_bytes for mark in _MARKS)


def variables_of(source: Source) -> dict[str, np.ndarray]:
    with Stored(source, decode_times=False).opened() as dataset:
        return {str(name): variable.values for name, variable in dataset.variables.items()}


def as_name(text: np.ndarray) -> str:
    value = text.item()
    return (value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)).strip()


def station_file(source: Source) -> Source | None:
    """``Station.nc``, given the session's folder, a station's, or a file in the latter."""
    inside = Source(source.path / "Met.nc") if source.path.is_dir() else source
    places = ("Station.nc", "Apriori/Station.nc", "../Apriori/Station.nc")
    return next((found for place in places if (found := inside.beside(place))), None)


def positions_in(source: Source) -> dict[str, Floats]:
    """The ITRF position of each station."""
    variables = variables_of(source)
    names, xyz = (variables.get(f"AprioriStation{key}") for key in ("List", "XYZ"))
    if names is None or xyz is None or xyz.shape != (names.size, 3):
        raise InputError("It is a vgosDB file with no positions. They are in Apriori/Station.nc.")
    return {as_name(np.asarray(name)): own for name, own in zip(names.ravel(), xyz, strict=True)}
