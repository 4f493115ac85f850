"""The labelled layer: broadcasting, units, laziness, bad calls and bad samples."""

import dataclasses

import astropy.units as u
import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import atmoref
from atmoref import InputError, InputWarning
from tests.common import ALMA, DRY_HIGH, alma_series, alma_weather, scattered_antennas

BENDING_AT_45 = 33.883524  # arcsec, from data/raytrace.csv


def flag_names(flag):
    meanings = dict(zip(flag.attrs["flag_masks"], flag.attrs["flag_meanings"].split(), strict=True))
    return [
        " ".join(name for mask, name in meanings.items() if value & mask) for value in flag.values
    ]


def test_the_product_follows_the_data_model():
    product = atmoref.compute(alma_series(3), scattered_antennas(4), range(0, 90, 5))
    cells, samples = ("time", "antenna", "zenith"), ("time", "antenna")
    assert {name: (v.dims, v.attrs.get("units")) for name, v in product.items()} == {
        "bending": (cells, "arcsec"),
        "delay": (cells, "m"),
        "curvature_delay": (cells, "m"),
        "height_delay": (cells, "m"),
        "refractivity": (samples, "ppm"),
        "zenith_hydrostatic_delay": (samples, "m"),
        "zenith_wet_delay": (samples, "m"),
        "flag": (samples, None),
    }
    assert product.height.dims == ("antenna",)
    assert product.station_height == ALMA[2]
    assert product.zenith.attrs["zenith_kind"] == "true"
    settings = {field.name for field in dataclasses.fields(atmoref.Atmosphere)} - {"refractivity"}
    assert settings <= product.attrs.keys()
    assert product.attrs["reference_height"] == pytest.approx(4900.0)


def test_further_dimensions_broadcast():
    warming = xr.DataArray([0.0, 3.0], coords={"scenario": ["now", "warm"]})
    weather = alma_series(3)
    weather["temperature"] = (weather.temperature + warming).assign_attrs(units="K")
    antennas = scattered_antennas(7)
    product = atmoref.compute(weather, antennas, [10, 70], azimuth=[0, 90, 200]).compute()
    assert product.delay.dims == ("time", "scenario", "antenna", "zenith", "azimuth")
    one = atmoref.compute(weather.isel(time=1, scenario=1), antennas, 70, azimuth=90)
    picked = product.sel(scenario="warm", zenith=70, azimuth=90).isel(time=1)
    xr.testing.assert_allclose(picked, one.compute(), atol=1e-7)  # the angle's quartic differs


@pytest.mark.parametrize("steady", [False, True])
def test_a_track_on_time_and_antenna_needs_no_other_path(steady):
    series, antennas = alma_series(4), scattered_antennas(7)
    weather = alma_weather() if steady else series
    coords = {"antenna": antennas.antenna, "time": series.time}
    zenith = xr.DataArray(np.linspace(5, 85, 28).reshape(7, 4), coords)
    product = atmoref.compute(
        weather, antennas, zenith, azimuth=zenith * 4, reference=ALMA
    ).compute()
    assert product.delay.dims == product.flag.dims == ("time", "antenna")
    angle = float(zenith[5, 2])
    one = atmoref.compute(
        weather.isel(time=2, missing_dims="ignore"),
        antennas.isel(antenna=[5]),
        angle,
        azimuth=angle * 4,
        reference=ALMA,
    )
    for term in ("bending", "delay", "height_delay", "curvature_delay"):
        assert float(product[term][2, 5]) == pytest.approx(
            float(one[term][0]), abs=5e-6
        )  # as promised


def test_nothing_is_computed_until_asked_and_chunks_follow_the_output():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    weather = alma_series(200_000).chunk()
    with dask.config.set(scheduler=refuse):
        product = atmoref.compute(weather, scattered_antennas(), range(0, 90, 5))
        assert atmoref.bending(weather, 45).chunks and atmoref.refractivity(weather).chunks
        sky = atmoref.compute(
            alma_weather(), scattered_antennas(), np.linspace(0, 85, 900), azimuth=range(360)
        )
    for term in (product.delay, sky.delay):
        assert 4e6 < np.prod(term.data.chunksize) * 8 < 16e6
    assert sky.flag.dims == ("antenna",)
    assert atmoref.bending(alma_series(3), 45).chunks is None


def test_the_process_scheduler_gives_the_same_values():
    product = atmoref.compute(alma_series(3), scattered_antennas(2), [45], terms="bending")
    xr.testing.assert_identical(
        product.compute(scheduler="processes", num_workers=1), product.compute()
    )


def test_terms_picks_variables():
    product = atmoref.compute(alma_weather(), scattered_antennas(2), 45, terms=["wet_delay"])
    assert list(product) == ["wet_delay", "flag"]


def test_the_reference_antenna_has_no_height_or_curvature_term():
    product = atmoref.compute(alma_weather(), scattered_antennas(), [0, 85], reference="A07")
    assert not product.height_delay.sel(antenna="A07").any()
    assert abs(product.curvature_delay.sel(antenna="A07")).max() < 1e-12  # rounding


def test_vlbi_antennas_have_a_delay_but_no_array_terms():
    antennas = atmoref.make_antennas(
        ["near", "far"], latitude=[-23.0, -25.0], longitude=ALMA[1], height=5000
    )
    with pytest.warns(InputWarning, match="100 km"):
        product = atmoref.compute(alma_weather(), antennas, 45, reference="near").compute()
    assert product.delay.notnull().all()
    for term in (product.height_delay, product.curvature_delay):
        assert term.isnull().values.tolist() == [False, True]


def test_the_mean_reference_crosses_the_date_line():
    antennas = atmoref.make_antennas(
        ["w", "e"], latitude=-23, longitude=[179.99, -179.99], height=5000
    )
    assert abs(
        atmoref.compute(alma_weather(longitude=180), antennas, 45).attrs["reference_longitude"]
    ) == pytest.approx(180)


@pytest.mark.parametrize(
    "changes",
    [
        {"pressure": 55500 * u.Pa, "temperature": -3.15 * u.deg_C, "height": 5.0587 * u.km},
        {"pressure": "555 mb", "temperature": "26.33 °F", "relative_humidity": "20%"},
        {"pressure": xr.DataArray(55.5, attrs={"units": "kPa"})},
        {"relative_humidity": xr.DataArray(0.2, attrs={"units": "1"})},
        {
            "relative_humidity": 0.2 * u.dimensionless_unscaled,
            "latitude": np.radians(-23.03) * u.rad,
        },
    ],
)
def test_units_are_converted(changes):
    bending = atmoref.bending(alma_weather(**changes), np.pi / 4 * u.rad)
    assert float(bending) == pytest.approx(BENDING_AT_45, abs=1e-5)
    assert bending.attrs["units"] == "arcsec"


def test_a_dataset_without_units_is_accepted_only_where_they_are_evident():
    weather = xr.Dataset(DRY_HIGH | {"pressure": 55500.0})
    with pytest.warns(InputWarning, match="pressure in Pa, temperature in K"):
        assert float(atmoref.bending(weather, 45)) == pytest.approx(BENDING_AT_45, abs=1e-5)
    with pytest.raises(InputError, match="no unit for temperature"):
        atmoref.bending(weather.assign(temperature=-3.15), 45)


def test_times_become_utc_and_inputs_are_left_alone():
    weather = alma_weather(
        time=pd.date_range("2026-01-01", periods=2, freq="h", tz="America/Santiago")
    )
    assert weather.time[0] == np.datetime64("2026-01-01T03:00")
    antennas = scattered_antennas(2)
    before = weather.copy(deep=True), antennas.copy(deep=True)
    assert atmoref.compute(weather, antennas, 45).compute().delay.shape == (2, 2)
    xr.testing.assert_identical(weather, before[0])
    xr.testing.assert_identical(antennas, before[1])


def test_bad_samples_are_nan_with_a_reason():
    weather = alma_weather(
        pressure=np.ma.masked_equal([555, -1, 1013, 555, 555, 555, 555, 555, np.inf], -1),
        temperature=[270, 270, 270, -3, 270, 270, 270, 270, 270],
        relative_humidity=[100, 20, 20, 20, 105.1, -1, 103, 20, 20],
    )
    product = atmoref.compute(weather, scattered_antennas(1), 45).isel(antenna=0).compute()
    assert flag_names(product.flag) == [
        *("", "missing_weather", "implausible_pressure", "implausible_temperature"),
        *(
            "implausible_humidity",
            "implausible_humidity",
            "humidity_overshoot",
            "",
            "implausible_pressure",
        ),
    ]
    usable = [True, False, False, False, False, False, True, True, False]
    assert product.delay.notnull().values.tolist() == usable
    assert atmoref.refractivity(weather).notnull().values.tolist() == usable
    assert product.delay[6] == product.delay[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"temperature": [-3.0, 5.0]}, "°C"),
        ({"pressure": [55500]}, "in Pa"),
        ({"pressure": [1013, np.nan]}, "sea level"),
        ({"relative_humidity": [np.nan]}, "missing"),
    ],
)
def test_weather_with_no_plausible_sample_names_the_cause(changes, cause, tmp_path):
    weather = alma_weather(**changes)
    with pytest.raises(InputError, match=cause):
        atmoref.bending(weather, 45)
    lazy = atmoref.compute(weather.chunk(), scattered_antennas(2), 45)
    with pytest.raises(InputError, match=cause):
        atmoref.write(lazy, tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"relative_humidity": 0.2}, "fraction"), ({"pressure": 1015, "height": 750}, "sea level")],
)
def test_likely_slips_get_a_warning(changes, message):
    with pytest.warns(InputWarning, match=message) as caught:
        atmoref.bending(alma_weather(**changes), 45)
    assert caught[0].filename == __file__


def test_weather_with_no_position_is_at_the_reference():
    weather, antennas = alma_weather().reset_coords(drop=True), scattered_antennas(2)
    with pytest.warns(InputWarning, match="station="):
        product = atmoref.compute(weather, antennas, 45, reference=ALMA)
    xr.testing.assert_equal(product, atmoref.compute(alma_weather(), antennas, 45, reference=ALMA))
    with pytest.raises(InputError, match="station="):
        atmoref.bending(weather, 45)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zenith": [-5]}, "0 to 180"),
        ({"zenith": []}, "empty"),
        ({"zenith": None}, "zenith is None"),
        ({"zenith": [[1, 2]]}, "DataArray"),
        ({"zenith": xr.DataArray([1], attrs={"units": "m"})}, "cannot be converted"),
        (
            {"zenith": xr.DataArray([1], attrs={"zenith_kind": "observed"})},
            "say that they are observed",
        ),
        (
            {"zenith": xr.DataArray([1, 2], {"time": pd.date_range("2020", periods=2)})},
            "differ along 'time'",
        ),
        ({"zenith": xr.DataArray([1, 2], {"antenna": ["A01", "A00"]})}, "differ along 'antenna'"),
        ({"zenith_kind": "apparent"}, "true, observed"),
        ({"terms": ["bendign"]}, "Did you mean 'bending'"),
        ({"bending_model": "nope"}, "auer_standish"),
        ({"delay_model": "auer_standish"}, "Unknown delay model"),
        ({"reference": "B01"}, "A00, A01"),
        ({"reference": (-123, 0, 0)}, "latitude"),
        ({"atmosphere": "slalib"}, "Atmosphere"),
        ({"frequency": 230}, "requency"),
        ({"wavelength": 550}, "wavelength"),
    ],
)
def test_bad_calls_say_what_is_wrong(options, message):
    with pytest.raises(InputError, match=message):
        atmoref.compute(alma_series(2), scattered_antennas(2), **{"zenith": 45} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: atmoref.Atmosphere(lapse_rate=-0.0065), "positive"),
        (lambda: atmoref.Atmosphere(lapse_rate=6.5), "K/m"),
        (lambda: atmoref.Atmosphere(tropopause_height=11), "tropopause_height"),
        (lambda: atmoref.Atmosphere(gravity="moon"), "wgs84"),
        (lambda: alma_weather(pressure=[555, 556], temperature=[1, 2, 3]), "line up"),
        (lambda: alma_weather(time=[1, 2]), "datetimes"),
        (lambda: alma_weather(latitude=-113), "latitude"),
        (lambda: atmoref.make_antennas(["a", "a"], latitude=0, longitude=0, height=0), "twice"),
        (lambda: atmoref.make_antennas(["a"], latitude=[0, 1], longitude=0, height=0), "shape"),
        (lambda: atmoref.make_antennas(["a"], latitude=0, longitude=0, height=np.nan), "height"),
        (lambda: atmoref.bending(alma_series(2).isel(time=[]), 45), "no samples"),
    ],
)
def test_bad_settings_and_inputs_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
