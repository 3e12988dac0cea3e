import pytest

from coverlab import InputError
from coverlab.inputs.tables.distances import as_long
from tests.inputs.saved import meaning, table_of, workbook


@pytest.mark.parametrize(
    ("text", "ids", "note"),
    [
        ("x,y\n1.5,2,0\n3.5,4,7\n", None, "The last cell was ignored"),
        ("id,x,y\na,1.5,2,Oak\nb,3.5,4,Elm\n", ["a", "b"], "The last cell was ignored"),
        ("id,x,y\na,1.5,2,0\nb,3.5,4,0\n", ["a", "b"], "The last cell was ignored"),
        ("id\tx\ty\n1\t1.5\t2\tok\n2\t3.5\t4\tok\n", ["1", "2"], "The last cell was ignored"),
        ("x,y\na,1.5,2\nb,3.5,4\n", None, "The first cell was read"),
        ('"x","y"\n"7",1.5,2\n"9",3.5,4\n', None, "The first cell was read"),
        ('"id","x","y"\n"r","a",1.5,2\n"s","b",3.5,4\n', ["a", "b"], "The first cell was read"),
        ("id,x,y\n4,a,1.5,2\n9,b,3.5,4\n", ["a", "b"], "The first cell was read"),
        ("name,x,y\nLee,Al,1.5,2\nRay,Jo,3.5,4\n", ["Lee,Al", "Ray,Jo"], "joined"),
        ("x y\n1 1.5 2\n2 3.5 4\n", None, "The first cell was read"),
        ("name,x,y\nLee, Al,1.5,2\nRay, Jo,3.5,4\n", ["Lee, Al", "Ray, Jo"], "'Lee, Al'"),
        ("name,x,y\nOak St, 7,1.5,2\nElm St, 9,3.5,4\n", ["Oak St, 7", "Elm St, 9"], "joined"),
        ("x,y,name\n1.5,2,Lee, Al\n3.5,4,Ray, Jo\n", ["Lee, Al", "Ray, Jo"], "joined"),
    ],
)
def test_clear_evidence_places_the_cell(text, ids, note):
    assert meaning(text)[:2] == (ids, [[1.5, 2], [3.5, 4]])
    assert note in table_of(text).notes[0]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("x,y\n1,2,5\n2,4,5\n3,1,7\n", "'2,5' may be one number"),
        ("name,lat,lon\na,60,16,24\nb,61,2,25\n", "'60,16' may be one number"),
        ("x,y,weight\n1.5,2,1,200\n3.5,4,2,500\n", "'1,200' may be one number"),
        ("x;y\n7;2;5\n4;3;1\n", "last cell.*first cell"),
        (
            "id,x,y\n0,101.02,1.5,2\n1,101.03,3.5,4\n",
            "last cell.*first cell",
        ),
        ("id,x,y\n4,101.02,1,2\n9,101.03,3,4\n", "last cell.*first cell"),
        ('"id","x","y"\n"r",101.02,1.5,2\n"s",7,3.5,4\n', "last cell.*, or "),
        ("Nr\tx\ty\n1\t1.5\t2\t7\n2\t3.5\t4\t8\n", "last cell.*first cell"),
        ('"Ort","Ost","Nord"\n"a",1.5,2,7\n"b",3.5,4,8\n', "last cell.*, or "),
        ("name,x,y\nOak St,7,1.5,2\nElm St,9,3.5,4\n", "'Oak St,7' may be one cell"),
        ("x,y\n1.5,2,3,4\n3.5,4,5,6\n", "Quote any cell"),
    ],
)
def test_two_readings_are_refused(text, doubt):
    with pytest.raises(InputError, match=f"line 2: there are more cells.*{doubt}"):
        table_of(text)


@pytest.mark.parametrize("rows", [[[1, 2, 9], [3, 4, 9]], [["a", 1, 2], ["b", 3, 4]]])
def test_a_workbook_has_the_same_note(rows):
    content = workbook([["x", "y"], *rows])
    assert meaning(content)[1] == [[1, 2], [3, 4]]
    assert "one more cell" in table_of(content).notes[0]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ('"01" "02"\n"A" 1 2\n"B" 3 4\n', {}),
        ("Tracts\n,01,02\nA,1,2\nB,3,4\n", {}),
        ("store;01;02\nA;1;2\nB;3;4\n", {}),
        ("site,01,02\nA,1,2\nB,3,4\n", {}),
        ("store,1,2\nA,1,2\nB,3,4\n", {"site": "store"}),
    ],
)
def test_a_matrix_may_lack_its_corner_and_have_numbers_for_names(text, columns):
    table = as_long(table_of(text, columns), None, None)
    assert table.text("site") == ["A", "A", "B", "B"]
    assert table.text("target") == (["1", "2"] if columns else ["01", "02"]) * 2
    assert table.numbers("distance").tolist() == [1, 2, 3, 4]


def test_a_matrix_without_row_names_is_refused():
    with pytest.raises(InputError, match="its first column must name the rows"):
        as_long(table_of("p,q,r\n1,2,3\n4,5,6\n"), None, None)
