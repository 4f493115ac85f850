"""Each format of weather file: a small synthetic one, and real ones where they are at hand."""

import numpy as np
import pytest

import atmoref
from atmoref import InputError
from tests.common import DATA

FORMATS = DATA / "formats"


def assert_record(weather, time, pressure, temperature, humidity, *, humidity_error=0.005):
    """One record, to the digits in which its source gives it."""
    assert abs(weather.time.values - np.datetime64(time)) < np.timedelta64(1, "ms")
    assert float(weather.pressure) == pytest.approx(pressure, abs=0.006)
    assert float(weather.temperature) == pytest.approx(temperature, abs=0.006)
    assert float(weather.relative_humidity) == pytest.approx(humidity, abs=humidity_error)


def position(dataset):
    return tuple(float(dataset[name]) for name in ("latitude", "longitude", "height"))


def test_field_system_log():
    weather = atmoref.read_weather(FORMATS / "field_system.log")
    assert_record(weather.isel(time=0), "2024-12-31T23:59:30.25", 790.1, 284.65, 40)
    assert_record(weather.isel(time=1), "2025-01-01T00:00:30", 790.3, 284.15, 42.5)
    assert weather.pressure[2].isnull()
    assert position(weather) == pytest.approx(
        (34.0763742, -107.6226797, 2116.243), abs=1e-3
    )  # VLA pad W08
    assert "pwv" not in weather
    with pytest.raises(InputError, match="timezone does not apply"):
        atmoref.read_weather(FORMATS / "field_system.log", timezone="UTC-7")


def test_field_system_longitudes_are_west_positive(text_file):
    lines = (FORMATS / "field_system.log").read_text().splitlines()
    weather = atmoref.read_weather(text_file("\n".join(lines[:2] + lines[3:])))
    assert float(weather.longitude) == pytest.approx(-107.62)


def test_real_apex_logs(real_data):
    weather = atmoref.read_weather(real_data / "weather_fieldsystem/apex/c261cax.wx.log")
    assert weather.sizes["time"] == 1751
    assert_record(weather.isel(time=0), "2026-04-18T14:01", 554.5, 278.15, 7.1)
    assert weather.pwv.isnull().any()
    assert weather.pwv.min() >= 0
