"""Antennas from geocentric positions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.inputs.antennas import make_antennas
from atmoref.inputs.positions import ELLIPSOID
from atmoref.physics.constants import Floats
from atmoref.physics.earth.geodesy import geodetic, on_earth


class OriginNeededError(InputError):
    """A file of offsets does not say from where. `read_antennas` adds the advice."""


def antennas_at(names: Sequence[str], xyz: Floats) -> xr.Dataset:
    """Antennas at ITRF positions, with heights above the ellipsoid."""
    if len(names) and (absent := ~np.atleast_1d(xyz.any(axis=1))).any() and not absent.all():
        left_out = ", ".join(name for name, gone in zip(names, absent, strict=True) if gone)
        warn(f"Left out, for being at 0, 0, 0 as a spacecraft or the geocentre is: {left_out}.")
        names, xyz = [n for n, gone in zip(names, absent, strict=True) if not gone], xyz[~absent]
    if not len(names):
        raise InputError("It lists no antennas.")
    if not on_earth(xyz).all():
        at = int(np.argmin(on_earth(xyz)))
        raise InputError(
            f"Antenna {names[at]!r} is at {xyz[at].tolist()}, which is no ITRF position on the "
            "ground in metres."
        )
    latitude, longitude, height = geodetic(xyz)
    antennas = make_antennas(names, latitude=latitude, longitude=longitude, height=height)
    antennas["height"].attrs["datum"] = ELLIPSOID
    return antennas


def numbered(count: int) -> list[str]:
    """Names for antennas that have none, as CASA gives them."""
    return [f"A{number:02d}" for number in range(count)]
