"""Synthetic pressure levels and a synthetic GPT3 grid, made with no code of the package's."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.common import DRY_HIGH
from tests.slow_trace import TwoLayer

ERA5_LEVELS = np.array(
    [
        1,
        2,
        3,
        5,
        7,
        10,
        20,
        30,
        50,
        70,
        *range(100, 250, 25),
        *range(250, 750, 50),
        *range(750, 1001, 25),
    ],
    float,
)
CMIP_LEVELS = np.array(
    [1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 5, 1.0]
)


def levels_of(site, levels):
    """Geopotential height, temperature and specific humidity of the paper's atmosphere."""
    model, fine = TwoLayer(**site), np.arange(-2000.0, 70000.0, 5.0)
    height = np.interp(-np.log(levels), -np.log(model.air(fine)[0].astype(float)), fine)
    _, temperature, vapour = (values.astype(float) for values in model.air(height))
    sin2 = np.sin(np.radians(site["latitude"])) ** 2
    gravity = 9.7803253359 * (1 + 0.00193185265241 * sin2) / np.sqrt(1 - 0.00669437999013 * sin2)
    radius = 6378137 / (1.006803 - 0.006706 * sin2)
    geopotential = gravity / 9.80665 * radius * height / (radius + height)
    return geopotential, temperature, 0.62198 * vapour / (levels - 0.37802 * vapour)


def era5(
    site=DRY_HIGH,
    *,
    latitude=(-22.5, -23.0, -23.5),
    longitude=(-68.0, -67.5),
    times=3,
    levels=ERA5_LEVELS,
    step="1h",
):
    """The same column in every cell, in the layout of ERA5's present service."""
    coords = {
        "valid_time": pd.date_range("2026-01-01", periods=times, freq=step),
        "pressure_level": ("pressure_level", levels, {"units": "hPa"}),
        "latitude": ("latitude", np.array(latitude, float), {"units": "degrees_north"}),
        "longitude": ("longitude", np.array(longitude, float), {"units": "degrees_east"}),
    }
    height, temperature, specific = levels_of(site, levels)
    shape = (times, len(levels), len(latitude), len(longitude))
    columns = {
        "z": (9.80665 * height, "m**2 s**-2"),
        "t": (temperature, "K"),
        "q": (specific, "kg kg**-1"),
    }
    return xr.Dataset(
        {
            name: (
                tuple(coords),
                np.broadcast_to(values[:, None, None], shape).copy(),
                {"units": unit},
            )
            for name, (values, unit) in columns.items()
        },
        coords,
    )


def gpt3_text(pressure=1000.0, temperature=290.0, specific=8.0, annual=5.0):
    """A grid at 30° that is the same everywhere, at sea level, with a season in its temperature."""
    row = np.zeros(64)
    row[[2, 7, 8, 12, 17, 34, 39]] = 100 * pressure, temperature, annual, specific, -6.5, 3.0, 275.0
    lines = [
        f"{north:6.1f} {east:6.1f} " + " ".join(f"{value:g}" for value in row[2:])
        for north in range(75, -90, -30)
        for east in range(15, 360, 30)
    ]
    return "%  lat    lon   p:a0    A1   B1   A2   B2  (synthetic)\n" + "\n".join(lines) + "\n"
