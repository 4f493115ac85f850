"""What must hold for any weather."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import atmoref
from atmoref.products import broadcast
from tests.common import (
    ALMA,
    alma_series,
    alma_weather,
    assert_within_numerical_error,
    scattered_antennas,
)
from tests.slow_trace import LIGHTNESS, TwoLayer, trace_observed


@st.composite
def sites(draw):
    height = draw(st.floats(0, 5500))
    return {
        "pressure": 1013.25 * np.exp(-height / 8200) * draw(st.floats(0.95, 1.02)),
        "temperature": draw(st.floats(235, 303)) - 0.003 * height,
        "relative_humidity": draw(st.just(0.0) | st.floats(2, 100)),
        "latitude": draw(st.floats(-90, 90)),
        "height": height,
    }


def directions(site, zenith):
    """r0, n0, and the true and observed zenith angles in radians."""
    weather = atmoref.make_weather(**site)
    index = 1 + 1e-6 * float(atmoref.refractivity(weather))
    observed = zenith - float(atmoref.bending(weather, zenith)) / 3600
    return TwoLayer(**site).radius + site["height"], index, np.radians(zenith), np.radians(observed)


@given(sites(), st.floats(1, 90.8))
def test_delay_changes_with_angle_as_the_bending_says(site, zenith):
    radius, index, true, observed = directions(site, zenith)
    step = 0.005
    low, high = atmoref.delay(atmoref.make_weather(**site), [zenith - step, zenith + step]).values
    # Delays good to 3e-8 of 80 m, over 1.7e-4 rad, give a slope good to about 2e-5 of itself.
    expected = radius * (index * np.sin(observed) - np.sin(true))
    assert (high - low) / np.radians(2 * step) == pytest.approx(expected, rel=5e-5, abs=1e-5)


@given(sites(), st.floats(0, 90.8))
def test_delay_changes_with_height_as_the_bending_says(site, zenith):
    _, index, true, observed = directions(site, zenith)
    heights = site["height"] + np.array([-5.0, 5.0])
    antennas = atmoref.make_antennas(
        ["low", "high"], latitude=site["latitude"], longitude=0, height=heights
    )
    low, high = atmoref.compute(
        atmoref.make_weather(**site), antennas, zenith, terms="delay"
    ).delay.values
    # As above: the central difference over 10 m is good to about 2e-5.
    assert (high - low) / 10 == pytest.approx(np.cos(true) - index * np.cos(observed), rel=5e-5)


@given(sites(), st.floats(0, 90.5), st.sampled_from(["raytrace", "auer_standish"]))
def test_observed_to_true_and_back(site, observed, model):
    weather = atmoref.make_weather(**site)
    bending = float(atmoref.bending(weather, observed, zenith_kind="observed", model=model))
    true = observed + bending / 3600
    assert_within_numerical_error(
        atmoref.bending(weather, true, model=model), bending, true, "arcsec"
    )
    as_observed = atmoref.delay(weather, observed, zenith_kind="observed")
    assert_within_numerical_error(atmoref.delay(weather, true), as_observed, true, "m")


def assert_matches_slow_trace(site, zenith, atmosphere, air):
    bending, delay = trace_observed(air, site["height"], zenith)
    options = {"zenith_kind": "observed", "atmosphere": atmosphere}
    weather = atmoref.make_weather(**site)
    assert_within_numerical_error(
        atmoref.bending(weather, zenith, **options), bending, zenith, "arcsec"
    )
    assert_within_numerical_error(atmoref.delay(weather, zenith, **options), delay, zenith, "m")


angles = st.floats(0, 89.999) | st.floats(84, 89.999) | st.floats(90.001, 90.5) | st.just(90.0)


@given(sites(), angles, st.floats(0.001, 0.008), st.floats(8000, 17000))
def test_any_profile_matches_the_slow_trace(site, zenith, lapse_rate, tropopause):
    settings = {"lapse_rate": lapse_rate, "tropopause_height": tropopause}
    assert_matches_slow_trace(
        site, zenith, atmoref.Atmosphere(**settings), TwoLayer(**site, **settings)
    )


class Isothermal(TwoLayer):
    """With no lapse rate, vapour pressure is constant up to the tropopause."""

    def air(self, height):
        height = np.asarray(height, np.longdouble)
        decay = self.beta * self.lapse_rate / self.temperature
        lightened = LIGHTNESS * self.vapour
        below = np.exp(-decay * (np.minimum(height, self.tropopause) - self.height))
        left = np.exp(-decay * np.maximum(height - self.tropopause, 0))
        return (
            (lightened + (self.pressure - lightened) * below) * left,
            self.temperature,
            self.vapour * left,
        )


@given(sites(), angles)
def test_a_lapse_rate_of_zero(site, zenith):
    assert_matches_slow_trace(site, zenith, atmoref.Atmosphere(lapse_rate=0), Isothermal(**site))


def test_a_lapse_rate_of_zero_is_the_limit_of_a_small_one():
    zero, small = (
        atmoref.delay(alma_weather(), 85, atmosphere=atmoref.Atmosphere(lapse_rate=w))
        for w in (0, 1e-12)
    )
    assert_within_numerical_error(zero, small, 85, "m")


@given(sites(), angles)
def test_gamma_equal_to_beta_is_the_limit_of_a_near_one(site, zenith):
    beta = TwoLayer(**site).beta
    air = TwoLayer(**site, gamma=beta + 1e-7)  # the printed formula is 0/0 at γ = β
    assert_matches_slow_trace(site, zenith, atmoref.Atmosphere(vapour_exponent=beta), air)


@given(st.integers(1, 4000), st.integers(1, 12))
def test_chunked_equals_unchunked(cells, weather_chunk):
    weather, antennas, zenith = alma_series(12), scattered_antennas(9), [0, 45, 88, 91]
    whole = atmoref.compute(weather, antennas, zenith).compute()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(broadcast, "CHUNK_CELLS", cells)
        chunked = atmoref.compute(weather.chunk(time=weather_chunk), antennas, zenith).compute()
    xr.testing.assert_allclose(chunked, whole, rtol=0, atol=1e-9)  # NumPy's last bit may differ


@pytest.mark.parametrize(
    "name",
    [
        "pressure",
        "temperature",
        "relative_humidity",
        "latitude",
        "height",
        "lapse_rate",
        "tropopause_height",
    ],
)
@given(st.integers(0, 5), st.sampled_from(["raytrace", "auer_standish"]))
def test_nan_in_one_sample_spoils_that_sample_alone(name, where, model):
    weather = alma_series(6).assign(
        lapse_rate=((), 0.0065, {"units": "K/m"}), tropopause_height=((), 11.0, {"units": "km"})
    )
    values = np.broadcast_to(weather[name], 6).copy()
    values[where] = np.nan
    spoilt = weather.reset_coords().assign({name: ("time", values, weather[name].attrs)})
    good, bad = (
        atmoref.compute(w, scattered_antennas(7), [30, 90.5], bending_model=model)
        .reset_coords(drop=True)
        .compute()
        for w in (weather, spoilt)
    )
    assert (bad.flag[where] == 1).all()
    assert all(term.isnull().all() for term in bad.drop_vars("flag").isel(time=where).values())
    xr.testing.assert_allclose(
        bad.drop_isel(time=where), good.drop_isel(time=where), rtol=0, atol=1e-9
    )


@pytest.mark.parametrize("kind", ["true", "observed"])
@pytest.mark.parametrize("no_ray", [np.nan, 99.9, 180.0])
def test_an_angle_with_no_ray_spoils_its_own_cells(no_ray, kind):
    dry = alma_weather(relative_humidity=0)
    good, bad = (
        atmoref.compute(dry, scattered_antennas(), zenith, zenith_kind=kind).compute()
        for zenith in ([30, 80], [30, no_ray, 80])
    )
    for term in ("bending", "delay", "height_delay", "curvature_delay"):
        assert bad[term][:, 1].isnull().all()
        np.testing.assert_array_equal(bad[term][:, ::2], good[term])
    assert not bad.flag.any()


def test_nan_azimuth_spoils_only_the_curvature_term():
    product = atmoref.compute(
        alma_weather(), scattered_antennas(), 60, azimuth=[10, np.nan], reference=ALMA
    )
    assert product.curvature_delay.isnull().all("antenna").values.tolist() == [False, True]
    assert product.height_delay.notnull().all()


@pytest.mark.parametrize("model", ["raytrace", "auer_standish"])
def test_a_ray_that_dives_into_ducting_air_is_nan(model):
    weather = atmoref.make_weather(
        pressure=1008, temperature=308, relative_humidity=100, latitude=5, height=10
    )
    bending = atmoref.bending(weather, [89, 92], zenith_kind="observed", model=model)
    assert bending.isnull().values.tolist() == [False, True]


def test_rays_end_at_93_degrees_observed():
    dry = alma_weather(relative_humidity=0)
    last, beyond = atmoref.bending(dry, [93, 93.001], zenith_kind="observed").values
    assert np.isnan(beyond)
    true = 93 + last / 3600
    assert atmoref.bending(dry, [true - 1e-4, true + 1e-4]).isnull().values.tolist() == [
        False,
        True,
    ]
