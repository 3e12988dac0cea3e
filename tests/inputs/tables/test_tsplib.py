import pytest

from coverlab import InputError
from coverlab.inputs.tables.distances import as_long
from tests.inputs.saved import meaning, table_of


def nodes(kind="EUC_2D", rows=" 1 1.500 2e+001\n2\t-3 4\n", dimension=2):
    return (
        f"NAME : two\nCOMMENT : a, b\nCOMMENT: c\nDIMENSION: {dimension}\n"
        f"EDGE_WEIGHT_TYPE : {kind}\nNODE_COORD_SECTION\n{rows}"
    )


def test_nodes_and_their_demand():
    text = nodes() + "DEMAND_SECTION\n2 7\n1 0\nDEPOT_SECTION\n1\n-1\nEOF\n"
    assert meaning(text) == (["1", "2"], [[1.5, 20], [-3, 4]], [0, 7])
    assert table_of(text).sheet.in_lengths
    assert table_of(nodes("EUC_3D", "1 0 0 5\n2 0 0 6")).numbers("z").tolist() == [5, 6]
    assert "3.16 times" in table_of(nodes("ATT")).notes[0]


def test_geo_has_degrees_and_minutes():
    assert meaning(nodes("GEO", "1 38.24 -20.45\n2 -0.30 7\n"))[1] == [[-20.75, 38.4], [7, -0.5]]


@pytest.mark.parametrize(
    ("form", "numbers"),
    [
        ("FULL_MATRIX", "99 1 2 3 1 99 4 5\n2 4 99 6 3 5 6 99"),
        ("UPPER_ROW", "1 2 3\n4 5\n6"),
        ("LOWER_COL", "1 2 3 4 5 6"),
        ("LOWER_ROW", "1 2 4 3 5 6"),
        ("UPPER_COL", "1 2 4 3 5 6"),
        ("UPPER_DIAG_ROW", "0 1 2 3 0 4 5 0 6 0"),
        ("LOWER_DIAG_COL", "0 1 2 3 0 4 5 0 6 0"),
        ("LOWER_DIAG_ROW", "0 1 0 2 4 0 3 5 6 0"),
        ("UPPER_DIAG_COL", "0 1 0 2 4 0 3 5 6 0"),
    ],
)
def test_every_layout_of_a_matrix(form, numbers):
    text = (
        f"DIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {form}\n"
        f"EDGE_WEIGHT_SECTION\n{numbers}\nDISPLAY_DATA_SECTION\n1 0 0\n"
    )
    table = table_of(text)
    assert not table.has("x")
    distances = as_long(table, None, None).numbers("distance").reshape(4, 4)
    assert distances.tolist() == [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]


@pytest.mark.parametrize("demand", ["", "DEMAND_SECTION\n1 3\n2 4\n"])
def test_the_rows_of_a_full_matrix_are_the_sites(demand):
    text = "DIMENSION: 2\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\nEDGE_WEIGHT_SECTION\n0 5\n8 0\n" + demand
    table = as_long(table_of(text), None, None)
    rows = zip(
        table.text("site"), table.numbers("distance"), table.numbers("weight", 1), strict=True
    )
    assert ("1", 5, 4 if demand else 1) in rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nodes(dimension=3), "DIMENSION is 3, but NODE_COORD_SECTION lists 2"),
        (nodes(rows="1 1 2\n2 3\n"), "line 8: '2 3' is not"),
        (nodes("MAN_2D"), "MAN_2D, but coverlab measures straight lines"),
        ("NAME: a\nTYPE: TOUR\nTOUR_SECTION\n1\n2\n-1\n", "is a TSPLIB tour"),
        ("DIMENSION: 3\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n1 2", "needs 3 dist"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        table_of(text)
