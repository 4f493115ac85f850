"""Whole processes, from start to exit."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.benchmarks.reading import write_csv
from tests.benchmarks.timing import Result, best_times
from tests.common import scattered_antennas

ATMOREF = Path(sys.executable).with_name("atmoref")
POINT = [
    ATMOREF,
    *["point", "--pressure", "555", "--temperature", "270", "--humidity", "20", "--site", "ALMA"],
]
# The arrays of the default product, made in the cheapest way that gives them memory
READY_MADE = """
import sys, numpy as np, xarray as xr
cells, samples = (30 * 1440, 66, 18), (30 * 1440, 66)
terms = {f"cells{i}": (("time", "antenna", "zenith"), np.full(cells, 1.5)) for i in range(4)}
terms |= {f"samples{i}": (("time", "antenna"), np.full(samples, 1.5)) for i in range(3)}
xr.Dataset(terms | {"flag": (("time", "antenna"), np.ones(samples, "i2"))}).to_netcdf(sys.argv[1])
"""


@contextmanager
def workspace():
    with tempfile.TemporaryDirectory() as name:
        scattered_antennas().to_dataframe().to_csv(Path(name, "antennas.csv"))
        yield Path(name)


def run_command(folder, days, *options):
    weather = write_csv(folder / f"{days}.csv", days)
    return [
        ATMOREF,
        "run",
        weather,
        "--antennas",
        folder / "antennas.csv",
        *options,
        "-o",
        folder / "out.nc",
    ]


def execute(command):
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


def clearing(folder):
    return lambda: (folder / "out.nc").unlink(missing_ok=True)


def run():
    with workspace() as folder:
        commands = run_command(folder, 30), [sys.executable, "-c", READY_MADE, folder / "out.nc"]
        ours, theirs = best_times(
            *(lambda c=c: execute(c) for c in commands), rounds=5, before=clearing(folder)
        )
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    return Result(
        "atmoref run, 30 days of the grid: times xarray writing ready-made arrays",
        ours / theirs,
        detail,
        2,
        False,
    )


# A child starts with its parent's peak, so it is started from a small process.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def memory():
    peaks = []
    with workspace() as folder:
        for days in (3, 3, 30):  # the first may compile
            command = [sys.executable, "-c", PEAK, *run_command(folder, days, "--overwrite")]
            peaks.append(
                int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024)
            )
    _, short, long = peaks
    ratio = long / short if long < 1e9 else float("inf")
    return Result(
        "peak memory, under 1 GB: 30 days over 3 days",
        ratio,
        f"{long / 1e6:.0f} MB against {short / 1e6:.0f} MB",
        1.3,
        False,
    )


def first_over_later(work, command, folder, must):
    """With an empty cache of machine code, and then with what that run left in it."""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}

    def job():
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True, env=settings)

    def first():
        shutil.rmtree(folder / "cache", ignore_errors=True)
        job()

    cold, warm = best_times(first, job, rounds=2, warm=False, before=clearing(folder))
    detail = f"{cold:.2f} s against {warm:.2f} s"
    return Result(f"the first {work}: times a later one", cold / warm, detail, must)


def first_point():
    with workspace() as folder:
        return first_over_later("atmoref point", POINT, folder, 2)


def first_run():
    with workspace() as folder:
        return first_over_later(
            "atmoref run, a week of the grid", run_command(folder, 7), folder, 7
        )


def point():
    commands = (
        POINT,
        [sys.executable, "-c", "import xarray, dask.array, numba"],
    )
    ours, theirs = best_times(*(lambda c=c: execute(c) for c in commands), rounds=5)
    return Result(
        "a second atmoref point: times importing xarray, dask.array and numba",
        ours / theirs,
        f"{ours:.2f} s against {theirs:.2f} s",
        2,
        False,
    )


def storage():
    """Not a target: what float32 and compression cost and save."""
    rows = []
    with workspace() as folder:
        for options in ("", "--dtype float32", "--compress", "--dtype float32 --compress"):
            command = run_command(folder, 10, *options.split())
            (seconds,) = best_times(lambda c=command: execute(c), rounds=2, before=clearing(folder))
            rows.append((options or "default", seconds, (folder / "out.nc").stat().st_size))
    detail = "; ".join(
        f"{name}: {seconds:.1f} s, {size / 1e6:.0f} MB" for name, seconds, size in rows
    )
    return Result(
        "--compress, 10 days of the grid: times the default's time", rows[2][1] / rows[0][1], detail
    )


def worker():
    """Not a target: the pace of one core on an archive, from which a cluster is sized."""
    with workspace() as folder:
        seconds = []
        for days in (2, 2, 32):
            command = run_command(folder, days, "--split", "day", "--threads", "1")
            command[-1] = folder / f"archive{len(seconds)}"
            seconds += best_times(lambda c=command: execute(c), rounds=1, warm=False)
        (again,) = best_times(lambda: execute(command), rounds=1, warm=False)
    detail = f"{seconds[2]:.1f} s for 32 days; {again:.1f} s to find them all current"
    return Result(
        "--split day on one thread: seconds a day of the grid",
        (seconds[2] - seconds[1]) / 30,
        detail,
    )
