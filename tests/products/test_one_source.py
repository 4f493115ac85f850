"""Angles at the reference point, against a track, which finds each antenna's from the source."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import atmoref
from atmoref import InputError, InputWarning
from tests.common import ALMA, SAMPLES, alma_weather, scattered_antennas

CENTRE = atmoref.make_antennas("centre", latitude=ALMA[0], longitude=ALMA[1], height=ALMA[2])
TIMES = pd.date_range("2025-04-10T08:47", "2025-04-10T10:02", freq="15s")  # 68° to 85°
SOURCE = ("12:56:11.2", "-05:47:21.5")
TERMS = ["bending", "delay", "curvature_delay", "height_delay", "delay_rate"]


def from_centre():
    return atmoref.track(CENTRE, *SOURCE, TIMES).isel(antenna=0, drop=True)


@pytest.mark.parametrize("degrees", [0.07, 0.5])
@pytest.mark.parametrize("kind", ["true", "observed"])
def test_every_term_agrees_with_a_track(degrees, kind):
    antennas, sky = scattered_antennas(9, degrees=degrees), from_centre()
    assert 84 < sky.zenith.max() < 86
    zenith = sky.zenith
    if kind == "observed":
        seen = sky.zenith - atmoref.bending(alma_weather(), sky.zenith).values / 3600
        zenith = xr.DataArray(seen.values, {"time": TIMES})
    options = {"reference": ALMA, "terms": TERMS}
    tracked = atmoref.compute(
        alma_weather(), antennas, atmoref.track(antennas, *SOURCE, TIMES), **options
    )
    ours = atmoref.compute(
        alma_weather(),
        antennas,
        zenith,
        azimuth=sky.azimuth,
        zenith_at="reference",
        zenith_kind=kind,
        **options,
    )
    # Diurnal aberration differs by milliarcseconds across the array, and rates are differences.
    for term, atol in zip(TERMS, (1e-3, 2e-5, 2e-5, 2e-5, 2e-7), strict=True):
        np.testing.assert_allclose(ours[term][1:-1], tracked[term][1:-1], rtol=0, atol=atol)
    ours, theirs = (atmoref.baseline_delay(p, "A01", "A04") for p in (ours, tracked))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-5)


def test_a_grid_at_the_reference_survives_a_file(cli, tmp_path):
    log, pads = SAMPLES / "chajnantor_2025_synthetic.csv", SAMPLES / "alma_c8_pads.cfg"
    grid = [
        "run",
        log,
        "--antennas",
        pads,
        "--end",
        "2025-01-01",
        "--zenith",
        "30,85",
        "--zenith-at",
        "reference",
    ]
    assert "needs an azimuth" in cli(*grid, "-o", tmp_path / "out.nc", expect=2)
    cli(*grid, "--azimuth", "0,90", "-o", tmp_path / "out.nc")
    with atmoref.open_product(tmp_path / "out.nc") as product:
        baseline = atmoref.baseline_delay(product, *product.antenna.values[:2])
        assert baseline.dims == ("time", "zenith", "azimuth")
        np.testing.assert_array_equal(baseline, product.delay[:, 1] - product.delay[:, 0])


def test_a_pointing_table_is_one_source_for_a_connected_array(tmp_path):
    sky, antennas = from_centre(), scattered_antennas(5)
    table = pd.DataFrame({"az (deg)": sky.azimuth, "el (deg)": 90 - sky.zenith}, TIMES)
    table.to_csv(tmp_path / "pointing.csv", index_label="time")
    pointing = atmoref.read_pointing(tmp_path / "pointing.csv")
    ours, tracked = (
        atmoref.compute(alma_weather(), antennas, angles, reference=ALMA)
        for angles in (pointing, atmoref.track(antennas, *SOURCE, TIMES))
    )
    np.testing.assert_allclose(ours.delay, tracked.delay, rtol=0, atol=2e-5)  # as above
    own = atmoref.compute(alma_weather(), antennas, pointing, reference=ALMA, zenith_at="antenna")
    with pytest.warns(InputWarning, match="first order"):
        atmoref.baseline_delay(own, "A00", "A01")


def test_a_track_is_each_antennas_own_already():
    antennas = scattered_antennas(2)
    sky = atmoref.track(antennas, *SOURCE, TIMES)
    with pytest.raises(InputError, match="own already"):
        atmoref.compute(alma_weather(), antennas, sky, zenith_at="reference")
