"""CF's missing data, epochs and calendars, in files made here."""

import os

import netCDF4
import numpy as np
import pytest

import atmoref
from atmoref import InputError, InputWarning


def station_file(
    path,
    time_attrs=None,
    humidity=(20, 20, 20),
    format="NETCDF4",
    dtype="f4",
    records=False,
    **attrs,
):
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("time", None if records else 3)
        columns = {
            "time": ("f8", [0, 60, 120], time_attrs or {"units": "seconds since 2020-07-01"}),
            "pressure": ("f4", [550] * 3, {"units": "hPa"}),
            "temperature": ("f4", [270] * 3, {"units": "K"}),
            "rh": (dtype, humidity, {"units": "%", **attrs}),
        }
        for name, (kind, values, described) in columns.items():
            variable = file.createVariable(name, kind, "time")
            variable.set_auto_maskandscale(False)
            variable.setncatts(described)
            variable[: len(values)] = values
    return path


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"humidity": [101, 106, 50], "valid_max": 100.0}, [101, np.nan, 50]),
        ({"humidity": [-9999, 20]}, [np.nan, 20, np.nan]),
        (
            {
                "humidity": [5, 200, 1000],
                "dtype": "i2",
                "scale_factor": 0.1,
                "valid_range": np.array([10, 1000], "i2"),
            },
            [np.nan, 20, 100],
        ),
    ],
)
def test_missing_data(options, expected, tmp_path):
    weather = atmoref.read_weather(station_file(tmp_path / "a.nc", **options))
    np.testing.assert_allclose(weather.relative_humidity, expected)


@pytest.mark.parametrize(
    ("units", "calendar", "last"),
    [
        (
            "seconds since 1992-10-8 15:15:42.5 -6:00",
            "standard",
            "1992-10-08T21:17:42.5",
        ),  # CF's example
        ("seconds since 2020-07-01T05:30:00+05:30", "gregorian", "2020-07-01T00:02"),
        ("min since 2020-7-1 0:0:0 UTC", "standard", "2020-07-01T02:00"),
        ("seconds since 2016-12-31 23:59:30", "utc", "2017-01-01T00:01:29"),  # over a leap second
        ("seconds since 2020-07-01", "tai", "2020-07-01T00:01:23"),
    ],
)
def test_epochs(units, calendar, last, tmp_path):
    path = station_file(tmp_path / "a.nc", {"units": units, "calendar": calendar})
    assert atmoref.read_weather(path).time[-1] == np.datetime64(last)


def test_the_advice_for_a_time_with_no_units_works(tmp_path):
    path = station_file(tmp_path / "a.nc", {"units": "s"})
    with pytest.raises(InputError, match="seconds since 2020-01-01"):
        atmoref.read_weather(path)
    weather = atmoref.read_weather(path, units={"time": "seconds since 2020-01-01"})
    assert weather.time[-1] == np.datetime64("2020-01-01T00:02")


@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("records", [False, True])
def test_a_classic_file_is_whole_to_its_last_byte(format, records, tmp_path):
    path = station_file(tmp_path / "a.nc", format=format, records=records)
    assert atmoref.read_weather(path).relative_humidity[-1] == 20
    os.truncate(path, path.stat().st_size - 1)
    with pytest.raises(InputError, match="cut short"):
        atmoref.read_weather(path)


def test_a_sounding_with_humidity_at_the_ground_only_is_flagged(text_file):
    rows = ["1000,0,25,80", "850,1450,17,", "700,3100,9,", "500,5850,-6,", "300,9700,-32,"]
    text = "time,P (hPa),geopotential height (m),T (C),RH (%)\n" + "".join(
        f"2024-03-01T12:00,{row}\n" for row in rows
    )
    antenna = atmoref.make_antennas("A", latitude=0, longitude=0, height=0)
    for humidities, flag in (("", 8192), ("50", 0)):
        sounding = atmoref.read_sounding(
            text_file(text.replace(",\n", f",{humidities}\n")), station=(0, 0, 0)
        )
        product = atmoref.compute(sounding, antenna, 0).compute()
        assert product.flag == flag and product.delay > 2.3


@pytest.mark.parametrize(
    ("pressure", "temperature", "height", "days", "doubtful"),
    [
        (1016, 275, 370, 1, True),
        (1016, 283, 150, 365, True),
        (1045, 255, 20, 2, False),  # a winter anticyclone
        (630, 205, 3488, 365, False),  # the Antarctic plateau
        (558, 275, 5105, 365, False),  # a tropical summit
    ],
)
def test_pressure_is_judged_at_sea_level(
    pressure, temperature, height, days, doubtful, text_file, recwarn
):
    rows = "".join(f"{60000 + day},{pressure},{temperature},50\n" for day in range(days))
    atmoref.read_weather(text_file("mjd,P (hPa),T (K),RH (%)\n" + rows), station=(0, 0, height))
    assert [w.category for w in recwarn] == [InputWarning] * doubtful
