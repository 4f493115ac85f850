"""Weather tables as people save them: each gives the same Dataset, or a message."""

import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import atmoref
from atmoref import InputError, InputWarning

HEADING = "time,pressure (hPa),temperature (°C),humidity (%)"
TIMES = ["2026-03-13T23:30:00", "2026-03-14T00:00:00", "2026-03-14T00:30:00"]
VALUES = ["1003.25,-3.5,20.5", "1004.5,0.25,40", "999,5,100"]


def csv(heading=HEADING, times=TIMES, values=VALUES, delimiter=","):
    rows = [heading, *(f"{time},{row}" for time, row in zip(times, values, strict=True))]
    return "".join(row.replace(",", delimiter) + "\n" for row in rows)


def timed(heading, *times):
    return csv(HEADING.replace("time", heading), times)


def assert_is_the_clean_table(weather, tolerance=1e-9):
    np.testing.assert_array_equal(weather.time, np.array(TIMES, "datetime64[ns]"))
    np.testing.assert_allclose(weather.pressure, [1003.25, 1004.5, 999], rtol=tolerance)
    np.testing.assert_allclose(weather.temperature, [269.65, 273.4, 278.15], rtol=tolerance)
    np.testing.assert_allclose(weather.relative_humidity, [20.5, 40, 100], rtol=tolerance)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"]
)
def test_encodings(encoding, text_file):
    assert_is_the_clean_table(atmoref.read_weather(text_file(csv(), encoding=encoding)))


def test_gzip(tmp_path):
    (tmp_path / "weather").write_bytes(gzip.compress(csv().encode()))
    assert_is_the_clean_table(atmoref.read_weather(tmp_path / "weather"))


SAME = {
    "windows lines": csv().replace("\n", "\r\n"),
    "tabs": csv(delimiter="\t"),
    "spaces": csv(delimiter="  "),
    "spaces and a split time": csv(delimiter=" ").replace("T23", " 23").replace("T00", " 00"),
    "aligned headings": csv(
        "Date Time,Air Pressure (hPa),Air Temp (C),Rel Hum (%)", delimiter="   "
    ),
    "decimal commas": csv(delimiter=";").replace(".", ","),
    "thousands": csv(values=['"1,003.25",-3.5,20.5', '"1,004.5",0.25,40', "999,5,100"]),
    "european thousands": csv(delimiter=";").replace(".", ",").replace(";100", ";1.00", 2),
    "quotes and padding": '"' + csv(delimiter='", "').replace("\n", '"\n"')[:-1],
    "title": "Pressure, temperature and humidity at the site\n\n" + csv(),
    "commented heading": "# logger 7\n# " + csv(),
    "comments and blanks": csv().replace("\n2026-03-14", "\n\n# reboot\n,,,\n2026-03-14"),
    "trailing delimiter": csv().replace("\n", ",\n"),
    "units row": csv("TIME,PRESSURE,TEMPERATURE,RH\nUTC,mbar,degC,%"),
    "campbell logger": csv(
        '"TOA5","CR6"\n"TIMESTAMP","BP","AirTC","RH"\n"TS","mb","Deg C","%"\n"","Smp","Avg","Smp"'
    ),
    "suffixes": csv("Timestamp_UTC,air_pressure_hPa,Temp_degC,RH_pct"),
    "slashes": csv("time,P/hPa,T/°C,RH%"),
    "square brackets": csv("DateTime,Press [mb],TEMP [deg C],RelHum [%]"),
    "unsorted, joined end to end": csv(times=TIMES[2:], values=VALUES[2:])
    + csv(times=TIMES[:2], values=VALUES[:2]),
    "station pressure among others": csv(
        "time,station pressure (hPa),T (C),RH (%),pressure (hPa),slp",
        values=[f"{v},1020,1020" for v in VALUES],
    ),
    "units in cells": csv(
        "time,P,T (degC),RH (%)",
        values=["1003.25 hPa,-3.5°C,20.5%", "1004.5 hPa,0.25°C,40%", "999 hPa,5°C,100%"],
    ),
    "a remark after a row": csv().replace(",40\n", ",40 # checked\n"),
    "a hash in a cell": csv("time,note," + HEADING[5:], values=[f"probe # 2,{v}" for v in VALUES]),
    "a legend with numbers": "T = in degrees, at 2 m and 10 m\nP = pressure, every 30 min\n"
    + csv(),
    "a column of zones": timed(
        "time,tz",
        "2026-03-13 20:30,-03:00",
        "2026-03-14 01:00,Europe/Berlin",
        "2026-03-14 00:30,UTC",
    ),
    "an unnamed index": csv(HEADING[4:]),
    "averages": csv("time,BP_mbar_Avg,Avg AirT (C),RH mean (%)"),
    "unicode minus": csv().replace(",-3", ",−3"),
    "offsets": timed(
        "time", "2026-03-13T20:30-03:00", "2026-03-14T00:00Z", "2026-03-14 06:00:00+0530"
    ),
    "24:00": timed("time", "2026-03-13 23:30", "2026-03-13 24:00", "2026-03-14 00:30"),
    "date and time": timed("date,time", "2026-03-13,23:30", "2026-03-13,24:00", "2026-03-14,0:30"),
    "date and hhmm": timed("date,time", "20260313,2330", "20260314,0", "20260314,30"),
    "day first": timed("time", "13.03.2026 23:30", "14.03.2026 00:00", "14.03.2026 00:30"),
    "month first": timed("time", "3/13/2026 11:30 PM", "3/14/2026 12:00 AM", "3/14/2026 12:30 AM"),
    "month names": timed("time", "13-Mar-2026 23:30", "14 March 2026 00:00", "14MAR2026 00:30"),
    "packed": timed("time", "20260313233000", "20260314000000", "20260314003000"),
    "day of year": timed("time", "2026-072T23:30", "2026:073:00:00:00", "2026.073 00:30"),
    "fractional day": timed(
        "year,doy", "2026,72.97916666666667", "2026,73", "2026,73.02083333333333"
    ),
    "parts": timed(
        "year,month,day,hour,minute", "2026,3,13,23,30", "2026,3,14,0,0", "2026,3,14,0,30"
    ),
    "mjd": timed("MJD", "61112.979166667", "61113", "61113.020833333"),
    "julian date": timed("JD", "2461113.479166667", "2461113.5", "2461113.520833333"),
    "unix": timed("time", "1773444600", "1773446400", "1773448200"),
    "offset in heading": timed(
        "time (UTC-3)", "2026-03-13 20:30", "2026-03-13 21:00", "2026-03-13 21:30"
    ),
}


@pytest.mark.parametrize("variation", SAME)
def test_variations_give_the_clean_table(variation, text_file):
    assert_is_the_clean_table(atmoref.read_weather(text_file(SAME[variation])))


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        (
            "time,P (Pa),T (K),RH (fraction)",
            ["100325,269.65,.205", "100450,273.4,.4", "99900,278.15,1"],
        ),
        ("time,P_kPa,T_F,RH (%)", ["100.325,25.7,20.5", "100.45,32.45,40", "99.9,41,100"]),
        (
            "time,P (inHg),T (C),RH (%)",
            ["29.62595,-3.5,20.5", "29.66287,0.25,40", "29.50045,5,100"],
        ),
        ("time,P_mmHg,T (C),RH (%)", ["752.4993,-3.5,20.5", "753.4369,0.25,40", "749.3115,5,100"]),
    ],
)
def test_units(heading, values, text_file):
    assert_is_the_clean_table(
        atmoref.read_weather(text_file(csv(heading, values=values))), 1e-6
    )  # 7 digits


@pytest.mark.parametrize(
    ("column", "value"), [("dew point (C)", 10), ("vapor_pressure_hPa", 12.33), ("q (g/kg)", 7.70)]
)
def test_other_measures_of_humidity(column, value, text_file):
    weather = atmoref.read_weather(
        text_file(f"time,P (hPa),T (C),{column}\n2026-01-01,1000,20,{value}\n")
    )
    # Saturation over water is 12.28 hPa at 10 °C and 23.39 at 20 °C (CRC Handbook), 0.4 % more
    # in air; their mixing ratios stand as 0.519.
    assert float(weather.relative_humidity[0]) == pytest.approx(51.9, abs=0.1)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            csv("")[1:],
            {
                "columns": ["time", "pressure", "temperature", "rh"],
                "units": {"pressure": "mb", "temperature": "C", "rh": "%"},
            },
        ),
        (
            csv("when,b1 (hPa),t1_C,h1 [%]"),
            {
                "columns": {
                    "time": "when",
                    "pressure": "b1",
                    "temperature": 2,
                    "relative_humidity": "H1",
                }
            },
        ),
        (csv("time,b1 (hPa),T (C),RH (%)"), {"columns": {"b1": "pressure"}}),
        (csv("time,P (hPa),T (K),RH (%)"), {"units": {"temperature": "degC"}}),
        (
            timed("local time", "2026-03-13 20:30", "2026-03-13 21:00", "2026-03-14T00:30Z"),
            {"timezone": "America/Santiago"},
        ),
        (
            timed("time", "13/03/26 23:30", "14/03/26 00:00", "14/03/26 00:30"),
            {"units": {"time": "DD/MM/YY"}},
        ),
        (
            timed("time", "23h30 13.3.26", "00h00 14.3.26", "00h30 14.3.26"),
            {"units": {"time": "%Hh%M %d.%m.%y"}},
        ),
        (
            "time,P,T,RH\n2020-01-01,1,2,3\n\n" + csv("a,b (hPa),c (C),d (%)"),
            {
                "heading_line": 4,
                "columns": {"time": "a", "pressure": "b", "temperature": "c", "rh": "d"},
            },
        ),
        (timed("month,day,time", "3,13,23:30", "3,14,00:00", "3,14,00:30"), {"year": 2026}),
        (
            csv(values=["10032.5,-35,20.5", "10045,2.5,40", "9990,50,100"]),
            {"units": {"pressure": "0.1hPa", "temperature": "0.1 degC"}},
        ),
        (timed("time", "-30", "0", "30"), {"units": {"time": "minutes since 2026-03-14"}}),
    ],
)
def test_options_settle_the_rest(text, options, text_file):
    assert_is_the_clean_table(atmoref.read_weather(text_file(text), **options))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEADING, "no rows"),
        (csv("")[1:], "columns="),
        (csv("time,P (hPa),temperature,RH (%)"), "no unit for temperature"),
        (csv("time,P (hPa),T (C),RH", values=["999,1,0.2"] * 3), "no unit for relative_humidity"),
        (csv("time,P (psf),T (C),RH (%)"), "psf"),
        (csv("time,sea level pressure (hPa),T (C),RH (%)"), "reduced to sea level"),
        (csv("time,altimeter,T (C),RH (%)"), "reduced to sea level"),
        (csv("time,pressure_msl (hPa),T (C),RH (%)"), "reduced to sea level"),
        (csv("time,pressure (sea level) [hPa],T (C),RH (%)"), "sea level"),
        (csv("time,P (hPa),temp (C),temperature (C)"), "Both 'temp"),
        (csv(values=["999,1,5,20", *VALUES[1:]]), "Line 2 has more cells"),
        (csv(values=[*VALUES[:2], "999,5,1,5,20,5"]), "Line 4 has more cells"),
        (csv(values=['"1,003",1,20'] * 3), "thousands"),
        (
            timed("time", "01/02/2026 10:00", "01/02/2026 11:00", "02/02/2026 10:00"),
            "order of day and month",
        ),
        (
            timed("time", "26/03/13 10:00", "26/03/13 11:00", "26/03/14 10:00"),
            "order of day and month",
        ),
        (timed("time", "45000.5", "45000.6", "45000.7"), "several epochs"),
        (timed("time", "10:00", "11:00", "12:00"), "date"),
        (timed("Time (local)", *TIMES), "timezone="),
        (csv().replace(",20.5", ',"20.5').replace(",100\n", ',100"\n'), "open quote"),
        ('{"hourly": {"time": []}}', "JSON"),
        ("0165999999000012020010100004+33630-084442FM-15", r"\(ISD\)"),
        ("PK\x03\x04\0\0\0 and so on" * 3, "binary"),
    ],
)
def test_what_is_ambiguous_gets_a_message_that_names_the_file(text, cause, text_file):
    with pytest.raises(InputError, match=cause) as error:
        atmoref.read_weather(text_file(text))
    assert "input.txt" in str(error.value)


@pytest.mark.parametrize("code", ["", "NaN", "-999", "-9999", "-99.9", "-999.0", "N/A", "--"])
def test_missing_values(code, text_file):
    weather = atmoref.read_weather(
        text_file(csv(values=[VALUES[0], f"1004.5,{code},40", VALUES[2]]))
    )
    assert weather.temperature.isnull().values.tolist() == [False, True, False]
    assert weather.pressure.notnull().all()


@pytest.mark.parametrize(
    ("text", "warning", "temperatures"),
    [
        (csv().replace("0.25", "0.2x"), "'0.2x' in line 3", [269.65, np.nan, 278.15]),
        (csv(delimiter=" ").replace(" 0.25", ""), "fewer cells.*line 3", [269.65, np.nan, 278.15]),
        (csv().replace("03-14T00:00", "02-30T00:00"), "no readable time.*line 3", [269.65, 278.15]),
        (
            csv().replace("\n2026-03-14T00:00", "\n#2026-03-14T00:00"),
            "1 line.*comments",
            [269.65, 278.15],
        ),
        (csv() + "Total: 3 rows\n", "line 5", [269.65, 273.4, 278.15]),
        (
            csv("time,pressure,T (C),humidity"),
            "pressure in hPa, relative_humidity in %",
            [269.65, 273.4, 278.15],
        ),
    ],
)
def test_what_is_left_out_or_assumed_is_said(text, warning, temperatures, text_file):
    with pytest.warns(InputWarning, match=warning):
        np.testing.assert_allclose(atmoref.read_weather(text_file(text)).temperature, temperatures)


def test_the_repeated_hour_of_autumn_is_told_apart_by_order(text_file):
    path = text_file(timed("time", "2026-10-25 02:30", "2026-10-25 02:00", "2026-10-25 03:00"))
    times = atmoref.read_weather(path, timezone="Europe/Berlin").time.dt.strftime("%H:%M")
    assert times.values.tolist() == ["00:30", "01:00", "02:00"]


def test_files_are_merged_and_a_valid_row_wins(text_file, tmp_path):
    text_file(csv(times=TIMES[1:], values=["nan,nan,nan", VALUES[2]]), "a.csv")
    text_file(csv(values=[VALUES[0], "0,0,0", "998,5,100"]), "b.csv")
    text_file(csv(times=TIMES[1:2], values=VALUES[1:2]), "c.csv")
    with pytest.warns(InputWarning, match="3 of 6 rows are dropped.* 2 have missing.* 1 disagree"):
        weather = atmoref.read_weather(tmp_path / "*.csv")
    assert_is_the_clean_table(weather)
    counts = [weather.attrs[f"{kind}_rows"] for kind in ("duplicate", "replaced", "conflicting")]
    assert counts == [3, 2, 1]


def test_netcdf_stays_lazy_and_merges_with_text(text_file, tmp_path):
    atmoref.read_weather(text_file(csv(values=[*VALUES[:2], ",,"]))).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(InputWarning, match="1 of 4 rows are dropped"):
        weather = atmoref.read_weather(
            [tmp_path / "a.nc", text_file(csv(times=TIMES[2:], values=VALUES[2:]))]
        )
    assert weather.pressure.chunks
    assert_is_the_clean_table(weather)


def test_the_station_and_its_datum(text_file):
    path = text_file(
        "# Latitude: 31.96\n# longitude = -111.6\n# elevation: 1000 ft\n# datum: sea level\n"
        + csv()
    )
    weather = atmoref.read_weather(path)
    assert (weather.latitude, weather.longitude, weather.height) == (31.96, -111.6, 304.8)
    converted = atmoref.read_weather(path, geoid_height=-30).height
    assert (float(converted), converted.datum) == (274.8, "ellipsoid")
    by_hand = atmoref.read_weather(path, station=(1, 2, 3))
    xr.testing.assert_equal(by_hand.height.reset_coords(drop=True), xr.DataArray(3.0))
    assert "datum" not in by_hand.height.attrs


def test_a_telescopes_elevation_is_not_the_stations_height(text_file):
    path = text_file(csv(HEADING + ",elevation", values=[f"{row},45" for row in VALUES]))
    assert "height" not in atmoref.read_weather(path).variables


def test_paths_and_options_that_make_no_sense_are_refused(text_file, tmp_path):
    path = text_file(csv())
    calls = {
        "no file": {"paths": tmp_path / "*.log"},
        "folder": {"paths": tmp_path},
        "Unknown weather format": {"paths": path, "format": "excel"},
        "Unknown time zone": {"paths": path, "timezone": "Mars/Olympus"},
        "Unknown quantity": {"paths": path, "units": {"wind": "m/s"}},
        "no column 'Baro'": {"paths": path, "columns": {"pressure": "Baro"}},
        "latitude": {"paths": path, "station": (-111.6, 31.96, 2080)},
    }
    for message, arguments in calls.items():
        with pytest.raises(InputError, match=message):
            atmoref.read_weather(**arguments)


def test_rows_with_no_year_run_into_the_next(text_file):
    path = text_file(timed("time", "365-23:30", "366-00:00", "001-00:30"))
    days = atmoref.read_weather(path, year=2024).time.dt.strftime("%Y-%m-%d")
    assert days.values.tolist() == ["2024-12-30", "2024-12-31", "2025-01-01"]


def test_a_clock_that_keeps_standard_time_gets_its_offset_as_advice(text_file):
    path = text_file(timed("time", "2026-03-08 01:30", "2026-03-08 02:30", "2026-03-08 03:30"))
    with pytest.raises(InputError, match="--timezone UTC-7"):
        atmoref.read_weather(path, timezone="America/Denver")
    assert atmoref.read_weather(path, timezone="UTC-7").time.dt.hour.values.tolist() == [8, 9, 10]


def test_a_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Site weather"])
    book.active.append(["Date", "Time", "Pressure (hPa)", "Temp (°C)", "Humidity"])
    for time, row in zip(pd.to_datetime(TIMES), VALUES, strict=True):
        pressure, celsius, percent = map(float, row.split(","))
        book.active.append([time.date(), time.time(), pressure, celsius, percent / 100])
        book.active.cell(book.active.max_row, 5).number_format = "0.0%"
    book.save(tmp_path / "weather.xlsx")
    assert_is_the_clean_table(atmoref.read_weather(tmp_path / "weather.xlsx"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"\[excel\]"):
        atmoref.read_weather(tmp_path / "weather.xlsx")
