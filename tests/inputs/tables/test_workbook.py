import io
import zipfile

import pytest
from openpyxl.worksheet.formula import ArrayFormula

from coverlab import InputError
from coverlab.inputs.files import pack
from coverlab.inputs.tables.table import read_table
from tests.inputs.saved import file_of, meaning, table_of, workbook

XY = [["x", "y"], [1, 2], [3, 4]]


def edited(content, *changes):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {
            name: archive.read(name).replace(b"<v></v>", b"<v />") for name in archive.namelist()
        }
    for old, new in changes:
        parts = {name: data.replace(old, new) for name, data in parts.items()}
    return pack(parts)


@pytest.mark.parametrize(
    ("rows", "cells"),
    [
        ([*XY, ["=A3+1", "=B3"], [5, 6]], "column 'x': the formula in A4 has"),
        ([*XY, ["=A3+1", "=B3"]], "A4"),
        ([*XY, [5, "=B3"], [6, "=B3"]], "formulas in B4, B5 have"),
        ([["x", "y"], ["=1", "=2"]], "A2, B2"),
        ([["x", "y", "=D1"], [1, 2, 3]], "C1"),
        ([["Title"], ["=D1", "=E1"], [1, 2], [3, 4]], "A2, B2"),
        ([["=D1", "=E1"], ["=1", "=2"]], "A1, B1"),
    ],
)
def test_a_formula_with_no_saved_value_is_refused(rows, cells):
    with pytest.raises(InputError, match=f"{cells}.* no saved value"):
        meaning(workbook(rows))


def test_an_array_formula_leaves_its_whole_range_unsaved():
    def spill(book):
        book["S0"]["B2"] = ArrayFormula("B2:B3", "=A2:A3*2")

    with pytest.raises(InputError, match="formulas in B2, B3 have"):
        meaning(workbook([["x", "y"], [1], [3]], adjust=spill))


def test_such_a_cell_is_not_skipped_as_blank():
    with pytest.raises(InputError, match="B4"):
        table_of(workbook([*XY, [5, "=B3"]])).blank("y")


@pytest.mark.parametrize(
    "rows",
    [
        [*XY, ["=SUM(A2:A3)", "=SUM(B2:B3)"]],
        [*XY, ["Total", "=B2+B3"]],
        [["x", "y", "sum"], [1, 2, "=A2+B2"], [3, 4, "=A3+B3"], [None, None, "=A4+B4"]],
        [["=TODAY()"], ["x", "y", None, "=COUNT(A3:A4)"], *XY[1:]],
    ],
)
def test_formulas_that_no_role_reads_do_not_matter(rows):
    assert meaning(workbook(rows))[1] == XY[1:]


def test_a_saved_empty_text_is_blank():
    content = workbook([*XY, ['=""', '=""']])
    texts = [(f'r="{cell}"'.encode(), f'r="{cell}" t="str"'.encode()) for cell in ("A4", "B4")]
    assert meaning(edited(content, *texts))[1] == XY[1:]


def test_a_zero_counts_only_if_the_workbook_was_calculated():
    content = edited(workbook([*XY, [5, "=B3-4"]]), (b"<v />", b"<v>0</v>"))
    with pytest.raises(InputError, match="B4 has no saved value"):
        meaning(content)
    assert meaning(edited(content, (b'fullCalcOnLoad="1"', b"")))[1][-1] == [5, 0]


def test_a_layer_chooses_the_sheet():
    def hide(book):
        book["S1"].sheet_state = "hidden"

    file = file_of(workbook(XY, [XY[0], [7, 8]], adjust=hide))
    for layer, title, first in [(None, "S0", 1), ("s1", "S1", 7), ("roads", "S0", 1)]:
        table = read_table(file, layer=layer)
        assert (table.sheet.layer, table.numbers("x")[0]) == (title, first)
    with pytest.raises(InputError, match=r"'S0', 'S1'.*problem\.layer"):
        table_of(workbook(XY, XY))
