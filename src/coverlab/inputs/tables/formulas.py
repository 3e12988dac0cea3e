"""Formulas with no saved value, as programs other than spreadsheets write them.

openpyxl gives such a cell as empty, so they are looked for in the workbook's own XML.
"""

import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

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


def find_unsaved(archive: Archive, book: str, title: str) -> Unsaved:
    """In the sheet called `title`. `book` is the archive's member that lists the sheets."""
    listing = archive.read(book)
    data = archive.read(_sheet_member(archive, book, listing, title))
    # XlsxWriter saves 0 for each formula, and asks the spreadsheet to calculate on opening.
    doubt_zeros = bool(_NEVER_CALCULATED.search(listing))
    found: Unsaved = {}
    if not (_WITHOUT_VALUE.search(data) or (doubt_zeros and _WITH_ZERO.search(data))):
        return found
    formulas = list(_formulas(data))
    calculated = {column for _, column, _, value in formulas if value not in (None, "0")}
    for row, column, formula, value in formulas:
        if value is None or (doubt_zeros and value == "0" and column not in calculated):
            found.setdefault(row, {})[column] = formula
    return found


def _sheet_member(archive: Archive, book: str, listing: bytes, title: str) -> str:
    sheets = ElementTree.fromstring(listing).iterfind(".//{*}sheet")
    entry = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read(book.replace("xl/", "xl/_rels/") + ".rels"))
    path = next(own.attrib["Target"] for own in links if own.get("Id") == link)
    return path[1:] if path.startswith("/") else f"xl/{path}"


def _formulas(data: bytes) -> Iterator[tuple[int, int, str, str | None]]:
    """The row, column, text and saved value of each formula."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(data)):
        if not element.tag.endswith("}row"):
            continue
        space = element.tag.removesuffix("row")
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element:
            column = coordinate_to_tuple(place)[1] if (place := cell.get("r")) else column + 1
            formula, value = cell.find(f"{space}f"), cell.findtext(f"{space}v")
            if formula is None or cell.find(f"{space}is") is not None:
                continue
            if cell.get("t") != "str":  # only text can be empty
                value = value or None
            right, bottom = column, row
            if formula.get("t") == "array" and value in (None, "0"):
                _, _, right, bottom = range_boundaries(formula.get("ref", cell_name(row, column)))
            area = itertools.product(range(row, bottom + 1), range(column, right + 1))
            for own_row, own_column in itertools.islice(area, MAX_COLUMNS):
                yield own_row, own_column, formula.text or "", value
        element.clear()
