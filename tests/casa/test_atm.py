"""The refractivity models that come from ATM."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import atmoref
from atmoref.physics.air.atm import atm_table
from tests.casa import atm_directly
from tests.casa.running import casa
from tests.common import ROOT, alma_series, alma_weather, scattered_antennas, table

BETWEEN = [8, 90, 230, 345, 650, 850, 950]  # GHz
LINES = [118.750343, 183.310087, 556.936]


def totals(dispersion, gigahertz, pressure, temperature, vapour):
    """Phase, group less phase, and absorption, each on (frequency, state)."""
    frequency = 1e9 * np.array(gigahertz, float)
    air = (np.array(values, float)[None] for values in (pressure, temperature, vapour))
    parts = atm_table(frequency, dispersion).parts(*air, frequency[:, None], 6)
    return parts[0::2] + parts[1::2]


def wet(dispersion, gigahertz, rows):
    """What vapour adds to the dry air that is there."""
    moist = totals(dispersion, gigahertz, rows.P_hPa, rows.T_K, rows.e_hPa)
    return moist - totals(dispersion, gigahertz, rows.P_hPa - rows.e_hPa, rows.T_K, 0 * rows.e_hPa)


def test_wet_refractivity_agrees_with_am():
    for _, rows in table("am_wet_dispersion.csv").groupby("P_hPa"):
        at_1_ghz, *ours = wet(0.5, [1, *rows.f_GHz], rows[:1])[0, :, 0]
        np.testing.assert_allclose(ours, at_1_ghz + rows.wet_Nprime_ppm, rtol=0.015)  # as promised


@pytest.mark.parametrize("dispersion", [1.0, 0.5])
def test_the_wet_paths_through_atms_own_layers(dispersion):
    layers = table("atm_layer_profiles.csv").groupby("case")
    for case, paths in table("atm_zenith_paths.csv").groupby("case"):
        own = layers.get_group(case)
        ours = 1e-6 * wet(dispersion, paths.f_GHz, own)[0] @ own.thickness_m.values
        np.testing.assert_allclose(
            ours, paths.wet_nondisp_m + dispersion * paths.wet_disp_m, rtol=5e-3
        )


def table_errors(gigahertz, folder):
    """The largest relative ones of refractivity and of absorption."""
    casa(atm_directly, json.dumps(gigahertz), folder)
    air, rows = zip(*json.loads((folder / "found.json").read_text()), strict=True)
    flat, lines, absorption = np.transpose(rows)
    phase, _, ours = totals(1.0, gigahertz, *np.transpose(air))
    errors = abs(phase / (flat + lines) - 1), abs(ours / absorption - 1)
    return [error.max() for error in errors]


# The bounds are those of the manual.
@pytest.mark.parametrize(
    ("gigahertz", "phase"),
    [
        (BETWEEN, 1e-4),
        ([line + offset for line in LINES for offset in (0.0, 0.01, 0.1, 1.0)], 3e-4),
    ],
)
def test_the_table_agrees_with_direct_calls(gigahertz, phase, tmp_path):
    found = table_errors(gigahertz, tmp_path)
    assert found[0] < phase and found[1] < 0.01


def test_the_group_refractivity_is_the_slope_of_the_phases():
    phase, excess, _ = totals(0.5, [344.6, 344.7, 344.8], [555], [273], [3])[..., 0]
    assert excess[1] == pytest.approx(344.7 * (phase[2] - phase[0]) / 0.2, rel=1e-3)  # of that step


def test_at_230_ghz_it_traces_much_as_mpm93_does():
    terms = ["wet_delay", "hydrostatic_delay", "group_delay", "opacity", "bending"]
    ours, theirs = (
        atmoref.compute(
            alma_weather(),
            scattered_antennas(7),
            [0, 85, 91],
            frequency=230e9,
            terms=terms,
            atmosphere=atmoref.Atmosphere(refractivity=name),
        ).compute()
        for name in ("atm", "mpm93")
    )
    # ATM lacks the far wing of oxygen's band, 0.06 % of the delay, and the continua differ.
    for term, tolerance in zip(terms, (2e-3, 1e-3, 1e-3, 0.2, 1e-3), strict=True):
        np.testing.assert_allclose(ours[term], theirs[term], rtol=tolerance)
    assert ours.casatools_version.startswith("6.") and "casatools_version" not in theirs.attrs
    surface = atmoref.refractivity(alma_weather(), model="atm", frequency=230e9)
    assert surface.casatools_version == ours.casatools_version


def test_a_worker_needs_no_casa(tmp_path):
    settings = {"frequency": 850e9, "atmosphere": atmoref.Atmosphere(refractivity="atm")}
    weather = alma_series(2, pressure=[555, np.nan])
    delay = atmoref.compute(weather, scattered_antennas(2), 45, **settings).delay
    (tmp_path / "job").write_bytes(pickle.dumps(delay))
    script = (
        "import pickle, sys; sys.modules['casatools'] = None; "
        "print(pickle.load(open(sys.argv[1], 'rb')).values.tolist())"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "job"], cwd=ROOT, text=True
    )
    assert output.strip() == str(delay.values.tolist()) and "nan" in output


def test_the_users_folders_and_settings_are_left_alone(tmp_path):
    (tmp_path / ".casa").mkdir()
    settings = tmp_path / ".casa/config.py"
    settings.write_text("open('read', 'w').close(); raise SystemExit(1)")
    environment = os.environ | {"HOME": str(tmp_path), "CASASITECONFIG": str(settings)}
    environment |= {"XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))}
    words = "point --pressure 555 --temperature 270 --humidity 20 --site ALMA --frequency 850GHz"
    command = [sys.executable, "-m", "atmoref", *words.split(), "--refractivity", "atm"]
    assert "opacity" in subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert sorted(tmp_path.rglob("*")) == [settings.parent, settings]
