"""Writing and opening product files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import atmoref
from atmoref import InputError
from atmoref.products import broadcast
from tests.common import DATA, alma_series, alma_weather, scattered_antennas, table


def cf_complaints(path):
    """What the IOOS checker finds, but for its advice on the order of dimensions."""
    checker = Path(sys.executable).with_name("compliance-checker")
    command = [sys.executable, checker, "-t", "cf:1.11", "-f", "json", "-o", "-", path]
    report = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)["cf:1.11"]
    assert report["scored_points"] > 100
    messages = [message for check in report["all_priorities"] for message in check["msgs"]]
    return [message for message in messages if "recommended order" not in message]


@pytest.fixture
def product(monkeypatch):
    monkeypatch.setattr(broadcast, "CHUNK_CELLS", 100)
    weather = alma_series(50, step="1500ms")
    weather.pressure[3] = np.nan
    antennas = scattered_antennas(3).assign_coords(antenna=["A122", "Ñandú $1", "=x"])
    return atmoref.compute(weather, antennas, [0, 45, 95], azimuth=10)


def assert_same_product(opened, product):
    assert "written by atmoref" in opened.attrs.pop("history")
    assert opened.time.attrs["standard_name"] == "time"
    opened.time.attrs.clear()
    xr.testing.assert_identical(opened.load(), product.compute())


def test_a_product_comes_back_whole_and_passes_the_cf_check(product, tmp_path):
    report = atmoref.write(product, tmp_path / "new" / "out.nc")
    with atmoref.open_product(tmp_path / "new" / "out.nc") as opened:
        assert opened.delay.chunks
        assert_same_product(opened, product)
    with xr.open_dataset(report.written[0]) as plain:
        assert plain.sel(antenna="A122").delay.shape == (50, 3)
        assert plain.time.encoding["dtype"] == np.int64
    assert cf_complaints(report.written[0]) == []
    assert (report.samples, report.usable) == (150, 147)
    assert report.ranges["delay"] == (product.delay.min(), product.delay.max())


@pytest.mark.parametrize(
    "part", [{"time": 0}, {"antenna": 1, "zenith": 0}, {"time": slice(7, 30, 2)}]
)
@pytest.mark.parametrize("loaded", [False, True])
def test_any_part_of_a_product_can_be_written(product, part, loaded, tmp_path):
    product = product.isel(part).compute() if loaded else product.isel(part)
    atmoref.write(product, tmp_path / "out.nc")
    with atmoref.open_product(tmp_path / "out.nc") as opened:
        assert_same_product(opened, product)


def test_format_version_1_still_opens():
    expected = table("array_terms.csv").query("antenna_height_m == 4620 and azimuth_deg.isna()")
    with atmoref.open_product(DATA / "product_v1.nc") as product:
        assert product.attrs["atmoref_format_version"] == 1
        assert product.load().sizes == {"time": 2, "antenna": 2, "zenith": 4}
        assert len(product.data_vars) == 8
        low = product.sel(antenna="low", time="2026-01-01T00:00")
        for term in ("delay", "height_delay", "curvature_delay"):
            np.testing.assert_allclose(
                low[term], expected[f"{term}_m"], rtol=0, atol=5e-6
            )  # as promised
        assert product.flag[1].all()


def test_an_existing_file_is_replaced_only_on_request(product, tmp_path):
    path = tmp_path / "out.nc"
    path.write_text("precious")
    with pytest.raises(InputError, match="overwrite"):
        atmoref.write(product, path)
    assert path.read_text() == "precious"
    atmoref.write(product, path, overwrite=True)
    assert path.read_bytes().startswith(b"\x89HDF")


def test_a_file_that_appears_during_the_write_is_not_replaced(product, tmp_path):
    def intrude(block):
        (tmp_path / "out.nc").write_text("theirs")
        return block

    product["delay"].data = product.delay.data.map_blocks(intrude, meta=product.delay.data._meta)
    with pytest.raises(InputError, match="overwrite"):
        atmoref.write(product, tmp_path / "out.nc")
    assert (tmp_path / "out.nc").read_text() == "theirs"


def test_an_input_is_never_replaced(tmp_path):
    path = tmp_path / "weather.nc"
    alma_series(3).to_netcdf(path)
    (tmp_path / "link.nc").symlink_to(path)
    product = atmoref.compute(atmoref.read_weather(path), scattered_antennas(2), 45)
    for name in ("weather.nc", "link.nc"):
        with pytest.raises(InputError, match="input"):
            atmoref.write(product, tmp_path / name, overwrite=True)


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failed_write_leaves_nothing_and_harms_nothing(product, failure, tmp_path):
    def fail_late(block, block_id=None):
        if block_id[0] == 3:
            raise failure
        return block

    product["delay"].data = product.delay.data.map_blocks(fail_late, meta=product.delay.data._meta)
    (tmp_path / "old.nc").write_text("precious")
    for name in ("old.nc", "new.nc"):
        with pytest.raises(failure):
            atmoref.write(product, tmp_path / name, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_open_product_refuses_other_files(product, tmp_path):
    alma_weather().to_netcdf(tmp_path / "weather.nc")
    (tmp_path / "text.nc").write_text("hello")
    atmoref.write(product.assign_attrs(atmoref_format_version=99), tmp_path / "future.nc")
    causes = {
        "weather": "not an atmoref product",
        "text": "cannot be read",
        "future": "Upgrade",
        "absent": "absent",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            atmoref.open_product(tmp_path / f"{name}.nc")
