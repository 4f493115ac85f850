import io
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import atmoref
from atmoref import InputError, plot
from tests.common import alma_series, alma_weather, scattered_antennas

ANGLES = [0.0, 30, 60, 80]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def product():
    return atmoref.compute(alma_series(200), scattered_antennas(5), ANGLES).compute()


def series(values, times, **more):
    variables = {"delay": ("time", values, {"units": "m"}), **more}
    return xr.Dataset(variables, {"time": times})


def test_against_zenith_draws_the_median_and_spread_of_the_antenna_asked_for(product, ax):
    line, band = plot.against_zenith(product, "bending", antenna="A03", ax=ax)
    low, median, high = np.quantile(product.bending.sel(antenna="A03"), [0.05, 0.5, 0.95], axis=0)
    np.testing.assert_allclose(line.get_xydata(), np.c_[ANGLES, median])
    outline = band.get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(outline[outline[:, 0] == 80, 1]), [low[-1], high[-1]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("true zenith angle (°)", "bending (arcsec)")
    assert "A03" in ax.get_title()


def test_the_unit_is_the_product_s_own(product, ax):
    plot.time_series(atmoref.to_seconds(product), zenith=58, ax=ax)
    assert ax.get_ylabel() == "delay (ns)"
    assert "zenith 60°" in ax.get_title()


def test_time_series_shows_gaps_lone_samples_missing_values_and_flags(ax):
    times = pd.Timestamp("2026-01-01") + pd.to_timedelta([0, 1, 2, 3, 4, 50, 100, 101], "min")
    flag = ("time", [0, 0, 0, 1, 32, 0, 0, 0])
    drawn = plot.time_series(series([1, 2, 3, np.nan, 5, 6, 7, 8], times, flag=flag), ax=ax)
    line, missing, flagged = drawn
    nan = np.nan
    np.testing.assert_array_equal(line.get_ydata(), [1, 2, 3, nan, 5, nan, 6, nan, 7, 8])
    assert set(line.get_ydata()[line.get_markevery()]) >= {5, 6}
    np.testing.assert_array_equal(missing.get_xdata(), date2num(times[[3]]))
    np.testing.assert_array_equal(flagged.get_xdata(), date2num(times[[3, 4]]))


def test_a_long_series_is_thinned_but_keeps_its_spike_and_its_gap(ax):
    times = pd.date_range("2026", periods=300_000, freq="min").delete(slice(1000, 9000))
    values = np.ones(len(times))
    values[123_457] = 9
    (line,) = plot.time_series(series(values, times), ax=ax)
    y = line.get_ydata()
    assert (np.nanmax(y), np.isnan(y).sum()) == (9, 1)
    assert len(y) < 10_000


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_site_climate_puts_each_month_and_hour_in_its_place(calendar, ax):
    times = xr.date_range("2026-03", periods=24 * 50, freq="h", calendar=calendar)
    dataset = series(100.0 * times.month + times.hour, times)
    grid = plot.site_climate(dataset, ax=ax).get_array()
    assert (grid[7, 2], grid[23, 3], grid.count()) == (307, 423, 48)
    assert len(plot.time_series(dataset, ax=Figure().add_subplot())[0].get_ydata()) == len(times)


def test_the_map_has_east_to_the_right_and_north_up(ax):
    antennas = atmoref.make_antennas(
        ["west", "east", "north"], latitude=[0, 0, 0.01], longitude=[0, 0.02, 0], height=[1, 2, 3]
    )
    points = plot.array_map(antennas, ax=ax)
    offsets = points.get_offsets() - points.get_offsets()[0]
    # A degree at the equator is 111.32 km of longitude and 110.57 km of latitude.
    np.testing.assert_allclose(offsets, [[0, 0], [2.2264, 0], [0, 1.1057]], atol=1e-4)
    assert points.get_array().tolist() == [1, 2, 3]
    assert points.colorbar.ax.get_ylabel() == "height (m)"


def test_the_map_of_a_term(product, ax):
    points = plot.array_map(product, "curvature_delay", zenith=80, ax=ax)
    expected = np.median(product.curvature_delay.sel(zenith=80), axis=0)
    np.testing.assert_allclose(points.get_array(), expected)


def test_model_errors_has_a_line_for_each_model_of_that_term(ax):
    errors = atmoref.compare_models(alma_weather(), [30, 75])
    lines = plot.model_errors(errors, ax=ax)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "tan_series" not in names
    flat = atmoref.delay(alma_weather(), [30, 75], model="plane_parallel")
    expected = abs(flat - atmoref.delay(alma_weather(), [30, 75]))
    np.testing.assert_allclose(lines[names.index("plane_parallel")].get_ydata(), expected)


def test_the_spectrum_is_in_gigahertz_with_the_bands_marked(ax):
    line, *_ = plot.refractivity_spectrum(alma_weather(), ax=ax)
    expected = atmoref.refractivity(alma_weather(), frequency="345 GHz").item()
    assert dict(line.get_xydata())[345] == pytest.approx(expected)
    assert {text.get_text(): text.get_position()[0] for text in ax.texts}["7"] == 324


def test_names_are_drawn_as_text(product):
    names = [r"$\bad{$", "$x^2$", "_a", "b", "c"]
    figure = plot.overview(product.assign_coords(antenna=names), title=r"$\no$", figure=Figure())
    figure.savefig(picture := io.StringIO(), format="svg")  # mathematics would fail to parse
    assert r"antenna $\bad{$" in picture.getvalue()


@pytest.mark.parametrize(
    ("cut", "panels"),
    [({}, 6), ({"time": 0}, 4), ({"antenna": [0]}, 4), ({"zenith": 1, "antenna": 0}, 2)],
)
def test_the_overview_has_the_panels_that_suit(product, cut, panels):
    figure = plot.overview(product.isel(cut), figure=Figure())
    assert sum(ax.get_label() != "<colorbar>" for ax in figure.axes) == panels


def test_the_overview_of_a_track_that_sets_and_of_a_product_with_no_value(product):
    antennas, weather = scattered_antennas(3), alma_weather()
    sky = atmoref.track(antennas, 10, -20, pd.date_range("2026", periods=24, freq="h"))
    figure = plot.overview(atmoref.compute(weather, antennas, sky), figure=Figure())
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xdata(), sky.zenith.isel(antenna=0))
    empty = plot.overview(product.where(False), figure=Figure())
    empty.savefig(io.BytesIO())
    assert np.isnan(empty.axes[0].lines[0].get_ydata()).all()


def test_the_overview_does_not_load_the_product():
    antennas = scattered_antennas(40).set_coords(["latitude", "longitude", "height"])
    values = dask.array.random.default_rng(1).random((100_000, 40, 18), chunks=(1000, -1, -1))
    large = antennas.assign(delay=(("time", "antenna", "zenith"), values)).assign_coords(
        time=pd.date_range("2026", periods=100_000, freq="min"), zenith=np.arange(0.0, 90, 5)
    )
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            plot.overview(large, figure=Figure())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes / 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: plot.time_series(p, "dely"), "delay"),
        (lambda p: plot.time_series(p, antenna="A9"), "A9"),
        (lambda p: plot.time_series(p, antena="A01"), "antenna"),
        (lambda p: plot.time_series(p, zenith=np.nan), "zenith"),
        (lambda p: plot.time_series(p.isel(time=0)), "along `time`"),
        (lambda p: plot.time_series(p.delay.values), "Dataset"),
        (lambda p: plot.against_zenith(p, "refractivity"), "zenith angle"),
        (lambda p: plot.model_errors(p), "compare_models"),
        (lambda p: plot.array_map(p.isel(antenna=0)), "along `antenna`"),
        (lambda p: plot.overview(p.isel(time=0, antenna=0, zenith=0)), "nothing to draw"),
    ],
)
def test_bad_calls(product, call, message):
    with pytest.raises(InputError, match=message):
        call(product)


def test_the_command_writes_a_picture_and_replaces_it_only_when_asked(product, cli, tmp_path):
    atmoref.write(product, source := tmp_path / "product.png")
    picture = tmp_path / "new" / "overview.png"
    assert str(picture) in cli("plot", source, "-o", picture, "--antenna", "A02")
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("plot", source, "-o", picture, expect=2)
    assert "itself" in cli("plot", source, "-o", source, "--overwrite", expect=2)
    assert ".png" in cli("plot", source, "-o", tmp_path / "overview.txt", expect=2)


@pytest.mark.parametrize("span", ["4s", "50s", "7min", "1h", "20h", "3D", "40D", "300D", "9000D"])
def test_dates_get_a_few_ticks_at_any_span(span, ax):
    times = pd.date_range("2026", periods=5, freq=pd.Timedelta(span) / 4)
    plot.time_series(series(np.arange(5.0), times), ax=ax)
    assert 2 <= len(ax.get_xticks()) <= 8


def test_ticks_are_in_a_unit_that_reads_well_and_the_data_keep_theirs(ax):
    times = pd.date_range("2026", periods=3, freq="D")
    (line,) = plot.time_series(series([1e-4, 2e-4, 3e-4], times).delay, color="red", ax=ax)
    assert (ax.get_ylabel(), ax.yaxis.get_major_formatter()(1e-4)) == ("delay (mm)", "0.1")
    assert (line.get_ydata()[0], line.get_color()) == (1e-4, "red")
    assert (ax.get_xticks() % 1 == 0).all()  # no hours
    plot.time_series(series([1, 2, 3], times), label="far", ax=ax)
    assert (ax.get_ylabel(), ax.yaxis.get_major_formatter()(2.0)) == ("delay (m)", "2")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["far"]
    with pytest.warns(atmoref.InputWarning, match="new ones are in s"):
        plot.time_series(atmoref.to_seconds(series([1, 2, 3], times)), ax=ax)


def test_several_runs_and_antennas_get_a_legend(product, ax):
    drawn = plot.against_elevation(
        {"one": product, "_two": product.delay}, antenna=["A00", "A03"], ax=ax
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        f"{run}, antenna {name}" for run in ("one", "_two") for name in ("A00", "A03")
    ]
    expected = np.median(product.delay.sel(antenna="A03"), axis=0)
    np.testing.assert_allclose(drawn[2].get_xydata(), np.c_[90 - np.array(ANGLES), expected][::-1])
    assert ax.get_xlabel() == "true elevation (°)"
    assert ax.get_title().startswith("Delay")


def test_a_thin_band_is_shown_in_an_inset(product, ax):
    plot.against_zenith(product, ax=ax)
    (inset,) = ax.child_axes
    low, median, high = np.quantile(product.delay.isel(antenna=0, zenith=-1), [0.05, 0.5, 0.95])
    np.testing.assert_allclose(inset.dataLim.intervaly, [low - median, high - median])


def test_a_signed_term_is_centred_and_the_reference_named(ax):
    product = atmoref.compute(alma_weather(), scattered_antennas(20), 45, reference="A07")
    points = plot.array_map(product, "height_delay", ax=ax)
    assert points.norm(0.0) == 0.5
    (words,) = ax.texts
    assert words.get_text() == "A07 (reference)"
    np.testing.assert_allclose(words.xy, points.get_offsets()[7])


def test_daily_data_are_drawn_by_year_and_not_by_hour(ax):
    times = pd.date_range("2024-01-01 12:00", "2026-12-31 12:00", freq="D")
    grid = plot.site_climate(series(100.0 * times.year + times.month, times), ax=ax).get_array()
    assert (grid.shape, grid[1, 2], ax.get_ylabel()) == ((3, 12), 202503, "year")


def test_a_grid_across_longitude_zero_is_drawn_whole(ax):
    east, times = np.array([0.0, 1, 358, 359]), pd.date_range("2026", periods=2)
    values = np.array([0.0, 2.0])[:, None, None] + np.array([[0.0], [1000]]) + east
    grid = xr.DataArray(values, {"time": times, "latitude": [51.0, 50], "longitude": east})
    mesh = plot.grid_map(grid, ax=ax)
    np.testing.assert_array_equal(mesh.get_array(), [[359, 360, 1, 2], [1359, 1360, 1001, 1002]])
    np.testing.assert_allclose(mesh.get_coordinates()[0], np.c_[np.arange(-2.5, 2), [51.5] * 5])
