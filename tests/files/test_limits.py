"""Beyond a limit, the refusal names it. Text from files stays text."""

import csv
import gzip
import tracemalloc
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import atmoref
from atmoref import InputError
from atmoref.cli import main
from atmoref.files import source
from tests.common import CASES, alma_series, scattered_antennas
from tests.readers.test_damaged_files import EXAMPLES, damage, edits, survives

LOG = CASES / "three_months.csv"


@pytest.mark.parametrize("mark", [",", " "])
def test_too_many_columns(text_file, mark):
    rows = [
        "time,pressure,temperature,rh" + ",c" * 10000,
        "2025-01-01T00:00,555,270,20" + ",1" * 10000,
    ]
    with pytest.raises(InputError, match=r"columns: 10,004.*limit is 2,000"):
        atmoref.read_weather(text_file("\n".join(rows).replace(",", mark)))


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (b"2025-01-01T00:00,555,1,20\n", "too large: the limit"),
        (b"0123456789" * 3, "line.*limit is 16 MB"),
    ],
)
def test_what_unpacks_to_too_much_is_never_held(piece, message, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MOST_TEXT", 2**27)
    monkeypatch.setattr(source, "_HELD_UNCHECKED", 2**22)
    (tmp_path / "huge.gz").write_bytes(gzip.compress(piece * 10**5, 1) * 60)
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        source.Source(tmp_path / "huge.gz").text()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25  # a quarter of the limit


def test_deep_nesting(cli, text_file):
    nest = "[" * 5000 + "]" * 5000
    assert "limit is 50" in cli("run", "--config", text_file(f"zenith = {nest}"), expect=2)
    assert "limit is one" in cli(
        "run", "--config", text_file("unit" + ".a" * 3000 + "=1"), expect=2
    )
    with pytest.raises(InputError, match="limit is 50"):
        atmoref.read_antennas(text_file(nest), format="json")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (["--zenith", "0:90:1e-9"], "Too many angles"),
        (["--zenith", "0:90:1e-4,0:90:1e-4"], "Too many angles"),
        (["--step", "1ns"], "too small a step"),
        (["--step", "1ms"], "too small a step"),
    ],
)
def test_too_fine_a_grid(cli, option, message, tmp_path):
    assert message in cli("run", LOG, *option, "-o", tmp_path / "out.nc", expect=2)


def test_too_many_antennas():
    with pytest.raises(InputError, match="limit is 10,000"):
        atmoref.make_antennas(range(10001), latitude=0, longitude=0, height=0)


def test_control_characters_reach_neither_terminal_nor_picture(cli, tmp_path):
    names, product = CASES / "escape_name.csv", tmp_path / "out.nc"
    printed = cli("inspect", names) + cli("run", LOG, "--antennas", names, "-o", product)
    printed += cli("inspect", product) + cli("summarize", product)
    printed += cli("summarize", product, "--antenna", "none", expect=2)
    assert r"\x1b]0;title\x07A" in printed and not set("\x1b\x07") & set(printed)
    cli("plot", product, "-o", tmp_path / "page.svg")
    assert ElementTree.parse(tmp_path / "page.svg").getroot().tag.endswith("svg")
    assert atmoref.open_product(product).antenna[0] == "\x1b]0;title\x07A"


def test_statistics_as_csv_keep_names_as_text(cli, tmp_path):
    antennas = scattered_antennas(2).assign_coords(antenna=["=1+1", "B"])
    product = atmoref.compute(alma_series(60, step="1D"), antennas, [0, 45])
    atmoref.write(product, tmp_path / "out.nc")
    cli("summarize", tmp_path / "out.nc", "-o", tmp_path / "x.csv")
    with (tmp_path / "x.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3 * 2 * 2 and [row["antenna"] for row in rows[:3]] == ["'=1+1"] * 2 + ["B"]
    january = product.delay[:31, 0, 1].compute()
    assert float(rows[1]["delay_mean (m)"]) == pytest.approx(float(january.mean()))
    assert float(rows[1]["delay_quantile_0.5 (m)"]) == pytest.approx(float(january.median()))
    assert float(rows[0]["latitude (degrees_north)"]) < 0  # a number's sign is no formula


JOB = b"""zenith = "0:80:20"
azimuth = [10, 20.5]
step = "10D"
max-gap = "40d"
start = "2025-01-01T00:00"
end = 2025-02-20
reference = "-23,-67.7,5100"
frequency = "230 GHz"
timezone = "UTC-03:00"
unit = {temperature = "degC"}
split = "month"
shard = "1/2"
"""
POINTING = b"time,antenna,az (deg),el (deg)\n2025-01-01T00:00Z,A,75,41\n2025-01-01T00:01Z,A,75,42\n"


@settings(max_examples=4 * EXAMPLES)
@given(st.sampled_from([JOB, b'source = ["12:56:11.2", "-05d47m21.5s"]\nut1-utc = 0.3']), edits)
def test_damaged_options_give_a_plan_or_a_refusal(tmp_path_factory, text, changes):
    job = tmp_path_factory.getbasetemp() / "job.toml"
    job.write_bytes(damage(text, changes))
    arguments = ["run", LOG, "--config", job, "--dry-run", "-o", job.with_name("never")]
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code in (0, 2)


@settings(max_examples=3 * EXAMPLES)
@given(edits)
def test_damaged_pointing_tables(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "pointing.csv"
    path.write_bytes(damage(POINTING, changes))
    assert survives(atmoref.read_pointing, path)
