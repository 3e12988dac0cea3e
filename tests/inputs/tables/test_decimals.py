import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab import InputError
from tests.inputs.saved import table_of, workbook


def weights(cells, beside, delimiter):
    rows = [f'{delimiter}"{cell}"'.join([f'"{beside}"', "\n"]) for cell in cells]
    return table_of(f"x{delimiter}weight\n" + "".join(rows)).numbers("weight").tolist()


@pytest.mark.parametrize(
    ("cells", "beside", "delimiter", "values"),
    [
        (["1.234", "5"], "1", ",", [1.234, 5]),
        (["1.234", "5"], "1", "\t", [1.234, 5]),
        (["1.234", "0.500"], "1,5", ";", [1.234, 0.5]),
        (["1.234", "5"], "1,5", ";", [1234, 5]),
        (["1.234", "5"], "1.5", ";", [1.234, 5]),
        (["1.234", "1.234.567"], "1", ";", [1234, 1234567]),
        (["1,234", "5"], "1.5", ",", [1234, 5]),
        (["2,100", "900"], "1", ",", [2100, 900]),
        (["1,234", "5"], "1,5", ";", [1.234, 5]),
        (["1,234", "2,5"], "1.5", ";", [1.234, 2.5]),
        (["1,5", "2.5"], "1", ";", [1.5, 2.5]),
        (["1'234.5", "12,34,567", "+1e3", "−.5"], "1", ";", [1234.5, 1234567, 1000, -0.5]),
        (["1,5E-03", "1 234"], "1", ";", [0.0015, 1234]),
    ],
)
def test_the_column_or_else_the_table_shows_the_decimal_mark(cells, beside, delimiter, values):
    assert weights(cells, beside, delimiter) == values


@pytest.mark.parametrize(
    ("cells", "beside", "delimiter"),
    [
        (["1,234", "5"], "1", ","),
        (["2,100", "3,500"], "1", ","),
        (["2,100", "5"], "1", ";"),
        (["1.234", "5"], "1", ";"),
        (["1.234", "5"], "1,2", ","),
        (["1.234", "5"], "46,125", "\t"),
        (["1,234", "1,5", "2.5"], "1", ";"),
    ],
)
def test_what_nothing_explains_is_refused(cells, beside, delimiter):
    with pytest.raises(InputError, match=f"line 2, column 'weight': '{cells[0]}' is ambiguous"):
        weights(cells, beside, delimiter)


@pytest.mark.parametrize(
    "cell", ["NaN", "inf", "1e999", "1_000", "1,23,4", "1.2.3", "12 34", "5%", "0x10", "=1+1"]
)
def test_what_is_no_finite_number_is_refused(cell):
    with pytest.raises(InputError, match=r"line 3, column 'weight': .* is not a finite number"):
        weights(["1", cell], "1", ";")


def test_a_latitude_has_no_thousands():
    table = table_of("lat;lon\n46,125;7.250\n")
    assert (table.numbers("lat")[0], table.numbers("lon")[0]) == (46.125, 7.25)


def test_a_stored_number_keeps_its_point_beside_text_with_commas():
    table = table_of(workbook([["x", "y"], [1.234, "1.234"], ["0,5", "0,5"]]))
    assert table.numbers("x").tolist() == [1.234, 0.5]
    assert table.numbers("y").tolist() == [1234, 0.5]


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
)
def test_any_locale_reads_back_beside_one_telling_cell(whole, decimals, marks):
    values = [number / 10**decimals for number in whole]
    local = str.maketrans(",.", marks)
    cells = [f"{value:,.{decimals}f}".translate(local) for value in values]
    assert weights(cells, "0.5".translate(local), ";") == values
