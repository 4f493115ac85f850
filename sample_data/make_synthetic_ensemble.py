"""A synthetic climate ensemble over the Andes, laid out as a climate model's files are.

Run it to make ``andes_ensemble_synthetic.nc``. `write_ensemble` makes larger ones, of daily
weather.
"""

from pathlib import Path

import numpy as np
import xarray as xr

WARMING = 0.3  # K a decade at sea level, and twice that at 5000 m
VARIABLES = {
    "tas": ("K", "air_temperature"),
    "ps": ("Pa", "surface_air_pressure"),
    "huss": ("1", "specific_humidity"),
}


def orography(rows, columns, step=1.0):
    """A ridge with a plateau, on a grid about Chajnantor."""
    lat = -23.0 + step * (np.arange(rows) - rows // 2)
    lon = 292.0 + step * (np.arange(columns) - columns // 2)
    coords = {
        "lat": ("lat", lat, {"units": "degrees_north", "standard_name": "latitude"}),
        "lon": ("lon", lon, {"units": "degrees_east", "standard_name": "longitude"}),
    }
    north, east = lat[:, None] + 21.0, lon - 292.5
    width = 1.5 + 2.0 * np.exp(-((north / 5.0) ** 2))
    height = 4600.0 * np.exp(-(((east + 0.12 * np.abs(north)) / width) ** 2))
    attrs = {"units": "m", "standard_name": "surface_altitude"}
    return xr.DataArray(height.astype("f4"), coords, ("lat", "lon"), "orog", attrs)


def weather(ground, times, member):
    """Seasons, noise, and warming at a steady relative humidity."""
    random = np.random.default_rng([member, times[0].year])
    years = xr.DataArray(times).dt.decimal_year.values[:, None, None] - 2015.0
    height, latitude = ground.values, ground["lat"].values[:, None]
    shape, summer = (len(times), *height.shape), np.cos(2.0 * np.pi * (years - 0.05))
    kelvin = 301.0 - 0.005 * height - 0.009 * latitude**2 + 4.0 * summer
    kelvin = kelvin + 0.1 * WARMING * years * (1.0 + height / 5000.0) + random.normal(0, 1.0, shape)
    pascals = 101325.0 * (1.0 - 2.25577e-5 * height) ** 5.256 * random.normal(1, 0.002, shape)
    saturation = 611.2 * np.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))
    humidity = (0.7 - 1e-4 * height + 0.08 * summer) * random.uniform(0.85, 1.15, shape)
    vapour = humidity * saturation
    values = {"tas": kelvin, "ps": pascals, "huss": 0.622 * vapour / (pascals - 0.378 * vapour)}
    return xr.Dataset(
        {
            name: (
                ("time", "lat", "lon"),
                values[name].astype("f4"),
                {"units": u, "standard_name": s},
            )
            for name, (u, s) in VARIABLES.items()
        },
        {**ground.coords, "time": times},
        {"title": "Synthetic weather", "variant_label": f"r{member}i1p1f1"},
    )


def write_ensemble(folder, years, rows, columns, members=2):
    """Daily weather from 2015, in a file for each variable, member and five years."""
    folder, ground = Path(folder), orography(rows, columns)
    folder.mkdir(parents=True, exist_ok=True)
    ground.to_netcdf(folder / "orog.nc")
    for member in range(1, members + 1):
        for start in range(0, years, 5):
            days = 365 * min(5, years - start)
            first = f"{2015 + start}-01-01T12"
            times = xr.date_range(first, periods=days, freq="D", calendar="noleap")
            part = weather(ground, times, member)
            for name in VARIABLES:
                part[[name]].to_netcdf(folder / f"{name}_r{member}_{2015 + start}.nc")
    return sorted(folder.glob("*.nc"))


if __name__ == "__main__":
    ground = orography(9, 11)
    months = xr.date_range("2015-01-01", periods=240, freq="MS", calendar="noleap").shift(14, "D")
    runs = [weather(ground, months, member) for member in (1, 2)]
    ensemble = xr.concat(runs, "member").assign_coords(member=["r1", "r2"]).assign(orog=ground)
    ensemble.attrs = {"title": "Synthetic monthly weather"}
    steps = {"tas": (0.1, 280.0), "ps": (10.0, 80000.0), "huss": (1e-5, 0.0)}
    packed = {"dtype": "i2", "zlib": True, "_FillValue": -32767}
    ensemble.transpose("time", ...).to_netcdf(
        Path(__file__).with_name("andes_ensemble_synthetic.nc"),
        encoding={n: packed | {"scale_factor": s, "add_offset": o} for n, (s, o) in steps.items()},
    )
