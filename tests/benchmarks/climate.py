"""A climate batch on two workers."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import atmoref
from sample_data.make_synthetic_ensemble import write_ensemble
from tests.benchmarks.timing import Result

# The command, which before its cluster closes prints the peak memory of each process
RUN = """
import resource, sys, distributed
from atmoref.cli import main

def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else
    1024)

def leave(client, *error, leave=distributed.Client.__exit__):
    workers.extend(client.run(peak).values())
    leave(client, *error)

workers, distributed.Client.__exit__ = [], leave
main(sys.argv[1:], standalone_mode=False)
print([peak(), max(workers)])
"""
# A child starts with its parent's peak, so it is started from a small process.
APART = "import subprocess, sys; subprocess.run(sys.argv[1:], check=True)"


def statistics_memory():
    peaks = {}
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 3, 30):  # the first may compile
            files, output = (
                write_ensemble(Path(folder, str(years)), years, 40, 60),
                Path(folder, f"{years}.nc"),
            )
            options = ["--zenith", "45", "--statistics", "month", "--workers", "2", "-o", output]
            start = time.perf_counter()
            printed = subprocess.check_output(
                [sys.executable, "-c", APART, sys.executable, "-c", RUN, "run", *files, *options]
            )
            seconds, peaks[years] = (
                time.perf_counter() - start,
                np.array(json.loads(printed.splitlines()[-1])),
            )
        _check_against_xarray(files, output)
    (client, worker), ratio = peaks[30] / 1e6, (peaks[30] / peaks[3]).max()
    return Result(
        "peak memory of statistics by month, under 1 GB a process: 30 years over 3",
        ratio if peaks[30].max() < 1e9 else float("inf"),
        f"client {client:.0f} MB, worker {worker:.0f} MB against {np.round(peaks[3] / 1e6)}; "
        f"{seconds:.0f} s",
        1.3,
        False,
    )


def _check_against_xarray(files, output):
    """For some cells of every tile that the grid is read in"""
    cells = {"lat": slice(None, None, 7), "lon": slice(None, None, 7)}
    groups = atmoref.delay(atmoref.read_weather(files).isel(cells).compute(), 45).groupby(
        "time.month"
    )
    with atmoref.open_product(output) as ours:
        for key in ("count", "mean", "std", "min", "max"):
            np.testing.assert_allclose(
                ours[f"delay_{key}"].isel(cells).squeeze(), getattr(groups, key)(), rtol=1e-9
            )
