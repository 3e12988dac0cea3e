"""Tables in Excel workbooks (.xlsx).

A program other than a spreadsheet saves no value with a formula. openpyxl gives such a cell as
empty, so a workbook that may have one is read again for its formulas.
"""

import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.archives import Archive
from coverlab.inputs.tables.extra_cell import fit_extra_cell
from coverlab.inputs.tables.header import SAMPLE_ROWS, find_header, is_total, without_units
from coverlab.inputs.tables.origin import some
from coverlab.inputs.tables.sheet import (
    MAX_COLUMNS,
    Column,
    Sheet,
    as_text,
    check_size,
    choose_layer,
    same_layer,
)

_SUM = re.compile(r"(?i)\b(SUM|SUBTOTAL|COUNTA?)\((\d+, ?)?\$?([A-Z]+)\$?(\d+):\$?\3\$?(\d+)\)")
# The formulas by row and column, both counted from 1.
Unsaved = dict[int, dict[int, str]]

_FORMULA = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)"
_WITHOUT_VALUE = re.compile(_FORMULA + rb"(?!<(?:\w+:)?v>[^<])")
_WITH_ZERO = re.compile(_FORMULA + rb"<(?:\w+:)?v>0<")
_NEVER_CALCULATED = re.compile(
    rb'fullCalcOnLoad="(?:1|true)"|calcId="124519" calcMode="manual" calcOnSave="0"'
)


@dataclass(frozen=True)
class _Candidate:
    """`rank` is 0 for an empty sheet, 1 without a header, 2 with one and 3 with known names."""

    sheet: Any
    unsaved: Unsaved
    rank: int
    header_row: int


def workbook_listing(archive: Archive) -> str | None:
    """The member that lists the sheets, if the archive is a workbook."""
    return next((n for n in archive.names if re.fullmatch(r"xl/workbook\d*\.xml", n)), None)


def parse_workbook(
    data: bytes, archive: Archive, listing: str, name: str, layer: str | None
) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            wanted = _wanted(book.worksheets, layer, name)
            unsaved = {}
            if doubtful := doubtful_values(archive, listing):
                written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
                unsaved = {own: find_unsaved(own, written[own.title], doubtful) for own in wanted}
            found = [_examine(own, unsaved.get(own, {})) for own in wanted]
            chosen = _choose(found, layer, name)
            sheet = _read(chosen, name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged part fails in any of many ways
        raise InputError(
            f"{name} is not a readable workbook ({type(error).__name__}). Save it again, or as CSV."
        ) from None
    return replace(sheet, layer=chosen.sheet.title)


def _wanted(sheets: list[Any], layer: str | None, name: str) -> list[Any]:
    """The sheet that the user named, or else the visible ones."""
    titles = [sheet.title for sheet in sheets]
    if layer is not None and any(same_layer(title, layer) for title in titles):
        return [sheets[choose_layer(titles, layer, name, "sheet")]]
    return [sheet for sheet in sheets if sheet.sheet_state == "visible"]


def _examine(sheet: Any, unsaved: Unsaved) -> _Candidate:
    rows = list(itertools.islice(_rows(sheet, unsaved), SAMPLE_ROWS))
    if not rows:
        return _Candidate(sheet, unsaved, 0, 0)
    width = max(len(row) for _, row in rows)
    # A formula most likely gives a number.
    sample = [
        ["0" if c in unsaved.get(line, ()) else as_text(value) for c, value in enumerate(row, 1)]
        + [""] * (width - len(row))
        for line, row in rows
    ]
    if header := find_header(sample):
        return _Candidate(sheet, unsaved, 2 + header[1].known_names, rows[header[0]][0])
    may_be_table = sum(len(own) > 1 for own in unsaved.values()) > 1
    return _Candidate(sheet, unsaved, 1 + may_be_table, rows[0][0])


def _choose(found: Sequence[_Candidate], layer: str | None, name: str) -> _Candidate:
    rank = max((own.rank for own in found), default=0)
    if not rank:
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    best = [own for own in found if own.rank == rank]
    return best[choose_layer([own.sheet.title for own in best], layer, name, "sheet")]


def _read(chosen: _Candidate, name: str) -> Sheet:
    rows = (own for own in _rows(chosen.sheet, chosen.unsaved) if own[0] >= chosen.header_row)
    names = next(rows)[1]
    width = len(names)
    values: list[list[Any]] = [[] for _ in range(width + 1)]
    lines, widest = [], 0
    for line, row in rows:
        if row != names and (line not in chosen.unsaved or any(map(as_text, row))):
            lines.append(line)
            widest = max(widest, len(row))
            check_size(name, len(lines), width)
            for column, value in zip(values, itertools.chain(row, itertools.repeat(None))):  # noqa: B905
                column.append(value)
    unsaved = {line: own for line, own in chosen.unsaved.items() if line > chosen.header_row}
    _check_header(chosen, values, name)
    notes = []
    last = max([*lines[-1:], *unsaved], default=0)
    foot = [column[-1] for column in values] if last in lines[-1:] else []
    if last in unsaved and _holds_totals(foot, list(unsaved[last].values()), last):
        notes.append(f"A row of totals in {name} was ignored: row {last}.")
        del unsaved[last]
        if foot:
            lines, values = lines[:-1], [column[:-1] for column in values]
    if unsaved and not lines:
        raise unsaved_refusal(name, _cell_names(unsaved))

    header, columns = [*map(as_text, names), ""], [Column.of_values(own) for own in values]
    sheet = Sheet(header, columns, np.array(lines, dtype=np.int64), "row", notes=notes)
    sheet = without_units(sheet, name)
    if widest == width + 1 and (sheet.columns[-1].cells != "").all():
        sheet = fit_extra_cell(sheet, name)
    else:
        sheet = replace(sheet, header=header[:-1], columns=sheet.columns[:-1])
        sheet = replace(sheet, units=sheet.units[:-1])
    return _marked(sheet, unsaved)


def _check_header(chosen: _Candidate, values: Sequence[Sequence[Any]], name: str) -> None:
    """A name that is not known may be any role's. A formula with nothing below it is a remark."""
    top, width = chosen.header_row, len(values) - 1
    below = {column for line, own in chosen.unsaved.items() if line > top for column in own}
    below |= {c for c, own in enumerate(values, 1) if any(value is not None for value in own)}
    doubtful = {top: {c: "" for c in chosen.unsaved.get(top, ()) if c in below or not below}}
    if chosen.rank < 3:
        # The row that was taken for the header may be a title, or the first of the data.
        near = (top - 1,) if width > 1 else range(top + 1, top + 4)
        doubtful |= {line: own for line in near if len(own := chosen.unsaved.get(line, {})) > 1}
    if cells := _cell_names(doubtful):
        raise unsaved_refusal(name, cells)


def _holds_totals(cells: Sequence[Any], formulas: Sequence[str], row: int) -> bool:
    """Whether the last row has only a label and formulas that add up the rows above."""
    texts = [text for text in map(as_text, cells) if text]
    sums = [own for own in map(_SUM.search, formulas) if own and int(own[4]) < int(own[5]) < row]
    if texts:
        return all(map(is_total, texts))
    return bool(sums) and len(sums) == sum(map(bool, formulas))


def _marked(sheet: Sheet, unsaved: Unsaved) -> Sheet:
    """Each column knows its unsaved formulas, also those in rows that hold nothing else."""
    cells: dict[int, list[str]] = {}
    for line in sorted(unsaved):
        for column in unsaved[line]:
            cells.setdefault(column, []).append(cell_name(line, column))
    columns = [
        UnsavedColumn(own.cells, own.exact, cells[column]) if column in cells else own
        for column, own in enumerate(sheet.columns, 1)
    ]
    return replace(sheet, columns=columns)


def _cell_names(unsaved: Unsaved) -> list[str]:
    return [cell_name(line, column) for line in sorted(unsaved) for column in unsaved[line]]


def _rows(sheet: Any, unsaved: Unsaved) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, with their numbers. A formula with no saved value is None."""
    for line, cells in enumerate(cell_rows(sheet), start=1):
        row = [_value(cell) for cell in cells]
        while row and not as_text(row[-1]):
            row.pop()
        for column in unsaved.get(line, ()):
            row += [None] * (column - len(row))
            row[column - 1] = None
        if row:
            yield line, row


def _value(cell: Any) -> Any:
    """A number in a format such as 00000 is an id, with the leading zeros that Excel shows."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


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
