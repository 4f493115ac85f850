"""The Sun, Moon and planets, and astropy's sources, against astropy."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, angular_separation, get_body
from astropy.time import Time
from astropy.utils import iers

import atmoref
from tests.common import SAMPLES

SITE = EarthLocation.from_geodetic(-67.755, -23.03, 5058.7)
TIMES = pd.date_range("2005-01-01 00:17", "2022-01-01", periods=12)


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


@pytest.mark.parametrize(
    "body", ["sun", "Moon", "mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune"]
)
def test_bodies_stand_where_astropy_has_them(body):
    times = Time(TIMES)
    theirs = get_body(body, times, SITE).transform_to(AltAz(obstime=times, location=SITE))
    ours = atmoref.track(SITE, body, times=times, ut1_utc=times.delta_ut1_utc).squeeze()
    apart = angular_separation(
        ours.azimuth.values * u.deg, (90 - ours.zenith.values) * u.deg, theirs.az, theirs.alt
    )
    # Polar motion is up to 0.6″, and our fixed TT − UTC, 5 s too much in 2005, moves the Moon by
    # 3″.
    assert apart.max() < (4 if body == "Moon" else 1) * u.arcsec


def test_the_moon_s_rates_are_those_of_its_angles():
    sky = atmoref.track(SITE, "moon", pd.date_range("2026-03-01 02:29:59", periods=3, freq="s"))
    for name in ("zenith", "azimuth"):
        before, _, after = sky[name].values.ravel()
        # The parabolas of two hours meet here, to 1e-4 of the Moon's own slow motion.
        assert sky[f"{name}_rate"][1].item() == pytest.approx((after - before) / 2, rel=2e-3)


def test_a_skycoord_in_any_frame_is_its_icrs_position():
    source = SkyCoord("12h56m11.17s", "-05d47m21.5s")
    expected = atmoref.track(SITE, "12:56:11.17", "-05:47:21.5", TIMES)
    for sky in (
        atmoref.track(SITE, source, TIMES),
        atmoref.track(SITE, source.frame, TIMES),
        atmoref.track(SITE, source.galactic, times=TIMES),
    ):
        np.testing.assert_allclose(sky.zenith, expected.zenith, rtol=0, atol=1e-9)  # rounding


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: [get_body("moon", Time("2020-01-01"))], "Name the body"),
        (lambda: [SkyCoord([1, 2], [3, 4], unit="deg")], "one at a time"),
        (lambda: ["pluto"], "neptune"),
        (lambda: ["3C273"], "give ra and dec"),
        (lambda: ["sun", 10], "Leave out dec"),
        (lambda: [10], "dec"),
    ],
)
def test_sources_that_would_mislead_are_refused(source, message):
    with pytest.raises(atmoref.InputError, match=message):
        atmoref.track(SITE, *source(), times=TIMES)


def test_the_command_follows_the_sun(cli, tmp_path, text_file):
    run = ["run", SAMPLES / "kitt_peak_2016.csv", "--start", "2016-06-21", "--end", "2016-06-21"]
    cli(*run, "--source", "sun", "-o", tmp_path / "a.nc")
    cli(*run, "--config", text_file('source = "sun"'), "-o", tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        with atmoref.open_product(tmp_path / name) as product:
            # The latitude less the tropic's, as nearly as half-hourly samples meet noon
            assert float(product.zenith.min()) == pytest.approx(31.96 - 23.44, abs=0.7)
            assert product.source_body == "sun"
