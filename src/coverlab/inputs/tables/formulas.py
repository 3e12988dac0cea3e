"""Formulas with no saved value, as programs other than spreadsheets write them.

openpyxl gives such a cell as empty, so a workbook that may have one is read again for its formulas.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from coverlab.errors import InputError
from coverlab.inputs.archives import Archive
from coverlab.inputs.tables.origin import some
from coverlab.inputs.tables.sheet import MAX_COLUMNS, Column

# The formulas by row and column, both counted from 1.
Unsaved = dict[int, dict[int, str]]

_FORMULA = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)"
_WITHOUT_VALUE = re.compile(_FORMULA + rb"(?!<(?:\w+:)?v>[^<])")
_WITH_ZERO = re.compile(_FORMULA + rb"<(?:\w+:)?v>0<")
_NEVER_CALCULATED = re.compile(
    rb'fullCalcOnLoad="(?:1|true)"|calcId="124519" calcMode="manual" calcOnSave="0"'
)


@dataclass(frozen=True)
class UnsavedColumn(Column):
    """A column that is refused only if it is read. `unsaved` are its cells' names, such as B5."""

    unsaved: Sequence[str]


def unsaved_refusal(where: str, cells: Sequence[str]) -> InputError:
    formulas = "formulas in {} have" if len(cells) > 1 else "formula in {} has"
    return InputError(
        f"{where}: the {formulas.format(some(cells, 6))} no saved value. Open the workbook in "
        "Excel or LibreOffice, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it, "
        "or write values in place of the formulas."
    )


def cell_name(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def doubtful_values(archive: Archive, listing: str) -> tuple[int | None, ...]:
    """The values that stand for none in this workbook's formulas, if it has any such."""
    # XlsxWriter saves 0 for each formula, and asks the spreadsheet to calculate on opening.
    doubt_zeros = bool(_NEVER_CALCULATED.search(archive.read(listing)))
    sheets = (archive.read(name) for name in archive.names if name.startswith("xl/worksheets/"))
    if any(
        _WITHOUT_VALUE.search(own) or (doubt_zeros and _WITH_ZERO.search(own)) for own in sheets
    ):
        return (None, 0) if doubt_zeros else (None,)
    return ()


def find_unsaved(values: Any, formulas: Any, doubtful: Sequence[int | None]) -> Unsaved:
    """`values` and `formulas` are one sheet, as openpyxl reads it in its two ways."""
    cells = list(_formulas(values, formulas))
    calculated = {column for _, column, _, value in cells if value not in (None, 0)}
    found: Unsaved = {}
    for row, column, formula, value in cells:
        if value is None or (value in doubtful and column not in calculated):
            found.setdefault(row, {})[column] = formula
    return found


def _formulas(values: Any, formulas: Any) -> Iterator[tuple[int, int, str, Any]]:
    """The row, column, text and saved value of each formula."""
    from openpyxl.worksheet.cell_range import CellRange

    rows = zip(cell_rows(values), cell_rows(formulas), strict=True)
    for saved, cell in itertools.chain.from_iterable(itertools.starmap(zip, rows)):
        if cell.data_type == "f":
            value = "" if saved.data_type == "str" else saved.value  # only text can be empty
            area = getattr(cell.value, "ref", None) if value in (None, 0) else None  # of an array
            text = str(getattr(cell.value, "text", cell.value)).lstrip("=")
            places = CellRange(area or cell.coordinate).cells
            for row, column in itertools.islice(places, MAX_COLUMNS):
                yield row, column, text, value


def cell_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return itertools.islice(sheet.iter_rows(), 2**20)  # Excel's last row
