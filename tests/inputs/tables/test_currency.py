import pytest

from coverlab import InputError
from tests.inputs.saved import table_of


def priced(cells, delimiter=","):
    rows = "".join(f'a{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))
    return table_of(f"Prices\nid{delimiter}cost\n{rows}")


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["$10", "-$5", "$-5", "($5)", "$ (5.50)", "$ -", "0"], ",", [10, -5, -5, -5, -5.5, 0, 0]),
        (["$1,200", "$3,450"], ",", [1200, 3450]),
        (["£1,200.50", "£3"], "\t", [1200.5, 3]),
        (["10 €", "1.200 €", "2,50€", "7,- €"], ";", [10, 1200, 2.5, 7]),
        (["R$ 1.234,50", "R$ 2"], ";", [1234.5, 2]),
        (["USD 10", "12 USD"], ",", [10, 12]),
    ],
)
def test_one_currency_sign_is_read(cells, delimiter, values):
    assert priced(cells, delimiter).numbers("cost").tolist() == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$1", "€2"], "line 4, column 'cost': '€2' is in a different currency"),
        (["1.200 €", "900 €"], "'1.200 €' is ambiguous"),
        (["$1", "$2k"], "line 4.*not a finite number"),
    ],
)
def test_doubtful_amounts_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        priced(cells).numbers("cost")


def test_a_coordinate_is_never_money():
    with pytest.raises(InputError, match="not a finite number"):
        table_of("x,y\n$1,2\n").numbers("x")


def test_only_a_column_in_use_has_a_note_and_totals_are_left_out():
    table = table_of("id,cost,rent\na,$1,$5\nb,$2,$5\nTotal,$3,$10\n")
    assert table.text("id") == ["a", "b"]
    (note,) = table.notes_on(["id", "cost"])
    assert all(fact in note for fact in ("'cost'", "t.csv", "$"))
