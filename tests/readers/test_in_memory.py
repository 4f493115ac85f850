"""DataFrames, Datasets and astropy's objects, against the same content in files."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.coordinates import EarthLocation
from astropy.table import QTable
from astropy.time import Time
from astropy.timeseries import TimeSeries

import atmoref
from atmoref import InputError, InputWarning
from tests.common import ALMA, DRY_HIGH, SAMPLES, alma_weather

TIMES = pd.date_range("2026-04-16 12:30", periods=3, freq="h")
COLUMNS = {
    "Baro [Pa]": [55500, 55510, 55520],
    "Temp (°C)": [-3.15, -2.15, -1.15],
    "RH_%": [20, 21, 22],
}
# Pie Town's ITRF position, and astropy's reading of it
XYZ = (-1640953.9, -5014816.0, 3575411.8)
PIE_TOWN = EarthLocation.from_geocentric(*XYZ, unit="m")


def frames():
    plain = pd.DataFrame(COLUMNS, TIMES)
    yield plain
    yield plain.tz_localize("UTC").tz_convert("America/Santiago")
    yield plain.rename_axis("when")
    yield plain.rename_axis("date").assign(hour=TIMES.hour)
    yield plain.rename_axis("date").reset_index()
    yield plain.reset_index(drop=True).assign(MJD=TIMES.to_julian_date() - 2400000.5)
    yield plain.set_axis(TIMES.astype(str)).astype(str)
    yield plain.convert_dtypes().iloc[::-1]
    yield plain.assign(time=TIMES)
    yield plain.set_axis(
        pd.MultiIndex.from_tuples([("P", "Pa"), ("T", "degC"), ("RH", "%")]), axis=1
    )
    yield [plain.iloc[:1], plain.iloc[1:]]
    yield plain.to_xarray()
    yield TimeSeries(time=Time(TIMES), data=COLUMNS)
    yield QTable(
        {
            "time": Time(TIMES).tai,
            "pressure": [55.5, 55.51, 55.52] * u.kPa,
            "temperature": COLUMNS["Temp (°C)"] * u.deg_C,
            "humidity": [20, 21, 22] * u.percent,
        }
    )


@pytest.mark.parametrize("frame", list(frames()), ids=range(14))
def test_a_table_in_memory_is_understood_as_a_file_is(frame):
    weather = atmoref.read_weather(frame, station=ALMA)
    expected = [[555.0, 555.1, 555.2], [270, 271, 272], [20, 21, 22]]
    np.testing.assert_allclose(weather.to_dataarray(), expected, rtol=1e-14)  # the units' rounding
    assert weather.indexes["time"].round("ms").tolist() == TIMES.tolist()  # an MJD holds 40 µs
    assert weather.attrs["source_files"] == ""


def test_options_apply_and_the_frame_is_left_alone():
    frame = pd.DataFrame({"a": [16.4, np.nan], "b": [27, 28], "c": [0.2, 0.3]}, TIMES[:2])
    before = frame.copy()
    weather = atmoref.read_weather(
        frame,
        columns=["pressure", "temperature", "rh"],
        units={"pressure": "inHg", "temperature": "degF", "rh": "fraction"},
        timezone="UTC-3",
    )
    np.testing.assert_allclose(
        weather.isel(time=0).to_dataarray(), [555.368, 270.372, 20], atol=1e-3
    )
    assert weather.indexes["time"][0] == pd.Timestamp("2026-04-16 15:30")
    pd.testing.assert_frame_equal(frame, before)


def test_what_is_assumed_or_lacking_is_said():
    frame = pd.DataFrame({"pressure": 555.0, "temperature": 270.0, "rh": 20.0}, TIMES)
    with pytest.warns(InputWarning, match="DataFrame does not state.*temperature in K"):
        atmoref.read_weather(frame)
    for bad, message in [(frame[:0], "empty"), (frame[["rh"]], "no column for the pressure")]:
        with pytest.raises(InputError, match=message):
            atmoref.read_weather(bad)


def test_stations_in_an_index():
    frame = pd.concat(
        {name: pd.DataFrame(COLUMNS, TIMES) for name in "AB"}, names=["station", None]
    )
    assert dict(atmoref.read_weather(frame).sizes) == {"time": 3, "station": 2}


@pytest.mark.parametrize("options", [{}, {"chunks": {}}, {"decode_times": False}])
def test_a_dataset_is_understood_as_its_file_is(options):
    path = SAMPLES / "andes_ensemble_synthetic.nc"
    with xr.open_dataset(path, **options) as dataset:
        before = dataset.copy(deep=True)
        xr.testing.assert_equal(atmoref.read_weather(dataset), atmoref.read_weather(path))
        xr.testing.assert_identical(dataset, before)


def test_a_dew_point_is_saturation_at_that_temperature():
    given = {**DRY_HIGH, "relative_humidity": None}
    assert atmoref.make_weather(**given, dew_point=270).relative_humidity == pytest.approx(100)
    # Goff and Gratch give 1.254 hPa at −20 °C and 4.844 at 270 K; mixing ratios take off 0.6 %.
    humidity = atmoref.make_weather(**given, dew_point="-20 C").relative_humidity
    assert humidity == pytest.approx(100 * 1.254 / 4.844 * (555 - 4.844) / (555 - 1.254), abs=0.1)
    for changes in ({"dew_point": -20}, {}, {"dew_point": 250, "relative_humidity": 20}):
        with pytest.raises(InputError, match="dew_point"):
            atmoref.make_weather(**given | changes)


@pytest.mark.parametrize(
    "make",
    [
        lambda: atmoref.make_antennas("PT", x=XYZ[0], y=XYZ[1], z=f"{XYZ[2] / 1e3} km"),
        lambda: atmoref.make_antennas("PT", location=PIE_TOWN),
        lambda: atmoref.read_antennas({"PT": PIE_TOWN}),
        lambda: atmoref.read_antennas(pd.DataFrame([XYZ], ["PT"], ["X", "Y", "Z"])),
        lambda: atmoref.read_antennas(atmoref.make_antennas("PT", location=PIE_TOWN)),
        lambda: atmoref.read_antennas(
            xr.Dataset(
                {k: ("ant", [v / 1e3], {"units": "km"}) for k, v in zip("xyz", XYZ, strict=True)},
                {"ant": ["PT"]},
            )
        ),
    ],
)
def test_antennas_from_what_a_notebook_holds(make):
    antenna = make().sel(antenna="PT")
    expected = [PIE_TOWN.lat.degree, PIE_TOWN.lon.degree, PIE_TOWN.height.to_value("m")]
    np.testing.assert_allclose(
        [antenna.latitude, antenna.longitude, antenna.height], expected, atol=1e-8
    )
    assert antenna.height.datum == "ellipsoid"


def test_a_location_serves_as_station_antennas_and_reference():
    site = EarthLocation.from_geodetic(ALMA[1], ALMA[0], ALMA[2])
    weather = atmoref.make_weather(
        pressure=555, temperature=270, relative_humidity=20, location=site
    )
    pair = EarthLocation.from_geodetic([ALMA[1]] * 2, [ALMA[0]] * 2, [ALMA[2], 5000])
    product = atmoref.compute(weather, pair, 45, reference=site)
    # Sharing rays among antennas may cost 5 µm.
    assert product.delay.values[0] == pytest.approx(
        atmoref.delay(alma_weather(), 45).item(), abs=5e-6
    )
    assert product.height_delay.values[1] > 0.01


@pytest.mark.parametrize(
    "given",
    [
        {"x": 1, "y": 2, "z": 3},
        {"x": 1, "latitude": 2, "height": 3},
        {"location": PIE_TOWN, "height": 3},
        {},
    ],
)
def test_positions_that_are_not_whole_are_refused(given):
    with pytest.raises(InputError):
        atmoref.make_antennas("A", **given)


@pytest.mark.parametrize(
    "angles", [{"az": 100, "elevation": [30, 40, 50]}, {"elevation (deg)": 30}]
)
def test_a_telescope_s_elevation_is_no_height(angles):
    frame = pd.DataFrame({**COLUMNS, "lat": -23.0, "lon": -67.8, **angles}, TIMES)
    with pytest.warns(InputWarning, match="taken for an angle"):
        assert "height" not in atmoref.read_weather(frame).coords
