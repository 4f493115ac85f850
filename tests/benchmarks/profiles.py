"""Tracing through a weather model's pressure levels."""

import subprocess
import sys

import numpy as np
import pandas as pd

import atmoref
from tests.benchmarks.computing import ZENITH, refro_loop
from tests.benchmarks.processes import ATMOREF, PEAK, workspace
from tests.benchmarks.timing import Result, best_times
from tests.common import ALMA, alma_series
from tests.fields import era5

HOURS = 8760


def column():
    weather = alma_series(HOURS, step="1h", datum="sea_level")
    antenna = atmoref.make_antennas(
        "A", latitude=ALMA[0], longitude=ALMA[1], height=ALMA[2], datum="sea_level"
    )
    with workspace() as folder:
        era5(times=HOURS).astype("f4").to_netcdf(folder / "era5.nc")
        field = atmoref.read_profiles(folder / "era5.nc")

        def job(given):
            return lambda: atmoref.compute(given, antenna, ZENITH, profiles=field).compute(
                scheduler="synchronous"
            )

        anchored, alone, refro = best_times(
            job(weather), job(None), refro_loop(weather, np.resize(ZENITH, HOURS)), rounds=5
        )
    detail = (
        f"{1e6 * anchored / HOURS:.0f} µs anchored and {1e6 * alone / HOURS:.0f} µs alone, "
        f"against {1e6 * refro / HOURS:.1f} µs"
    )
    return Result(
        "reading, preparing and tracing 37 levels for 18 angles: refro calls",
        anchored / refro,
        detail,
        4,
    )


def field_memory():
    peaks = []
    with workspace() as folder:
        month = era5(
            times=730, latitude=np.arange(-25, -21, 0.5), longitude=np.arange(-70, -66, 0.5)
        ).astype("f4")
        for number in range(12):
            later = month.assign_coords(
                valid_time=month.valid_time + pd.Timedelta(hours=730 * number)
            )
            later.to_netcdf(folder / f"era5_{number:02d}.nc")
        for pattern in ("era5_00.nc", "era5_00.nc", "era5_*.nc"):  # the first may compile
            options = [
                "--antennas",
                folder / "antennas.csv",
                "-o",
                folder / "out.nc",
                "--overwrite",
            ]
            command = [
                sys.executable,
                "-c",
                PEAK,
                ATMOREF,
                "run",
                "--profiles",
                folder / pattern,
                *options,
            ]
            peaks.append(
                int(subprocess.check_output(command, stderr=subprocess.DEVNULL))
                / (1e6 if sys.platform == "darwin" else 976.6)
            )
    _, short, long = peaks
    return Result(
        "peak memory with hourly fields: a year over a month",
        long / short,
        f"{long:.0f} MB against {short:.0f} MB",
        1.3,
    )
