"""Clusters, kills and failures, with real processes on loopback."""

import json
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import dask
import pytest
import xarray as xr

import atmoref
from tests.benchmarks.reading import write_csv
from tests.common import alma_series, scattered_antennas

DAYS = 24


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The arguments of a run, and the product that one thread gives."""
    folder = tmp_path_factory.mktemp("job")
    weather, antennas = write_csv(folder / "weather.csv", DAYS), folder / "antennas.csv"
    scattered_antennas(12).to_dataframe().to_csv(antennas)
    product = atmoref.compute(
        atmoref.read_weather(weather), atmoref.read_antennas(antennas), [0, 60, 89]
    )
    with dask.config.set(scheduler="synchronous"):
        return ["run", weather, "--antennas", antennas, "--zenith", "0,60,89"], product.compute()


@contextmanager
def started(module, *arguments, **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, expect=0):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == expect, output
    assert "Traceback" not in output
    return output


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, "it ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.002)


def whole(folder):
    return sorted(folder.glob("atmoref_*.nc"))


def partial(folder):
    return list(folder.glob(".*.partial"))


def assert_complete(folder, product):
    assert sorted(folder.iterdir()) == whole(folder)
    xr.testing.assert_allclose(
        atmoref.open_product(folder), product, rtol=0, atol=1e-9
    )  # NumPy's last bit


def test_a_cluster_gives_one_threads_values_even_if_a_worker_is_killed(job, tmp_path):
    arguments, product = job
    file, quiet = tmp_path / "scheduler.json", {"stdout": subprocess.DEVNULL}
    loopback = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            started("dask", "scheduler", "--port", "0", *loopback, **quiet)
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        options = [
            *loopback,
            "--no-nanny",
            "--nthreads",
            "1",
            "--local-directory",
            tmp_path / "scratch",
        ]
        workers = [
            stack.enter_context(started("dask", "worker", *options, **quiet)) for _ in range(2)
        ]
        address = json.loads(file.read_text())["address"]

        finish(
            stack.enter_context(
                started("atmoref", *arguments, "--scheduler", address, "-o", tmp_path / "one.nc")
            )
        )
        with atmoref.open_product(tmp_path / "one.nc") as opened:
            xr.testing.assert_allclose(opened, product, rtol=0, atol=1e-9)

        folder = tmp_path / "archive"
        run = stack.enter_context(
            started("atmoref", *arguments, "--scheduler", file, "--split", "day", "-o", folder)
        )
        wait_for(
            lambda: len(whole(folder)) >= 4 and len(partial(folder)) == 2, run
        )  # both are writing
        workers[0].kill()
        assert len(whole(folder)) < DAYS
        finish(run)

        last = ["--step", "1s", "--scheduler", address, "-o", tmp_path / "last.nc"]
        run = stack.enter_context(started("atmoref", *arguments, "--end", "2026-01-09", *last))
        wait_for(lambda: any(p.stat().st_size > 1e7 for p in tmp_path.glob(".last*/new")), run)
        scheduler.kill()
        printed = run.communicate(timeout=300)[0]
        assert f"Error: The Dask cluster at {address} failed" in printed and "disk" not in printed
    assert_complete(folder, product)


def test_workers_of_a_local_cluster_write_their_own_periods(job, tmp_path, monkeypatch):
    from distributed import Client

    # Only this process is patched, so any period written here fails.
    monkeypatch.setattr("atmoref.storage.single_file.write_netcdf", None)
    product = atmoref.compute(alma_series(48, step="1h"), scattered_antennas(2), 45)
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=loopback):
        assert len(atmoref.write(product, tmp_path / "a", split="day").written) == 2
    assert_complete(tmp_path / "a", product)
    with started(
        "atmoref",
        *job[0],
        "--workers",
        "2",
        "--split",
        "day",
        "--end",
        "2026-01-03",
        "-o",
        tmp_path / "b",
    ) as run:
        assert "wrote 3" in finish(run)
    assert_complete(tmp_path / "b", job[1].sel(time=slice("2026-01-03")))


def test_a_run_killed_again_and_again_ends_as_an_unbroken_one(job, tmp_path):
    command = [*job[0], "--split", "day", "-o", tmp_path]
    for done in (0, 5, 14):
        remains = set(partial(tmp_path))
        with started("atmoref", *command) as run:
            wait_for(lambda: len(whole(tmp_path)) >= done and set(partial(tmp_path)) - remains, run)  # noqa: B023
            run.send_signal(signal.SIGKILL)
        for path in whole(tmp_path):
            with xr.open_dataset(path) as period:
                assert period.delay.notnull().all()
    kept = len(whole(tmp_path))
    assert 14 <= kept < DAYS
    with started("atmoref", *command) as run:
        assert f"kept {kept}" in finish(run)
    assert_complete(tmp_path, job[1])


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_harms_no_existing_file(job, number, tmp_path):
    (tmp_path / "out.nc").write_text("precious")
    with started(
        "atmoref",
        *job[0],
        "--overwrite",
        "-o",
        tmp_path / "out.nc",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        wait_for(lambda: list(tmp_path.glob(".*.partial/new")), run)
        run.send_signal(number)
        assert run.wait(300) != 0
    assert (tmp_path / "out.nc").read_text() == "precious"
    assert bool(partial(tmp_path)) == (number == signal.SIGKILL)
    atmoref.write(job[1].isel(time=[0]), tmp_path / "out.nc", overwrite=True)
    assert not partial(tmp_path)


def test_two_runs_at_one_folder(job, tmp_path):
    command = [*job[0], "--split", "day", "-o", tmp_path]
    with started("atmoref", *command) as one, started("atmoref", *command) as two:
        finish(one)
        finish(two)
    assert_complete(tmp_path, job[1])


def test_lack_of_space_is_a_clear_message_and_loses_nothing(job, cli, tmp_path):
    """A limit on the size of files fails a write as a full disk does, and needs no privileges."""
    command = [*job[0], "--split", "day", "-o", tmp_path]
    cli(*command, "--end", "2026-01-02")
    finished = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with started(
        "atmoref",
        *command,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    ) as run:
        assert "could not be written" in finish(run, expect=1)
    assert finished == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("damage", ["header", "values"])
def test_one_unreadable_input_among_many(damage, tmp_path):
    weather = alma_series(4 * 1440)
    for day in (1, 2, 3, 4):
        packed = {name: {"zlib": True, "fletcher32": True} for name in weather.data_vars}
        weather.sel(time=f"2026-01-0{day}").to_netcdf(tmp_path / f"day{day}.nc", encoding=packed)
    command = ["run", tmp_path / "day*.nc", "--split", "day", "-o", tmp_path / "out"]
    with started("atmoref", *command, "--end", "2026-01-02") as run:
        finish(run)
    finished = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with (tmp_path / "day3.nc").open("r+b") as file:
        file.seek(4 if damage == "header" else (tmp_path / "day3.nc").stat().st_size - 16000)
        file.write(b"\x55" * 500)
    with started("atmoref", *command) as run:
        assert "day3.nc" in finish(run, expect=2)
    assert all(path.read_bytes() == content for path, content in finished.items())
    assert not partial(tmp_path / "out")
