"""Tables in Excel workbooks (.xlsx)."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.files import MAX_BYTES
from coverlab.inputs.tables.header import SAMPLE_ROWS, find_header
from coverlab.inputs.tables.sheet import Column, Sheet, as_text, check_size

_LAST_ROW = 2**20  # Excel's own


def parse_workbook(data: bytes, name: str, layer: str | None = None) -> Sheet:
    import openpyxl

    try:
        _check_archive(data, name)
        with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _read(*_choose(book.worksheets, name), name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged part fails in any of many ways
        raise InputError(
            f"{name} is not a readable workbook ({type(error).__name__}). Save it again, or as CSV."
        ) from None


def _check_archive(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", part.filename) for part in parts):
        raise InputError(
            f"{name} is a zip archive but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
        )
    if sum(part.file_size for part in parts) > MAX_BYTES:
        raise InputError(f"{name} unpacks to more than 1 GiB, the limit. Save the table as CSV.")


def _choose(sheets: list[Any], name: str) -> tuple[Any, int]:
    """The one visible sheet that holds a table, and the position of its header."""
    found = []
    for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
        sample = [list(map(as_text, row)) for _, row in itertools.islice(_rows(sheet), SAMPLE_ROWS)]
        width = max(map(len, sample), default=0)
        header = find_header([row + [""] * (width - len(row)) for row in sample])
        if sample:
            found.append((1 + header[1].known_names if header else 0, sheet, header))
    if not found:
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    best = [entry for entry in found if entry[0] == max(entry[0] for entry in found)]
    if len(best) > 1:
        titles = " and ".join(repr(sheet.title) for _, sheet, _ in best[:5])
        raise InputError(
            f"{name} has tables on the sheets {titles}. "
            "Hide the others, or save the one you mean as a file of its own."
        )
    _, sheet, header = best[0]
    return sheet, header[0] if header else 0


def _read(sheet: Any, skip: int, name: str) -> Sheet:
    rows = itertools.islice(_rows(sheet), skip, None)
    names = next(rows)[1]
    values: list[list[Any]] = [[] for _ in names]
    lines = []
    for line, row in rows:
        if row != names:
            lines.append(line)
            check_size(name, len(lines), len(names))
            for column, value in zip(values, itertools.chain(row, itertools.repeat(None))):  # noqa: B905
                column.append(value)
    columns = [Column.of_values(column) for column in values]
    return Sheet(list(map(as_text, names)), columns, np.array(lines, dtype=np.int64), "row")


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, with their numbers."""
    sheet.reset_dimensions()  # some programs state them wrongly
    for line, cells in enumerate(itertools.islice(sheet.iter_rows(), _LAST_ROW), start=1):
        row = [_value(cell) for cell in cells]
        while row and not as_text(row[-1]):
            row.pop()
        if row:
            yield line, row


def _value(cell: Any) -> Any:
    """A number in a format such as 00000 is an id, with the leading zeros that Excel shows."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
