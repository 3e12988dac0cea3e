import pytest

from coverlab import InputError
from tests.inputs.saved import meaning, table_of, workbook


@pytest.mark.parametrize(
    "content",
    [
        lambda: "a,b\nm,[ft]\n1,2\n3,4\n",
        lambda: workbook([["a", "b"], ["m", "[ft]"], [1, 2], [3, 4]]),
    ],
)
def test_units_are_kept_and_are_neither_header_nor_row(content):
    table = table_of(content())
    assert (table.header, table.sheet.units) == (["a", "b"], ["m", "[ft]"])
    assert (list(table.rows), list(table.lines)) == ([0, 1], [3, 4])
    (note,) = table.notes
    assert all(fact in note for fact in ("units", "t.csv", f"{table.sheet.unit} 2"))


def test_a_data_server_has_units_of_its_own():
    text = "time,latitude,longitude,salt,heat\nUTC,degrees_north,degrees_east,1,W m-2\nnoon,1,2,3,4"
    assert meaning(text)[1] == [[2, 1]]


@pytest.mark.parametrize("row", ["a,m,m", ",NA,NA", "m,NA,NA", ",1O,m", ",m,2", ",(n/a),(n/a)"])
def test_a_faulty_first_row_is_not_taken_for_units(row):
    with pytest.raises(InputError, match="line 2, column 'x'"):
        meaning(f"id,x,y\n{row}\nb,1,2\n")
