"""Sensors, pointing models and phases."""

import functools
import math

import astropy.units as u
import numpy as np
import pytest
import xarray as xr

import atmoref
from atmoref import InputError, InputWarning
from tests.common import ALMA, alma_series, alma_weather, scattered_antennas


def test_sensitivities_at_the_zenith_and_45_degrees_are_the_textbook_s():
    slopes = atmoref.sensitivity(alma_weather(), [0, 45])
    # Saastamoinen's 2.2768 mm/hPa at this gravity, with Rüeger's k1, which is 0.11 % more
    expected = 2.2768e-3 * 1.0011 / (1 - 0.00266 * math.cos(math.radians(46.06)) - 0.00028 * 5.0587)
    assert slopes.delay_per_pressure[0] == pytest.approx(expected, rel=2e-3)  # water adds a little
    # k1 / T radians, less 0.3 % for the Earth's curvature and for the angle being the true one
    assert slopes.bending_per_pressure[1] == pytest.approx(
        77.689e-6 / 270 * 206265 * 0.997, rel=1e-3
    )
    surface = atmoref.refractivity(alma_weather()).item()
    assert slopes.delay_per_height[0] == pytest.approx(-1e-6 * surface, rel=1e-4)
    assert slopes.delay_per_relative_humidity.units == "m/%"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("temperature", (269, 270, 271)),
        ("relative_humidity", (0, 0, 2)),
        ("relative_humidity", (98, 103, 100)),
    ],
)
def test_sensitivities_predict_a_change_even_at_the_ends_of_a_range(name, values):
    low, at, high = (alma_weather(**{name: value}) for value in values)
    slopes = atmoref.sensitivity(at, elevation=10)
    for term in (atmoref.bending, atmoref.delay):
        change = (term(high, 80) - term(low, 80)).item()
        # Water is convex in temperature, by 0.1 % over this step.
        assert 2 * slopes[f"{term.__name__}_per_{name}"].item() == pytest.approx(change, rel=1e-2)


def test_the_height_is_the_antenna_s_and_bad_samples_stay_bad():
    weather = alma_series(3)
    weather.relative_humidity[1] = 140
    pair = atmoref.make_antennas(
        ["a", "b"], latitude=ALMA[0], longitude=ALMA[1], height=[ALMA[2] - 5, ALMA[2] + 5]
    )
    rise = atmoref.compute(weather, pair, 75).diff("antenna").squeeze()
    slopes = atmoref.sensitivity(weather, 75)
    for term in ("bending", "delay"):  # the ray trace's own error, over 10 m
        np.testing.assert_allclose(10 * slopes[f"{term}_per_height"], rise[term], rtol=1e-3)
    assert slopes.isel(time=1).to_dataarray().isnull().all()


def test_a_millimetre_of_measured_water_is_six_or_seven_of_delay():
    slopes = atmoref.sensitivity(
        alma_weather(pwv=1.5), 0, atmosphere=atmoref.Atmosphere(use_pwv=True)
    )
    assert 6e-3 < slopes.delay_per_pwv < 7.2e-3


def plain(zenith, pressure, temperature):
    return 16.3 * pressure / temperature * np.tan(np.radians(zenith))


@pytest.mark.parametrize(
    "function",
    [
        plain,
        lambda temperature, elevation, pressure, k=16.3: (
            k * pressure / temperature / math.tan(math.radians(elevation))
        ),
        lambda weather, zenith: plain(zenith, weather.pressure, weather.temperature),
        lambda zenith, pressure, temperature: (plain(zenith, pressure, temperature) * u.arcsec).to(
            "rad"
        ),
    ],
)
def test_a_user_s_function_is_compared(function):
    weather = alma_series(4)
    errors = atmoref.compare_models(weather, elevation=[20, 60], bending_model={"mine": function})
    expected = plain(
        np.array([70, 30]), weather.pressure.values[:, None], weather.temperature.values[:, None]
    )
    mine = errors.sel(model="mine")
    np.testing.assert_allclose(mine.bending + atmoref.bending(weather, [70, 30]).values, expected)
    assert mine.delay.isnull().all()


def test_a_function_in_other_units_or_with_unknown_arguments_is_noticed():
    with pytest.warns(InputWarning, match="positive arcsec"):
        atmoref.compare_models(alma_weather(), 45, bending_model=lambda zenith: 1.6e-4)
    with pytest.raises(InputError, match=r"takes z.*zenith, elevation"):
        atmoref.compare_models(alma_weather(), 45, delay_model=lambda z: z)


@pytest.mark.parametrize("loaded", [False, True])
def test_every_baseline_at_once(loaded):
    product = atmoref.compute(
        alma_series(3), scattered_antennas(4), [30, 70], azimuth=10, zenith_at="reference"
    )
    product = product.compute() if loaded else product
    every = atmoref.baseline_delay(product)
    assert every.sizes == {"time": 3, "baseline": 6, "zenith": 2}
    expected = product.delay.values[:, 3] - product.delay.values[:, 1]
    np.testing.assert_array_equal(every.sel(baseline="A01-A03"), expected)
    assert atmoref.baseline_delay(product, second="A01").baseline.values.tolist() == [
        "A00-A01",
        "A02-A01",
        "A03-A01",
    ]
    wet = atmoref.baseline_delay(product, "A00", "A02", term="zenith_wet_delay")
    np.testing.assert_array_equal(wet, np.diff(product.zenith_wet_delay.values[:, ::2]).ravel())
    assert 100 < every.baseline_length.min() < every.baseline_length.max() < 22e3


def test_a_wavelength_of_path_is_a_turn_of_phase():
    for delay in (
        0.299792458,
        "1 ns",
        1000 * u.ps,
        xr.DataArray(299.792458, attrs={"units": "mm"}),
    ):
        np.testing.assert_allclose(atmoref.to_phase(delay, ["1 GHz", 2.5e9]), [360, 900])
    product = atmoref.compute(alma_weather(), zenith=45, frequency=[9e10, 2.3e11])
    phases = atmoref.to_phase(atmoref.to_seconds(product))
    np.testing.assert_allclose(phases.phase, 360 * product.delay * product.frequency / 299792458)
    assert (phases.zenith_wet_phase.units, "bending" in phases) == ("degree", False)
    with pytest.warns(InputWarning, match="computed at 90 GHz"):
        atmoref.to_phase(product.delay[0], "345 GHz")
    for arguments in (
        [product.delay, 1e9],
        [product.bending],
        [product.delay.rename("pwv")],
        [0.1],
        [0.1, 230],
    ):
        with pytest.raises(InputError):
            atmoref.to_phase(*arguments)


def test_a_dew_point_is_held_fixed_where_that_is_what_was_read():
    readings = {"pressure": 555.0, "temperature": 270.0, "dew_point": 240.0}
    slopes = atmoref.sensitivity(alma_weather(relative_humidity=None, **readings), 45)
    for name, value in readings.items():
        low, high = (
            atmoref.delay(
                alma_weather(relative_humidity=None, **readings | {name: value + side}), 45
            )
            for side in (-0.1, 0.1)
        )
        # The temperature's is a small difference of large parts.
        assert slopes[f"delay_per_{name}"].item() == pytest.approx(
            (high - low).item() / 0.2, rel=1e-3
        )


def test_a_function_keeps_what_is_bound_to_it_and_gets_humidity_by_its_usual_names():
    models = {
        "fixed": functools.partial(plain, temperature=300),
        "short": np.vectorize(lambda zenith, rh=0: 1.5 * rh),
    }
    errors = atmoref.compare_models(alma_weather(), 45, bending_model=models)
    given = errors.bending.sel(model=list(models)) + atmoref.bending(alma_weather(), 45)
    np.testing.assert_allclose(given, [16.3 * 555 / 300, 30])
