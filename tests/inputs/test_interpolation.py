"""What interpolation passes over, and which times it makes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import atmoref
from atmoref import InputError, InputWarning
from tests.common import CASES, SAMPLES, alma_series, alma_weather


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("pwv", 2.0, -9.9),
        ("pwv", 2.0, 999),
        ("lapse_rate", 0.006, -1),
        ("tropopause_height", 12e3, 0),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_an_impossible_value_is_passed_over(name, good, bad, lazy):
    weather = alma_series(3, step="10min", **{name: [good, bad, good]})
    even = atmoref.interpolate_weather(weather.chunk() if lazy else weather, "1min")
    assert (even[name] == good).all()


def test_water_falls_with_a_screened_sample_but_not_with_a_missing_one():
    pressure = [555.1, 555.2, 540.0, 555.2, 555.3, np.nan, 555.3]
    weather = alma_series(
        7, pressure=pressure, temperature=270, relative_humidity=20, pwv=[2, 2, 9, 2, 2, 3, 2]
    )
    even = atmoref.interpolate_weather(atmoref.screen_weather(weather), "1min")
    assert even.pwv.values.tolist() == [2, 2, 2, 2, 2, 3, 2]


def test_kitt_peaks_screened_water_stays_out(real_data):
    (path,) = (real_data / "truth_gnss").glob("KITT*2017.plt*")
    weather = atmoref.read_weather(path, station=(31.958, -111.6, 2080))
    even = atmoref.interpolate_weather(
        atmoref.screen_weather(weather), ["2017-02-07T08:45"], max_gap="6h"
    )
    delay = atmoref.delay(even, 0, atmosphere=atmoref.Atmosphere(use_pwv=True)).item()
    assert delay == pytest.approx(1.863, abs=0.03)  # GNSS's; with that water it was 2.011


def test_a_range_gives_what_the_whole_would():
    year = atmoref.read_weather(SAMPLES / "chajnantor_2025_synthetic.csv")
    hour = atmoref.interpolate_weather(year, "1s", start="2025-06-01T12", end="2025-06-01T12")
    assert hour.sizes["time"] == 3600
    xr.testing.assert_identical(
        hour,
        atmoref.interpolate_weather(year.sel(time="2025-06-01"), "1s").sel(time="2025-06-01T12"),
    )
    with pytest.raises(InputError, match="No time lies"):
        atmoref.interpolate_weather(year, "1s", start="2030")


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    "text", ["2026", "2026-02", "2026-02-28", "2026-02-28T05", "2026-02-28T05:20"]
)
def test_a_date_stands_for_what_it_does_in_xarray(text, calendar):
    times = xr.date_range(
        "2025-12-30",
        periods=10000,
        freq="10min",
        calendar=calendar,
        use_cftime=calendar != "standard",
    )
    weather = alma_weather(time=times, pressure=np.full(10000, 555.0))
    xr.testing.assert_identical(
        atmoref.select_times(weather, text, text), weather.sel(time=slice(text, text))
    )


def test_a_clock_that_was_reset(cli, tmp_path):
    with pytest.warns(
        InputWarning, match="gap in the weather from 1970-01-01 00:00:00 to 2025-01-01"
    ):
        even = atmoref.interpolate_weather(atmoref.read_weather(CASES / "clock_reset.csv"), "1min")
    assert even.sizes["time"] == 12 and even.pressure.notnull().all()
    printed = cli(
        "run",
        CASES / "clock_reset.csv",
        "--step",
        "1min",
        "--split",
        "month",
        "--zenith",
        "0",
        "-o",
        tmp_path,
    )
    assert "No month is made within it" in printed
    assert sorted(path.stem[-7:] for path in tmp_path.iterdir()) == ["1970-01", "2025-01"]


def test_an_ordinary_outage_keeps_its_rows():
    weather = alma_weather(time=pd.to_datetime(["2025-01-01", "2025-09-01"]), pressure=[555, 556])
    assert atmoref.interpolate_weather(weather, "1min").sizes["time"] == 243 * 1440 + 1
