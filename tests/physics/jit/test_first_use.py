"""Processes that start with no machine code."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import atmoref
from tests.common import ROOT, SAMPLES, alma_series, scattered_antennas
from tests.fields import era5

POINT = "point --pressure 555 --temperature 270 --humidity 20 --site ALMA"


@pytest.fixture
def fresh(tmp_path):
    settings = {k: v for k, v in os.environ.items() if k != "ATMOREF_ALWAYS_COMPILE"}
    return settings | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}


@pytest.mark.parametrize("options", ["", "--zenith 0,88,90,91,95", "--pwv 1", "--frequency 230GHz"])
def test_a_small_job_is_not_compiled_and_gives_the_same(options, fresh, tmp_path, cli):
    words = f"{POINT} {options}".split()
    output = subprocess.check_output(
        [sys.executable, "-m", "atmoref", *words], env=fresh, text=True
    )
    assert output == cli(*words)
    assert not list(tmp_path.rglob("*.nbc"))


def small_products():
    """They pass through each kernel that may be interpreted, and have a bad sample."""
    weather = alma_series(2, start="2026-01-01T08:00", pressure=[555, np.nan])
    antennas = scattered_antennas(14)
    sky = atmoref.track(antennas, 194.05, -5.79, weather.time)
    products = (
        atmoref.compute(weather, antennas, sky, frequency=[90e9, 230e9]),
        atmoref.compute(weather, antennas, [0, 85]),
        atmoref.compute(None, antennas.isel(antenna=[0]), 60, profiles=era5(times=2)),
    )
    return np.concatenate(
        [term.values.ravel() for one in products for term in one.compute().values()]
    )


@pytest.mark.filterwarnings("ignore:The heights state no datum")
def test_interpreted_kernels_agree_with_compiled_ones(fresh, tmp_path):
    script = f"import sys, numpy, {__name__} as m; numpy.save(sys.argv[1], m.small_products())"
    subprocess.run(
        [sys.executable, "-c", script, tmp_path / "a.npy"], env=fresh, cwd=ROOT, check=True
    )
    assert not list(tmp_path.rglob("*.nbc"))
    # Only compiled code fuses multiplication and addition.
    np.testing.assert_allclose(
        np.load(tmp_path / "a.npy"), small_products(), rtol=1e-10, atol=1e-11
    )


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGTERM, 143)])
def test_a_compile_is_announced_and_a_signal_ends_it(number, status, fresh, tmp_path):
    pty = pytest.importorskip("pty")
    ours, terminal = pty.openpty()
    weather, antennas = SAMPLES / "chajnantor_2025_synthetic.csv", SAMPLES / "alma_c8_pads.cfg"
    command = ["run", weather, "--antennas", antennas, "--threads", "2", "-o", tmp_path / "a.nc"]
    with subprocess.Popen(
        [sys.executable, "-m", "atmoref", *command],
        env=fresh,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Compiling" not in shown:
            shown += os.read(ours, 1024)
        process.send_signal(number)
    os.close(ours)
    assert process.returncode == status
    assert not list(tmp_path.rglob("*steep_rays*")) and not list(tmp_path.glob("*a.nc*"))
