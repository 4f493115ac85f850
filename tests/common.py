"""Weather, arrays and tolerances that many tests use."""

from pathlib import Path

import numpy as np
import pandas as pd

import atmoref

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CASES = DATA / "cases"
SAMPLES = ROOT / "sample_data"

ALMA = (-23.03, -67.755, 5058.7)
DRY_HIGH = {
    "pressure": 555.0,
    "temperature": 270.0,
    "relative_humidity": 20.0,
    "latitude": ALMA[0],
    "height": ALMA[2],
}
HUMID_LOW = {
    "pressure": 1008.0,
    "temperature": 303.15,
    "relative_humidity": 90.0,
    "latitude": 5.0,
    "height": 10.0,
}


def table(name):
    return pd.read_csv(DATA / name)


def alma_weather(**changes):
    return atmoref.make_weather(**{**DRY_HIGH, "longitude": ALMA[1], **changes})


def alma_series(samples, step="1min", start="2026-01-01", seed=1, **changes):
    random = np.random.default_rng(seed)
    varying = {
        "pressure": random.uniform(550, 560, samples),
        "temperature": random.uniform(258, 283, samples),
        "relative_humidity": random.uniform(2, 100, samples),
        "time": pd.date_range(start, periods=samples, freq=step),
    }
    return alma_weather(**varying | changes)


def scattered_antennas(count=66, centre=ALMA, heights=(4600.0, 5200.0), degrees=0.07):
    random = np.random.default_rng(66)
    return atmoref.make_antennas(
        [f"A{i:02d}" for i in range(count)],
        latitude=centre[0] + random.uniform(-degrees, degrees, count),
        longitude=centre[1] + random.uniform(-degrees, degrees, count),
        height=random.permutation(np.linspace(*heights, count)),
    )


def assert_within_numerical_error(actual, expected, zenith, unit, of=None):
    """The promised error: 0.1 mas and 5 µm up to 85°, and beyond that 1e-6 of the value.

    `of` is that value where `expected` is a small part of it.
    """
    floor = {"arcsec": 1e-4, "m": 5e-6}[unit]
    value = np.abs(np.asarray(expected if of is None else of))
    allowed = np.where(np.asarray(zenith) <= 85.0, floor, 1e-6 * value)
    error = np.abs(np.asarray(actual) - np.asarray(expected))
    assert (error <= allowed).all(), f"{np.max(error / allowed):.3g} times the allowed error"
