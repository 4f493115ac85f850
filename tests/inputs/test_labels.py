"""Labels and types that arguments carry are honoured."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.coordinates import EarthLocation

import atmoref
from atmoref import InputError, InputWarning
from tests.common import CASES, alma_weather, scattered_antennas

TIMES = pd.date_range("2026-01-01", periods=3, freq="h")
PRESSURE = pd.Series([550.0, 551, 552], TIMES)


@pytest.mark.parametrize(
    "given",
    [
        {"pressure": PRESSURE[::-1], "time": TIMES},
        {"pressure": PRESSURE.tz_localize("UTC").tz_convert("Asia/Tokyo")},
        {"pressure": PRESSURE, "temperature": PRESSURE[::-1] - 280},
        {"pressure": PRESSURE.reset_index(drop=True)[::-1], "time": pd.Series(TIMES)},
        {"pressure": xr.DataArray(PRESSURE.values, {"valid_time": TIMES})[::-1], "time": TIMES},
        {
            "pressure": xr.DataArray(PRESSURE.values, {"date": TIMES}),
            "temperature": [270, 271, 272],
        },
    ],
)
def test_values_land_on_their_own_times(given):
    weather = alma_weather(**given)
    assert weather.sizes == {"time": 3}
    np.testing.assert_array_equal(weather.pressure.sel(time=TIMES), PRESSURE)
    if "temperature" in given:
        assert (weather.pressure - weather.temperature == 280).all()


def test_other_times_are_refused():
    with pytest.raises(InputError, match=r"different labels.*to_numpy"):
        alma_weather(pressure=PRESSURE, time=TIMES.shift(1))
    assert alma_weather(pressure=PRESSURE.to_numpy(), time=TIMES.shift(1)).pressure[0] == 550


def test_a_dimension_of_dates_is_time_wherever_time_is_needed(tmp_path):
    weather, antennas = (
        alma_weather(pressure=PRESSURE).rename(time="valid_time"),
        scattered_antennas(2),
    )
    assert "valid_time" in atmoref.compute(weather, antennas, 45).dims  # as ever
    sky = atmoref.track(antennas, 0, -30, TIMES)
    assert atmoref.compute(weather, antennas, sky).delay.dims == ("time", "antenna")
    assert atmoref.delay(weather, pd.Series([10, 20, 30], TIMES)).dims == ("time",)
    assert atmoref.interpolate_weather(weather, "30min").pressure[1] == 550.5
    atmoref.write(atmoref.compute(weather, antennas, 45), tmp_path, split="day")
    np.testing.assert_array_equal(atmoref.open_product(tmp_path).time, TIMES)


def test_antennas_by_their_labels():
    heights = pd.Series({"B": 20.0, "A": 10.0})
    antennas = atmoref.make_antennas(["A", "B"], latitude=0, longitude=0, height=heights)
    assert antennas.height.values.tolist() == [10, 20]


def test_astropys_longitude_is_not_taken_for_latitude():
    location = EarthLocation.from_geodetic(-67.76 * u.deg, -23.01 * u.deg, 5105 * u.m)
    for station in (location, location.geodetic, (location.lat, location.lon, location.height)):
        weather = atmoref.read_weather(CASES / "three_months.csv", station=station)
        assert (float(weather.latitude), float(weather.longitude)) == pytest.approx(
            (-23.01, -67.76)
        )
    with pytest.raises(InputError, match="latitude is given a longitude"):
        alma_weather(latitude=location.lon)


def test_elevations_given_as_zenith_angles_get_a_warning():
    with pytest.warns(InputWarning, match="'elevation'"):
        atmoref.bending(alma_weather(), xr.DataArray([30.0], name="elevation"))


def test_sources_as_a_measurement_set_and_casa_give_them():
    sky = atmoref.track(scattered_antennas(1), "-2.573 rad", "-05.47.21.5", TIMES)
    assert sky.source_ra == pytest.approx(360 - np.degrees(2.573))
    assert sky.source_dec == pytest.approx(-(5 + 47 / 60 + 21.5 / 3600))
