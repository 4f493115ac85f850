"""Atmospheric refraction and delay for telescopes and arrays, after Mangum & Wallace (2015)."""

import importlib
from typing import TYPE_CHECKING, Any

from atmoref._version import __version__
from atmoref.errors import InputError, InputWarning

if TYPE_CHECKING:
    from atmoref import formulas as formulas
    from atmoref import plot as plot
    from atmoref.io.antennas import read_antennas
    from atmoref.io.climatology import climatology
    from atmoref.io.opening import open_product
    from atmoref.io.soundings import read_sounding
    from atmoref.io.weather import read_weather
    from atmoref.io.writing import write
    from atmoref.labelled.antennas import make_antennas
    from atmoref.labelled.at_station import (
        bending,
        delay,
        mapping_function,
        refraction_coefficients,
        refractivity,
    )
    from atmoref.labelled.comparison import compare_models
    from atmoref.labelled.fitting import fit_atmosphere
    from atmoref.labelled.interpolation import interpolate_weather
    from atmoref.labelled.product import compute
    from atmoref.labelled.screening import screen_weather
    from atmoref.labelled.seconds import to_seconds
    from atmoref.labelled.tracks import baseline_delay, track
    from atmoref.labelled.weather import make_weather
    from atmoref.physics.atmosphere import Atmosphere

__all__ = [
    "Atmosphere",
    "InputError",
    "InputWarning",
    "__version__",
    "baseline_delay",
    "bending",
    "climatology",
    "compare_models",
    "compute",
    "delay",
    "fit_atmosphere",
    "interpolate_weather",
    "make_antennas",
    "make_weather",
    "mapping_function",
    "open_product",
    "read_antennas",
    "read_sounding",
    "read_weather",
    "refraction_coefficients",
    "refractivity",
    "screen_weather",
    "to_seconds",
    "track",
    "write",
]

# Names are imported on first use, so that `atmoref --help` does not wait for xarray and numba.
_HOMES = {
    "io.antennas": ["read_antennas"],
    "io.climatology": ["climatology"],
    "io.opening": ["open_product"],
    "io.soundings": ["read_sounding"],
    "io.weather": ["read_weather"],
    "io.writing": ["write"],
    "labelled.antennas": ["make_antennas"],
    "labelled.at_station": [
        "bending",
        "delay",
        "mapping_function",
        "refraction_coefficients",
        "refractivity",
    ],
    "labelled.comparison": ["compare_models"],
    "labelled.fitting": ["fit_atmosphere"],
    "labelled.interpolation": ["interpolate_weather"],
    "labelled.product": ["compute"],
    "labelled.screening": ["screen_weather"],
    "labelled.seconds": ["to_seconds"],
    "labelled.tracks": ["baseline_delay", "track"],
    "labelled.weather": ["make_weather"],
    "physics.atmosphere": ["Atmosphere"],
}
_SUBMODULES = ("formulas", "plot")

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"atmoref.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"atmoref.{home}"), name)
        raise AttributeError(f"module 'atmoref' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
