"""Computing alone, in this process."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import palpy
import xarray as xr

import atmoref
from tests.benchmarks.timing import Result, all_times, best_times
from tests.common import alma_series, scattered_antennas

ZENITH = np.arange(0, 90, 5.0)
FOUR_TERMS = ["bending", "delay", "curvature_delay", "height_delay"]
SAMPLES = 7200  # five days of minutes


def refro_loop(weather, zenith):
    """A function that calls refro once for each sample and its angle, at the usual precision."""
    columns = np.broadcast_arrays(
        np.radians(zenith), weather.height, weather.temperature, weather.pressure,
        weather.relative_humidity / 100, 1e4, np.radians(weather.latitude), 0.0065, 1e-8,
    )  # fmt: skip
    calls = np.transpose(columns).tolist()
    return lambda: [palpy.refro(*arguments) for arguments in calls]


def grid_job(**options):
    """A function that builds and computes the 66 × 18 grid."""
    weather, antennas = alma_series(SAMPLES), scattered_antennas()

    def run():
        product = atmoref.compute(weather, antennas, ZENITH, terms=FOUR_TERMS, **options)
        return product.compute(scheduler="synchronous")

    return run


def dispersion():
    lines, plain = best_times(grid_job(frequency="230 GHz"), grid_job())
    detail = f"{lines:.3f} s against {plain:.3f} s"
    return Result(
        "the grid with mpm93 at 230 GHz: times the non-dispersive time",
        lines / plain,
        detail,
        2,
        False,
    )


def unrelated():
    random, samples, calls = np.random.default_rng(0), 1_000_000, 20_000
    height = random.uniform(0, 5000, samples)
    weather = atmoref.make_weather(
        pressure=1013 * np.exp(-height / 8200) * random.uniform(0.97, 1.02, samples),
        temperature=random.uniform(255, 300, samples) - 0.003 * height,
        relative_humidity=random.uniform(0, 100, samples),
        latitude=random.uniform(-70, 70, samples),
        height=height,
    )
    zenith = xr.DataArray(random.uniform(0, 85, samples), dims="time")
    ours, theirs = best_times(
        lambda: atmoref.bending(weather, zenith),
        refro_loop(weather.isel(time=slice(calls)), zenith[:calls]),
    )
    sample, call = ours / samples, theirs / calls
    detail = f"{sample * 1e9:.0f} ns a sample, {call * 1e6:.1f} µs a call"
    return Result(
        "bending, a million unrelated samples: times faster than refro",
        call / sample,
        detail,
        10,
        True,
    )


def threads():
    """Computing only: the chunks are made, but not gathered into whole arrays."""
    product = atmoref.compute(
        alma_series(2 * SAMPLES), scattered_antennas(), ZENITH, terms=FOUR_TERMS
    )
    numbers = np.linspace(0, 1, 200_000)

    def ceiling(workers):
        """Work with no serial part, which shows what the machine's two cores can give."""
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda _: np.sin(numbers).size, range(100)))

    jobs = [partial(f, num_workers=n) for f in (product.persist, product.compute) for n in (1, 2)]
    seconds = all_times(*jobs, partial(ceiling, 1), partial(ceiling, 2), rounds=15)
    one, two, *rest = seconds.min(axis=1)
    detail = (
        f"{np.median(seconds[0] / seconds[1]):.2f} in the median round; "
        f"{rest[0] / rest[1]:.2f} gathered; {rest[2] / rest[3]:.2f} for pure NumPy work"
    )
    return Result(
        "two threads, computing only: times faster than one", one / two, detail, 1.7, True
    )


def grid():
    calls = 1000 * ZENITH.size
    ours, theirs = best_times(grid_job(), refro_loop(alma_series(calls), np.tile(ZENITH, 1000)))
    cell, call = ours / (SAMPLES * 66 * ZENITH.size), theirs / calls
    detail = f"{cell * 1e9:.1f} ns a cell, {call * 1e6:.1f} µs a call"
    return Result(
        "compute, 66 x 18 grid, four terms: times faster than refro", call / cell, detail, 300, True
    )
