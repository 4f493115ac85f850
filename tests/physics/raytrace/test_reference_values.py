"""The ray trace against tables and programs from outside the project."""

import numpy as np
import palpy
import pytest
import xarray as xr

import atmoref
from tests.common import (
    ALMA,
    DRY_HIGH,
    HUMID_LOW,
    alma_weather,
    assert_within_numerical_error,
    scattered_antennas,
    table,
)
from tests.slow_trace import TwoLayer, trace_observed

DELAYS = ["delay", "hydrostatic_delay", "wet_delay", "geometric_delay"]
CASES = [rows for _, rows in table("raytrace.csv").groupby(list(table("raytrace.csv").columns[:7]))]


def weather_of(rows):
    first = rows.iloc[0]
    return atmoref.make_weather(
        pressure=first.pressure_hPa,
        temperature=first.temperature_K,
        relative_humidity=first.relative_humidity_percent,
        latitude=first.latitude_deg,
        height=first.station_height_m,
    )


def among(count, latitude, longitude, height, heights):
    """Antennas spread over `heights`, one of them called "it" and placed as given."""
    it = atmoref.make_antennas("it", latitude=latitude, longitude=longitude, height=height)
    if count == 1:
        return it
    centre = (np.clip(latitude, -89.9, 89.9), longitude)
    return xr.concat([scattered_antennas(count - 1, centre, heights), it], "antenna")


@pytest.mark.parametrize("antennas", [1, 66])
@pytest.mark.parametrize("rows", CASES)
def test_default_path_matches_the_ode_trace(rows, antennas):
    first, zenith = rows.iloc[0], rows.true_zenith_deg.to_numpy()
    height = first.station_height_m
    product = (
        atmoref.compute(
            weather_of(rows),
            among(antennas, first.latitude_deg, 0.0, height, (height - 230, height + 370)),
            zenith,
            atmosphere=atmoref.Atmosphere(
                lapse_rate=first.lapse_rate_K_per_m, tropopause_height=first.tropopause_height_m
            ),
            terms=["bending", *DELAYS, "zenith_hydrostatic_delay", "zenith_wet_delay"],
        )
        .sel(antenna="it")
        .compute()
    )
    assert_within_numerical_error(product.bending, rows.bending_arcsec, zenith, "arcsec")
    for term in DELAYS:
        assert_within_numerical_error(
            product[term], rows[f"{term}_m"], zenith, "m", of=rows.delay_m
        )
    for part in ("hydrostatic_delay", "wet_delay"):
        assert_within_numerical_error(product[f"zenith_{part}"], first[f"{part}_m"], 0, "m")


@pytest.mark.parametrize("rows", CASES)
def test_auer_standish_matches_the_ode_trace(rows):
    first, zenith = rows.iloc[0], rows.true_zenith_deg.to_numpy()
    atmosphere = atmoref.Atmosphere(
        lapse_rate=first.lapse_rate_K_per_m, tropopause_height=first.tropopause_height_m
    )
    bending = atmoref.bending(
        weather_of(rows), zenith, model="auer_standish", atmosphere=atmosphere
    )
    assert_within_numerical_error(bending, rows.bending_arcsec, zenith, "arcsec")


@pytest.mark.parametrize("antennas", [1, 66])
@pytest.mark.parametrize("kind", ["true", "observed"])
def test_height_and_curvature_terms_match_the_ode_trace(antennas, kind):
    keys = ["antenna_latitude_deg", "antenna_longitude_deg", "antenna_height_m", "azimuth_deg"]
    for (*position, azimuth), rows in table("array_terms.csv").groupby(keys, dropna=False):
        zenith = rows.true_zenith_deg - (rows.bending_arcsec / 3600 if kind == "observed" else 0)
        product = (
            atmoref.compute(
                alma_weather(),
                among(antennas, *position, (4590, 5190)),
                zenith,
                zenith_kind=kind,
                azimuth=None if np.isnan(azimuth) else azimuth,
                reference=ALMA,
            )
            .sel(antenna="it")
            .compute()
        )
        assert_within_numerical_error(product.bending, rows.bending_arcsec, zenith, "arcsec")
        for term in ("delay", "height_delay", "curvature_delay"):
            assert_within_numerical_error(product[term], rows[f"{term}_m"], zenith, "m")


@pytest.mark.parametrize("model", ["raytrace", "auer_standish"])
def test_slalib_atmosphere_matches_refro_to_a_milliarcsecond(model):
    values = table("slalib_refro.csv")
    for (*_, microns), rows in values.groupby(list(values.columns[:7]), dropna=False):
        bending = atmoref.bending(
            weather_of(rows),
            rows.observed_zenith_deg,
            zenith_kind="observed",
            model=model,
            wavelength=None if np.isnan(microns) else microns * 1e-6,
            atmosphere=atmoref.Atmosphere.slalib(),
        )
        np.testing.assert_allclose(bending, rows.bending_arcsec, rtol=0, atol=1e-3)


def test_slalib_atmosphere_matches_palpy_at_another_lapse_rate_to_93_degrees():
    zenith = [30.0, 87.0, 92.0, 93.0]
    expected = [
        palpy.refro(np.radians(z), 5058.7, 270, 555, 0.2, 1e4, np.radians(-23.03), 0.004, 1e-12)
        for z in zenith
    ]
    atmosphere = atmoref.Atmosphere.slalib(lapse_rate=0.004)
    bending = atmoref.bending(alma_weather(), zenith, zenith_kind="observed", atmosphere=atmosphere)
    np.testing.assert_allclose(
        bending, np.degrees(expected) * 3600, rtol=0, atol=1e-3
    )  # as promised


def test_the_slow_trace_of_the_tests_matches_the_ode_trace():
    rows = table("raytrace.csv").query(
        "relative_humidity_percent == 20 and tropopause_height_m == 11000"
    )
    for row in rows.itertuples():
        observed = row.true_zenith_deg - row.bending_arcsec / 3600
        bending, delay = trace_observed(TwoLayer(**DRY_HIGH), DRY_HIGH["height"], observed)
        # The table's rounding, and the ODE's own error past the horizon
        assert bending == pytest.approx(row.bending_arcsec, abs=1e-5)
        assert delay == pytest.approx(row.delay_m, abs=3e-7)


@pytest.mark.parametrize("gamma", [2.0, 18.36, 60.0])
@pytest.mark.parametrize("site", [DRY_HIGH, HUMID_LOW | {"relative_humidity": 35.0}])
@pytest.mark.filterwarnings("ignore:.*in height from their weather")
def test_antennas_from_below_the_station_to_above_the_tropopause(site, gamma):
    heights = site["height"] + np.r_[np.linspace(-200, 1500, 60), np.linspace(5700, 6200, 12)]
    antennas = atmoref.make_antennas(
        range(72), latitude=site["latitude"], longitude=0, height=heights
    )
    zenith = np.array([0, 60, 85, 85.9, 86.1, 89, 89.99, 90, 90.1])
    product = atmoref.compute(
        atmoref.make_weather(**site), antennas, zenith, zenith_kind="observed",
        atmosphere=atmoref.Atmosphere(vapour_exponent=gamma), terms=["bending", "delay"],
    ).compute()  # fmt: skip
    air = TwoLayer(**site, gamma=gamma)
    for antenna in (9, 25, 58, 62, 65, 66, 70):
        bending, delay = np.transpose([trace_observed(air, heights[antenna], z) for z in zenith])
        assert_within_numerical_error(product.bending[antenna], bending, zenith, "arcsec")
        assert_within_numerical_error(product.delay[antenna], delay, zenith, "m")


@pytest.mark.filterwarnings("ignore:.*more than 100 km")
@pytest.mark.parametrize("degrees", [0.001, 0.15, 1.1])
def test_curvature_is_the_difference_of_two_delays_on_any_baseline(degrees):
    antennas = scattered_antennas(degrees=degrees)
    zenith = np.array([0, 1, 45, 80, 85, 88, 90.0])
    product = atmoref.compute(alma_weather(), antennas, zenith, reference=ALMA)
    latitude, east = np.radians(antennas.latitude), np.radians(antennas.longitude - ALMA[1])
    there = np.radians(ALMA[0])
    haversine = (
        np.sin((latitude - there) / 2) ** 2
        + np.cos(latitude) * np.cos(there) * np.sin(east / 2) ** 2
    )
    between = np.degrees(2 * np.arcsin(np.sqrt(haversine))).assign_attrs(units="degree")
    own = atmoref.delay(alma_weather(), zenith)
    at_reference = xr.DataArray(np.abs(zenith - between.values[:, None]), dims=("antenna", "angle"))
    expected = own.values - atmoref.delay(alma_weather(), at_reference).values
    assert_within_numerical_error(product.curvature_delay, expected, zenith, "m", of=own)
