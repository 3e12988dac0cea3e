import pytest

from coverlab import InputError, read_points
from coverlab.inputs.files import pack
from coverlab.inputs.tables.table import read_table
from coverlab.plugins.registry import problem_names
from coverlab.testing import make_instance
from tests.inputs.saved import file_of, meaning, table_of


@pytest.mark.parametrize("family", problem_names())
def test_every_family_refuses_a_misspelt_role(family):
    with pytest.raises(InputError, match=r"^problem.columns.idd is not a role. Did you mean id\?"):
        make_instance(family, {"columns": {"idd": "name"}})


@pytest.mark.parametrize("header", ["x_m,y_m", "lon_deg,lat_deg"])
def test_a_unit_may_be_joined_to_the_name(header):
    assert meaning(f"{header}\n1,2\n")[1] == [[1, 2]]


def test_a_column_lost_to_another_role_is_shown_as_such():
    with pytest.raises(InputError, match=r"it has 'x', 'y' \(as x\)"):
        meaning("x,y\n1,2\n", {"x": "y"})


def test_a_column_that_looks_like_heights_is_pointed_out():
    def notes(columns, with_z):
        table = table_of("x,y,health,Elevation\n1,2,3,4\n", columns)
        return read_points(table, with_z=with_z).origin.notes

    assert "column 'Elevation', name it in problem.columns.z" in notes(None, True)[0]
    assert notes({"z": "Elevation"}, True) == notes(None, False) == []


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("lat,lon\n46.5 or so,7\n", "decimal degrees"),
        ("x,y,weight\n1,2,120 kg\n", "without a unit, currency"),
        ("x,y\n1,NaN\n", "Correct or remove"),
    ],
)
def test_the_mend_fits_the_cell(text, mend):
    with pytest.raises(InputError, match=mend):
        meaning(text)


@pytest.mark.parametrize("name", ["normal_x", "n_x", "normalx", "Normal X"])
def test_spellings_of_a_normal(name):
    assert table_of(f"x,y,{name}\n1,2,3\n").numbers("nx").tolist() == [3]


@pytest.mark.parametrize(
    "header",
    ["wgs84_lon,Latitude WGS84", "Längengrad,Breitengrad", "longitud,latitud", "UTM_E,UTM_N"],
)
def test_spellings_of_portals(header):
    assert meaning(f"{header}\n1,2\n")[1] == [[1, 2]]


@pytest.mark.parametrize("header", ["utm_x,utm_y,lon,lat", "longitud,lat_wgs84,lon,lat"])
def test_the_usual_spellings_come_first(header):
    assert meaning(f"{header}\n5,6,1,2\n")[1] == [[1, 2]]


def test_none_turns_a_role_off():
    table = table_of("id,x,y,pop,None\na,1,2,30,40\n", {"weight": "none", "id": "none"})
    assert (table.has("weight"), table.has("id"), table.has("x")) == (False, False, True)
    assert table_of("x,y,none\n1,2,40\n", {"weight": "None"}).numbers("weight").tolist() == [40]


@pytest.mark.parametrize("name", ["range_m", "range (ft)", "Range km", "RANGE_Miles"])
def test_a_range_may_have_its_unit_in_its_name(name):
    table = table_of(f"x,y,pop_m,{name}\n1,2,3,4\n")
    assert (table.numbers("range").tolist(), table.has("weight")) == ([4], False)


def test_two_columns_for_a_role_are_offered_as_keys():
    with pytest.raises(
        InputError, match=r"columns.range=range_m or 'problem.columns.range=Range ft'"
    ):
        table_of("x,y,range_m,Range ft\n1,2,3,10\n").has("range")


@pytest.mark.parametrize("header", ["@id\t@lat\t@lon\tname", "::id\t::lat\t::lon\tname"])
def test_an_overpass_export(header):
    assert meaning(f"{header}\n71\t2.5\t1.5\tInn\n72\t4\t3\t\n")[:2] == (
        ["71", "72"],
        [[1.5, 2.5], [3, 4]],
    )


STOPS = (
    "level_id,stop_id,stop_name,stop_lat,stop_lon,location_type\n"
    "L0,s1,Quay,2.5,1.5,\nL1,n1,Stairs,,,3\nL2,b1,Front,,,4\nL3,s2,Mill,4,3,0\n"
)


@pytest.mark.parametrize("layer", [None, "stops"])
def test_the_stops_of_a_gtfs_feed(layer):
    others = {"trips.txt": b"trip_id,route_id\n1,1\n", "locations.geojson": b"{}"}
    table = read_table(file_of(pack({"stops.txt": STOPS.encode(), **others})), layer=layer)
    points = read_points(table)
    assert (points.ids, points.coordinates.tolist()) == (["s1", "s2"], [[1.5, 2.5], [3, 4]])
    assert "left out: lines 3, 4" in table.notes[0]


def test_a_stop_still_needs_its_position():
    with pytest.raises(InputError, match=r"line 6.*skip_blank"):
        meaning(STOPS + "L4,s3,Lost,,,0\n")
