"""Any damage to any file gives a result or an InputError, and nothing else."""

import gzip
import io
import os
import shutil
import warnings
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import atmoref
from tests.common import CASES, DATA, SAMPLES, alma_series
from tests.readers.test_weather_tables import SAME

FORMATS = DATA / "formats"
WEATHER = [
    "field_system.log",
    "rinex2.16m",
    "rinex3.rnx",
    "TESThr_2016.plt",
    "aste.wea",
    "lcd.csv",
    "tmy3.csv",
    "asdm/Weather.xml",
    "asdm/Station.xml",
]
ANTENNAS = ["sites.vex", "sites.json", "utm.cfg", "asdm/Antenna.xml", "asdm/Station.xml"]
TEXT_CASES = sorted(p for p in CASES.iterdir() if p.is_file() and p.suffix not in (".nc", ".gz"))
JUNK = [
    b"",
    b" ",
    b"\n",
    b",",
    b";",
    b"\t",
    b'"',
    b"#",
    b"-",
    b".",
    b":",
    b"=",
    b"0",
    b"99",
    b"1e999",
    b"nan",
    b"x",
    b"\0",
    b"\xff",
    b"9" * 25,
]
EXAMPLES = settings.default.max_examples

edits = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 1, 3, 12, 70, 10**6]), st.sampled_from(JUNK)),
    min_size=1,
    max_size=3,
)


def damage(content, changes):
    for fraction, length, junk in changes:
        # Hypothesis favours simple floats; this spreads them over the file.
        at = int((fraction * 7919.137) % 1 * len(content))
        content = content[:at] + junk + content[at + length :]
    return content


def survives(read, path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", atmoref.InputWarning)
        try:
            return bool(read(path, **options).compute().data_vars)
        except atmoref.InputError as error:
            return path.name in str(error)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize(
    ("file", "read"),
    [
        *((f, atmoref.read_weather) for f in WEATHER),
        *((f, atmoref.read_antennas) for f in ANTENNAS),
    ],
)
@given(edits)
def test_formats(folder, file, read, changes):
    shutil.copytree(FORMATS / "asdm", folder / "asdm", dirs_exist_ok=True)
    (folder / file).write_bytes(damage((FORMATS / file).read_bytes(), changes))
    options = {"timezone": "America/Denver"} if file == "lcd.csv" else {}
    assert survives(read, folder / file.partition("/")[0], **options)


@settings(max_examples=10 * EXAMPLES)
@given(st.sampled_from(sorted(SAME)), edits)
def test_weather_tables(folder, variation, changes):
    (folder / "table").write_bytes(damage(SAME[variation].encode(), changes))
    assert survives(atmoref.read_weather, folder / "table")


@settings(max_examples=3 * EXAMPLES)
@given(st.sampled_from(["alma_c8_pads.cfg", "kitt_peak_vlba.csv"]), edits)
def test_antenna_tables(folder, file, changes):
    (folder / file).write_bytes(damage((SAMPLES / file).read_bytes()[:300], changes))
    assert survives(atmoref.read_antennas, folder / file)


@settings(max_examples=15 * EXAMPLES)
@given(st.sampled_from(TEXT_CASES), edits)
def test_other_layouts(folder, path, changes):
    (folder / path.name).write_bytes(damage(path.read_bytes(), changes))
    assert survives(atmoref.read_antennas, folder / path.name)
    for options in ({}, {"timezone": "America/Denver", "year": 2024}):
        assert survives(atmoref.read_weather, folder / path.name, **options)


@given(edits)
def test_zip(folder, changes):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), SAME["title"], zipfile.ZIP_DEFLATED)
    (folder / "zipped").write_bytes(damage(packed.getvalue(), changes))
    assert survives(atmoref.read_weather, folder / "zipped")


@given(edits)
def test_gzip(folder, changes):
    (folder / "packed").write_bytes(damage(gzip.compress(SAME["title"].encode(), mtime=0), changes))
    assert survives(atmoref.read_weather, folder / "packed")


@given(st.floats(0, 0.999), st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC"]))
def test_netcdf_that_is_cut_short_is_refused(tmp_path_factory, fraction, version):
    path = tmp_path_factory.mktemp("cut") / "weather.nc"
    alma_series(200).to_netcdf(path, format=version)
    os.truncate(path, int(fraction * path.stat().st_size))
    with pytest.raises(atmoref.InputError, match=path.name):
        atmoref.read_weather(path)


@pytest.mark.parametrize("file", ["table.dat", "table.f0"])
@pytest.mark.parametrize("fraction", [0, 0.1, 0.5])
def test_a_measurement_set_that_is_cut_short(file, fraction, vlbi_ms):
    path = vlbi_ms / "WEATHER" / file
    os.truncate(path, int(fraction * path.stat().st_size))
    assert survives(atmoref.read_weather, vlbi_ms)
