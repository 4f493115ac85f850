"""Write chajnantor_levels_synthetic.nc: a day of made-up pressure levels, laid out as ERA5's."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

LEVELS = [700, 650, 600, 550, 500, 450, 400, 350, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10]
level = xr.DataArray(np.array(LEVELS, float), dims="pressure_level", attrs={"units": "hPa"})
grid = xr.Dataset(
    coords={
        "valid_time": pd.date_range("2025-04-10", "2025-04-11", freq="3h"),
        "pressure_level": level,
        "latitude": ("latitude", [-22.75, -23.25], {"units": "degrees_north"}),
        "longitude": ("longitude", [-68.0, -67.5], {"units": "degrees_east"}),
    }
)
afternoon = np.cos(2 * np.pi * (grid.valid_time.dt.hour - 20) / 24)
share = grid.pressure_level / 555
temperature = ((271 + afternoon) * share**0.19).clip(min=205)
# Each level's height follows from the temperatures below it.
thickness = (
    287.05 * temperature.rolling(pressure_level=2).mean() * -np.log(share).diff(level.dims[0])
)
geopotential = 9.80665 * 3160 + thickness.reindex_like(temperature).cumsum("pressure_level")
humidity = (1.1e-3 * (1 + 0.3 * afternoon) * (1 + 0.1 * (grid.longitude + 68)) * share**4).clip(
    3e-6
)
for name, values, unit in (
    ("z", geopotential, "m**2 s**-2"),
    ("t", temperature, "K"),
    ("q", humidity, "kg kg**-1"),
):
    grid[name] = (
        values.broadcast_like(grid).transpose(*grid.coords).astype("f4").drop_attrs(deep=False)
    )
    grid[name].attrs["units"] = unit
grid.attrs["title"] = "SYNTHETIC pressure levels over Chajnantor. Not from any weather model."
grid.to_netcdf(Path(__file__).with_name("chajnantor_levels_synthetic.nc"))
