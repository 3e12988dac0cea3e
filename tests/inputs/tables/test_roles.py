import pytest

from coverlab import InputError, read_points
from coverlab.problems.registry import problem_names
from coverlab.testing import make_instance
from tests.inputs.saved import meaning, table_of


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
