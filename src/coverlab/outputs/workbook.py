"""An Excel workbook with one sheet."""

import io
from typing import Any

from coverlab.core.errors import InputError
from coverlab.outputs.layer import Layer, legal_text

_MOST_ROWS = 2**20 - 1
_WIDTHS = 12, 40


def check_rows(count: int) -> None:
    if count > _MOST_ROWS:
        raise InputError(
            f"A worksheet holds at most {_MOST_ROWS:,} rows, and there are {count:,}. Use .csv or "
            ".gpkg."
        )


def workbook_file(layer: Layer) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    check_rows(len(layer.rows))
    book = Workbook(write_only=True)
    sheet = book.create_sheet(layer.name)
    sheet.freeze_panes = "A2"
    for number, name in enumerate(layer.columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = _width(layer, name)

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, legal_text(value))
        # Else =1+1 would be a formula and #N/A an error, and an edit would turn 007 into 7.
        text.data_type, text.number_format = "s", "@"
        return text

    sheet.append([cell(name) for name in layer.columns])
    for row in layer.rows:
        sheet.append([cell(row.get(name)) for name in layer.columns])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _width(layer: Layer, name: str) -> int:
    texts = [name, *(row[name] for row in layer.rows if isinstance(row.get(name), str))]
    return min(max(max(map(len, texts)) + 2, _WIDTHS[0]), _WIDTHS[1])
