"""Corrections, and their export. `tests/casa` has CASA itself apply them."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import atmoref
from atmoref import InputError, InputWarning
from atmoref.files.source import Source
from atmoref.physics.models.calc import standard_delays
from atmoref.readers.containers.difx import lines_of
from tests.fields import gpt3_text
from tests.observations.files import MOVING, MS, VEX, weather_table, write_fits_idi
from tests.observations.test_scans import unpacked

LIGHT = 299792458.0
BORROWED = pytest.mark.filterwarnings("ignore:.*gives no height, and takes another")


def test_the_applied_delay_is_never_assumed(cli, tmp_path):
    for observation in (MS, write_fits_idi(tmp_path / "a.fits")):
        assert "--applied" in cli("correct", observation, "-o", tmp_path / "a.nc", expect=2)
    product = atmoref.correct(MS, applied="none")
    xr.testing.assert_equal(product.delay_correction, product.delay)


@BORROWED
def test_an_antenna_never_takes_another_sites_weather(text_file):
    vex, log = text_file(VEX, "a.vex"), text_file(weather_table(), "pt.csv")
    for stations in ("common", "nearest"):
        with pytest.warns(InputWarning) as caught:
            product = atmoref.correct(vex, weather=log, applied="calc", stations=stations)
        assert "no correction: KITTPEAK." in str(caught[-1].message)
        assert product.delay_correction.sel(antenna="KITTPEAK").isnull().all()
    own = product.sel(antenna="PIETOWN").dropna("time", subset=["zenith"])
    place = {name: own[name].item() for name in ("latitude", "height")}
    weather = atmoref.make_weather(pressure=770, temperature=275, relative_humidity=40, **place)
    np.testing.assert_allclose(own.delay, atmoref.delay(weather, own.zenith.values), atol=1e-7)

    filled = atmoref.correct(vex, weather=log, applied="calc", profiles=text_file(gpt3_text()))
    assert (filled.delay_correction.notnull() == filled.zenith.notnull()).all()
    assert filled.flag[0].values.tolist() == [0, 16384]
    with pytest.raises(InputError, match="--profiles"):
        atmoref.correct(vex, applied="calc")


@BORROWED
def test_the_ends_of_the_weather_are_held_for_max_gap(text_file):
    logs = [text_file(weather_table(name), f"{name}.csv") for name in ("PT", "KP")]
    with pytest.warns(InputWarning, match="no correction: PIETOWN \\(.* rows"):
        product = atmoref.correct(text_file(VEX), weather=logs, applied="none", max_gap="1min")
    held = product.time[product.delay.notnull().any("antenna")]
    assert (held[0], held[-1]) == (
        np.datetime64("2016-12-31T12:01"),
        np.datetime64("2016-12-31T12:04"),
    )


def test_a_recorded_delay_follows_a_setting_source(tmp_path):
    """Another model than CALC's is recorded at each scan's start, for a source below 20°."""
    antennas = atmoref.read_antennas(write_fits_idi(tmp_path / "plain.fits"))

    def model(times):
        weather = atmoref.read_weather(tmp_path / "plain.fits").isel(time=0, drop=True)
        return atmoref.compute(
            weather, antennas, atmoref.track(antennas, 100, 10, times, ut1_utc=-0.4)
        ).delay.values

    day = np.datetime64("2016-12-31")
    path = write_fits_idi(
        tmp_path / "a.fits",
        atmos=lambda days: model(day + pd.to_timedelta(days, "D").round("s")) / LIGHT,
    )
    product = atmoref.correct(path)
    assert np.ptp(product.applied_delay.values[-7:, 0]) > 0.05
    # The wet parts of the two models differ, and map differently.
    assert abs(product.delay_correction).max() < 2e-4


def test_another_product_as_the_applied_delay(tmp_path):
    earlier = atmoref.correct(MS, applied="none", step="30s", frequency=[90e9, 102e9])
    atmoref.write(atmoref.to_seconds(earlier), tmp_path / "earlier.nc")
    again = atmoref.correct(MS, applied=tmp_path / "earlier.nc", frequency=[90e9, 102e9])
    assert max(abs(again[f"{name}_correction"]).max() for name in ("delay", "group_delay")) < 2e-6
    with pytest.warns(InputWarning, match="not recorded"):
        part = atmoref.correct(
            MS, applied=earlier.isel(frequency=0).sel(time=earlier.source == "TARGET")
        )
    assert (part.applied_delay.notnull() == (part.source == "TARGET")).all()


@BORROWED
@pytest.mark.filterwarnings("ignore:.*(no correction|left out)")
def test_aips(text_file, tmp_path):
    vex = text_file(VEX + MOVING, "a.vex")
    product = atmoref.correct(
        vex, weather=text_file(weather_table(pressure=790), "pt.csv"), applied="calc"
    )
    lines = atmoref.export(product, tmp_path / "a.clcor", format="aips")
    count, *rows = (tmp_path / "a.clcor").read_text().splitlines()
    assert int(count) == len(rows) and {row.split()[0] for row in rows} == {"PT"}
    day, hour, minute, second, zenith_cm, clock, rate, _ = np.array(
        [row.split()[1:] for row in rows], float
    ).T
    own = product.sel(antenna="PIETOWN").dropna("time", subset=["zenith"])
    # 790 hPa is more air than CALC's standard, and CLCOR wants that as a negative number.
    assert (own.delay_correction > 0).all() and not clock.any()
    np.testing.assert_allclose(
        -0.01 * zenith_cm / np.cos(np.radians(own.zenith)), own.delay_correction, atol=1e-7
    )
    elapsed = ((day * 24 + hour) * 60 + minute) * 60 + second
    np.testing.assert_allclose(
        elapsed, (own.time - np.datetime64("2016-12-31")) / np.timedelta64(1, "s"), atol=0.05
    )
    assert rate[1] == pytest.approx(
        1e12 * (zenith_cm[2] - zenith_cm[0]) / 20 / LIGHT, rel=0.05
    )  # as rounded
    flags = (tmp_path / "a.clcor.uvflg").read_text()
    assert (
        "UVFLG" in lines
        and flags.count("ANT_NAME='KP'") == 2
        and flags.startswith("TIMERANG=0,12,10,0,0,12,11,0 ")
    )


def test_a_casa_table(tmp_path):
    tables = pytest.importorskip("casacore.tables")
    path = shutil.copytree(MS, tmp_path / "a.ms")

    def state():
        return {
            file: (file.read_bytes(), file.stat().st_mtime_ns)
            for file in path.rglob("*")
            if file.is_file()
        }

    before = state()
    product = atmoref.correct(path, applied="calc", frequency="observed")
    product.delay_correction[:, 2] = np.nan
    atmoref.export(product, tmp_path / "a.fringe", format="casa")
    with pytest.raises(InputError, match="never written"):
        atmoref.export(product, path / "new", format="casa")
    assert state() == before
    with tables.table(str(tmp_path / "a.fringe"), ack=False) as table:
        shape = (2, product.sizes["time"], 4, -1)
        values, flags, fields = (
            table.getcol(name).reshape(shape) for name in ("FPARAM", "FLAG", "FIELD_ID")
        )
    assert (
        flags.all(axis=(0, 1, 3)).tolist()
        == flags.any(axis=(0, 1, 3)).tolist()
        == [False, False, True, False]
    )
    assert (fields[0, :, 0, 0] == (product.source == "TARGET")).all()
    for window, frequency in enumerate([90e9, 102e9]):
        own = product.sel(frequency=frequency).isel(antenna=0)
        gain = np.exp(-2j * np.pi * frequency * own.delay_correction / LIGHT)
        np.testing.assert_allclose(
            np.exp(1j * values[window, :, 0, 0]), gain, atol=1e-6
        )  # single precision
        np.testing.assert_allclose(
            values[window, :, 0, 1], -1e9 * own.group_delay_correction / LIGHT, rtol=1e-6
        )


def test_fifty_observations_survive_a_kill(cli, tmp_path):
    for number in range(50):
        shutil.copytree(MS, tmp_path / f"{number:02d}.ms")
    (tmp_path / "07.ms" / "table.dat").write_bytes(b"damaged")
    folder = tmp_path / "out"
    command = ["correct", tmp_path / "*.ms", "--applied", "calc", "--export", "casa", "-o", folder]
    with subprocess.Popen(
        [sys.executable, "-m", "atmoref", *command], stderr=subprocess.DEVNULL
    ) as process:
        while len(list(folder.glob("*.nc"))) < 10 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    finished = {path: path.stat().st_mtime_ns for path in folder.glob("*.nc")}
    output = cli(*command, expect=1)
    assert (output.count(" kept "), output.count(" failed")) == (
        len(finished),
        1,
    ) and "07.ms" in output
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    assert sorted(path.suffix for path in folder.iterdir()) == [".fringe"] * 49 + [".nc"] * 49
    expected = atmoref.correct(MS, applied="calc").delay_correction
    for path in folder.glob("*.nc"):
        np.testing.assert_array_equal(atmoref.open_product(path).delay_correction, expected)


def test_what_is_out_of_date_or_damaged(cli, tmp_path):
    paths = [shutil.copytree(MS, tmp_path / name / "x.ms") for name in "ab"]

    def outcomes(**options):
        return atmoref.correct_archive(paths, tmp_path / "out", **options).outcome.tolist()

    assert outcomes(applied="calc", shard=(0, 2)) == ["written"]
    assert "kept" in cli(
        "correct", *paths, "--applied", "calc", "--workers", 1, "-o", tmp_path / "out"
    )
    damaged = tmp_path / "out" / "b_x.ms.nc"
    damaged.write_bytes(damaged.read_bytes()[:-500])
    assert outcomes(applied="calc") == ["kept", "written"]
    assert outcomes(applied="calc", step="20s") == outcomes(applied="none") == ["failed"] * 2
    assert outcomes(applied="none", overwrite=True) == ["written"] * 2


@BORROWED
def test_the_command_takes_many_logs_and_draws(text_file, cli, tmp_path):
    logs = [text_file(weather_table(name), f"{name}.csv") for name in ("PT", "KP")]
    cli(
        "correct",
        "--weather",
        *logs,
        text_file(VEX, "a.vex"),
        "--applied",
        "calc_gmf",
        "-o",
        tmp_path / "a.nc",
    )
    product = atmoref.open_product(tmp_path / "a.nc")
    assert (product.delay_correction.notnull() == product.zenith.notnull()).all()
    cli("plot", tmp_path / "a.nc", "-o", tmp_path / "a.svg")
    cli("plot", tmp_path / "a.nc", "--antenna", "PIETOWN", "-o", tmp_path / "b.svg")
    assert all(word in (tmp_path / "a.svg").read_text() for word in ("KITTPEAK", "3C273", "NORTH"))


def test_the_vlba(real_data, text_file):
    path = real_data / "observations/BL146_1.fits"
    scans = text_file(
        "start,end,source,ra,dec\n2007-08-23T11:46,2007-08-23T11:47,V773TAU,63.5538406,28.2033897"
    )
    first = atmoref.correct(path, scans=scans).isel(time=0).sel(antenna=["BR", "MK", "OV", "SC"])
    np.testing.assert_allclose(90 - first.zenith, [56.22, 25.27, 60.15, 69.16], atol=0.01)
    np.testing.assert_allclose(first.applied_delay, [2.8193, 3.4654, 2.3936, 2.6018], atol=1e-4)
    np.testing.assert_allclose(1e3 * first.delay_correction, [63.5, 35.2, 5.7, 254.8], atol=1)


def test_calc_is_rebuilt(real_data):
    calc, gpt3 = real_data / "truth_delay/ma008_1.calc", real_data / "climatology/gpt3_5.grd"
    recorded, rebuilt = (
        atmoref.correct(calc, profiles=gpt3, applied=applied) for applied in (None, "calc")
    )
    assert abs(recorded.applied_delay - rebuilt.applied_delay).max() < 1e-5
    lines = dict(reversed(lines_of(Source(calc.with_suffix(".im")))))
    dry = [1e-6 * LIGHT * float(lines[f"SRC 0 ANT {at} DRY (us)"].split()[0]) for at in range(3)]
    place = (rebuilt[name].values for name in ("latitude", "longitude", "height"))
    ours = standard_delays(
        np.radians(rebuilt.zenith[0].values), *place, 94.0625, 57847.0625, gmf=False
    )
    np.testing.assert_allclose(ours.hydrostatic, dry, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "needed"),
    [
        ("X5707*", "--export casa --applied calc", "--applied"),
        ("vla*", "--applied calc", "--applied"),
        ("BL146*", "--export aips", None),
        ("K08*", "--export aips --profiles {}/climatology/gpt3_5.grd", "--profiles"),
        ("*.vex", "--weather {}/weather_fieldsystem/examplemc.log --applied calc", "--applied"),
    ],
)
def test_real_observations(real_data, tmp_path, cli, name, options, needed):
    options = [word.format(real_data) for word in options.split()]
    command = ["correct", unpacked(real_data, name, tmp_path), "-o", tmp_path / "a.nc"]
    if needed:
        assert needed in cli(*command, *options[:-2], expect=2)
    cli(*command, *options)
    correction = atmoref.open_product(tmp_path / "a.nc").delay_correction.load()
    assert 0.001 < abs(correction).max() < 0.3  # real weather is centimetres from the standard one
    if name == "X5707*":
        assert abs(correction.diff("antenna").diff("time")).max() < 5e-5


def test_overlapping_vex_scans_keep_each_antennas_own_times(text_file):
    overlap = """scan A; start=2016y366d13h00m00s; source=3C273;
      station=Pt: 120 sec: 240 sec: 0 ft: : : 1; endscan;
    scan B; start=2016y366d13h00m10s; source=NORTH;
      station=Pt: 0 sec: 60 sec: 0 ft: : : 1; station=Kp: 0 sec: 300 sec: 0 ft: : : 1; endscan;"""
    vex = text_file(VEX + overlap)
    sky = atmoref.track_scans(atmoref.read_antennas(vex), atmoref.read_scans(vex))
    assert sky.source.sel(time=np.datetime64("2016-12-31T13:03")).values.tolist() == [
        "3C273",
        "NORTH",
    ]
    assert sky.source.sel(time=np.datetime64("2016-12-31T13:01")).values.tolist() == [
        "NORTH",
        "NORTH",
    ]
    with pytest.raises(InputError, match="cut short in scan B"):
        atmoref.read_scans(text_file(VEX + overlap[:-20]))


@pytest.mark.parametrize("motion", ["source_type = earth_satellite;", "ra_rate = 5e6 asec/yr;"])
def test_a_vex_source_may_move_though_it_has_a_position(text_file, motion):
    with pytest.warns(InputWarning, match="left out.*NORTH"):
        atmoref.read_scans(text_file(VEX.replace("def NORTH;", f"def NORTH; {motion}")))


def test_a_table_of_scans_names_what_it_cannot_read(text_file):
    def read(day, frame):
        row = f"{day} 05:00:00,{day} 05:01:00,Q,250.7,39.8,{frame}"
        return atmoref.read_scans(text_file(f"start,end,source,ra,dec,frame\n{row}\n"))

    assert read("2007-12-11", "fk5").ra.item() == pytest.approx(250.7)
    assert read("2007-12-11", "fk4").ra == read("2007-12-11", "B1950").ra != 250.7
    with pytest.raises(InputError, match="frame 'AZEL'"):
        read("2007-12-11", "azel")
    with pytest.raises(InputError, match="ISO 8601"):
        read("11/12/2007", "fk5")


def test_given_scans_that_miss_or_mistake_a_field_are_flagged(tmp_path):
    tables = pytest.importorskip("casacore.tables")
    scans = atmoref.read_scans(MS)
    wrong = scans.assign(
        ra=scans.ra * 0 + scans.ra[0].item(), dec=scans.dec * 0 + scans.dec[0].item()
    )
    product = atmoref.correct(MS, applied="calc", scans=wrong)
    with pytest.warns(InputWarning, match="another direction.*TARGET"):
        atmoref.export(product, tmp_path / "a.fringe", format="casa")
    with tables.table(str(tmp_path / "a.fringe"), ack=False) as table:
        assert (table.getcol("FLAG")[:, 0, 0] == (table.getcol("FIELD_ID") == 1)).all()

    antennas = atmoref.read_antennas(MS).isel(antenna=[0, 1, 2])
    with pytest.warns(InputWarning, match="left out"):
        part = atmoref.correct(MS, applied="calc", scans=scans.isel(scan=[0]), antennas=antennas)
    with pytest.warns(InputWarning, match="a part of a correction"):
        atmoref.export(part.isel(time=[0, 1]), tmp_path / "a.clcor", format="aips")
    flags = (tmp_path / "a.clcor.uvflg").read_text().splitlines()
    assert len(flags) == scans.sizes["scan"] and flags[-1].startswith("ANTENNAS=4 ")


def test_a_recorded_delay_in_the_wrong_unit_is_refused(tmp_path):
    path = write_fits_idi(tmp_path / "a.fits", atmos=lambda days: np.full((len(days), 2), 2e-5))
    with pytest.raises(InputError, match="times any real"):
        atmoref.correct(path)


def test_an_absent_observation_stops_no_other(tmp_path):
    outcomes = atmoref.correct_archive([MS, tmp_path / "no.ms"], tmp_path / "out", applied="none")
    assert sorted(outcomes.outcome) == ["failed", "written"]


@BORROWED
def test_falling_back_on_profiles_is_reported(text_file):
    logs = [text_file(weather_table(name), f"{name}.csv") for name in ("PT", "KP")]
    with pytest.warns(InputWarning, match="makes a step .* PIETOWN"):
        atmoref.correct(
            text_file(VEX),
            weather=logs,
            applied="none",
            max_gap="1min",
            profiles=text_file(gpt3_text(), "g.grd"),
        )


def test_a_kept_correction_has_its_dead_writers_workspace_swept(tmp_path):
    (path,) = atmoref.correct_archive(MS, tmp_path, applied="none").path
    (workspace := tmp_path / f".{path.name}.abc.partial").mkdir()
    os.utime(workspace, (0, 0))
    assert atmoref.correct_archive(MS, tmp_path, applied="none").outcome.item() == "kept"
    assert not workspace.exists()
