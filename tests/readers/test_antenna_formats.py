"""Each format of antenna file: a small synthetic one, and real ones where they are at hand."""

import numpy as np
import pytest
from astropy.coordinates import EarthLocation

import atmoref
from atmoref import InputError
from tests.common import DATA

VLA = (34.0788133, -107.6183337, 2114.89)
W08 = (34.0763742, -107.6226797, 2116.243)
W08_XYZ = (-1601614.061201, -5042001.676547, 3554652.455603)
CENTRE_XYZ = np.array(
    [q.value for q in EarthLocation.from_geodetic(VLA[1], VLA[0], VLA[2]).geocentric]
)


def assert_at(antenna, position, metres=0.01):
    """To 1e-7°, the digits given, and so many metres of height."""
    assert float(antenna.latitude) == pytest.approx(position[0], abs=1e-7)
    assert float(antenna.longitude) == pytest.approx(position[1], abs=1e-7)
    assert float(antenna.height) == pytest.approx(position[2], abs=metres)


def row(*cells):
    return ",".join(map(str, cells)) + "\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "# observatory=VLA\n# coordsys = XYZ\n{}\t{} {} 25. P1 W08 # comment\n".format(
                *W08_XYZ
            ),
            {},
        ),
        ("name,latitude,longitude,height\n" + row("W08", *W08), {}),
        ("Antenna;Lon (°);Lat (°);Alt [ft]\nW08;-107,6226797;34,0763742;6943,054\n", {}),
        ("name,x,y,z\n" + row("W08", *W08_XYZ), {}),
        ("name,number,x,y,z\n" + row("W08", 0, *(W08_XYZ - CENTRE_XYZ)), {"origin": VLA}),
        (
            "name,east,north,up\nW08,0,0,1.5\n",
            {"origin": (*W08[:2], W08[2] - 9), "axis_height": 7.5},
        ),
    ],
)
def test_every_way_of_giving_one_pad(text, options, text_file):
    assert_at(atmoref.read_antennas(text_file(text), **options).sel(antenna="W08"), W08)


def test_local_coordinates_lie_in_a_flat_plane(text_file):
    path = text_file(
        "# observatory=vla\n# coordsys=LOC (local tangent plane)\n0 0 0 25\n8000 0 0 25\n0 8000 0 "
        "25\n"
    )
    antennas = atmoref.read_antennas(path)
    assert_at(antennas.sel(antenna="A00"), VLA)
    # The ground curves away by d²/2R, with R known to 0.3 %.
    np.testing.assert_allclose(antennas.height[1:] - VLA[2], 8000**2 / (2 * 6.372e6), rtol=0.003)
    assert antennas.longitude[1] > VLA[1] + 0.08
    assert antennas.latitude[2] > VLA[0] + 0.07
    assert antennas.height.datum == "ellipsoid"


def test_a_point_groups_thousands_where_the_decimal_mark_is_a_comma(text_file):
    antennas = atmoref.read_antennas(text_file("name;lat;lon;height\nA;-23,01;-67,75;5.046\n"))
    assert antennas.height == 5046


def test_names_in_a_code_page_get_a_warning(text_file):
    with pytest.warns(atmoref.InputWarning, match="not UTF-8"):
        antennas = atmoref.read_antennas(
            text_file("name,lat,lon,height\nPeñón,1,2,3\n", encoding="cp1252")
        )
    assert antennas.antenna == "Peñón"


def test_names_stay_text(text_file):
    antennas = atmoref.read_antennas(
        text_file("name,lat,lon,height\n007,1,2,3\nNA,1,2,3\n1e3,1,2,3\n")
    )
    assert antennas.antenna.values.tolist() == ["007", "NA", "1e3"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# observatory=Nowhere\n# coordsys=LOC\n0 0 0 12\n", "origin="),
        ("# observatory=ALMA\n0 0 0 12\n", "coordsys"),
        ("# coordsys=XYZ\n1 2 3 12 A\n", "no ITRF position"),
        ("# coordsys=XYZ\n1 2 x 12 A\n", "Line 2"),
        ("name,x,y,z\nA,1,2,3\n", "origin="),
        ("name,lat,lon\nA,1,2\n", "height"),
        ("name,lat,lon,height\nA,1,2,3\nB,1,2,\n", "Line 3"),
        ("name,lat,lon,height\nA,1,2,3\nA,1,2,3\n", "twice"),
        ("name,lat,lon,height\nA,-107,34,3\n", "latitude"),
    ],
)
def test_bad_files_get_a_message(text, cause, text_file):
    with pytest.raises(InputError, match=cause):
        atmoref.read_antennas(text_file(text))


def test_local_offsets_called_xyz_are_not_taken_for_itrf(text_file):
    with pytest.raises(InputError, match="east, north, up"):
        atmoref.read_antennas(text_file("name,x,y,z\nA,0,0,0\nB,500,300,1\n"), origin="VLA")


@pytest.mark.parametrize(
    ("file", "count", "name", "position"),
    [
        ("alma.cycle12.1.cfg", 43, "A001", (-23.0293169, -67.7552594, 5054.510)),
        ("vla.a.cfg", 27, "W08", W08),
        ("vlba.cfg", 10, "KP", (31.9563033, -111.6124245, 1901.991)),
        ("sma.compact.cfg", 8, "1", (19.8242056, -155.4775222, 4080)),
    ],
)
def test_real_casa_files(file, count, name, position, real_data):
    antennas = atmoref.read_antennas(real_data / "antennas" / file)
    assert antennas.sizes["antenna"] == count
    assert_at(antennas.sel(antenna=name), position)


def test_real_extended_and_unnamed_arrays(real_data):
    alma, aca, meerkat = (
        atmoref.read_antennas(real_data / "antennas" / f"{name}.cfg")
        for name in ("alma.cycle12.10", "aca.cycle12.named", "meerkat")
    )
    a122 = EarthLocation.from_geocentric(2224083.539, -5440725.075, -2481012.977, unit="m")
    assert_at(alma.sel(antenna="A122"), (a122.lat.deg, a122.lon.deg, a122.height.value))
    assert (float(alma.height.min()), float(alma.height.max())) == pytest.approx(
        (4616.1, 5083.7), abs=0.05
    )
    assert (aca.sizes["antenna"], aca.antenna[0]) == (10, "CM01")
    assert (meerkat.sizes["antenna"], meerkat.antenna[1]) == (80, "A01")


@pytest.mark.parametrize(
    ("file", "name", "height", "datum"),
    [
        ("sites.vex", "W08", W08[2], "ellipsoid"),
        ("asdm", "ea01", W08[2] + 7.5, "ellipsoid"),
        ("asdm/Antenna.xml", "ea01", W08[2] + 7.5, "ellipsoid"),
        ("utm.cfg", "W08", 2138.5, "sea_level"),  # its easting and northing are PROJ's
        ("sites.json", "W08", 2138, "sea_level"),
    ],
)
def test_other_formats(file, name, height, datum):
    antennas = atmoref.read_antennas(DATA / "formats" / file)
    assert antennas.antenna.values.tolist() == [name]
    assert_at(antennas.isel(antenna=0), (*W08[:2], height))
    assert antennas.height.datum == datum


def test_axis_height_is_not_added_to_axes():
    with pytest.warns(atmoref.InputWarning, match="not added"):
        antennas = atmoref.read_antennas(DATA / "formats/sites.vex", axis_height=7.5)
    assert_at(antennas.isel(antenna=0), W08)


def test_other_real_files(real_data):
    utm = atmoref.read_antennas(real_data / "antennas/alma.out01.cfg")
    assert_at(utm.sel(antenna="1"), (-23.0289903, -67.7548842, 5029.4))
    hera = atmoref.read_antennas(real_data / "antennas/hera_ant_pos.csv", origin="HERA")
    assert abs(hera.height - 1051.69).max() < 10  # on flat ground
    counts = {
        "antennas/vgt319.vex": 4,
        "antennas/observatories.json": 40,
        "asdm/vla_16A-459": 27,
        "measurementset/alma_X5707/ANTENNA": 2,
        "measurementset/vla_TDEM0003": 19,
    }
    for file, count in counts.items():
        assert atmoref.read_antennas(real_data / file).sizes["antenna"] == count
    assert (utm.sizes["antenna"], hera.sizes["antenna"]) == (50, 350)
    on_w08 = atmoref.read_antennas(real_data / "measurementset/vla_TDEM0003").sel(antenna="5")
    assert float(on_w08.height) == pytest.approx(W08[2], abs=0.08)  # two surveys of one pad
