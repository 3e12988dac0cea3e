"""Tables in Excel workbooks (.xlsx).

A program other than a spreadsheet saves no value with a formula. openpyxl gives such a cell as
empty, so a workbook that may have one is read again for its formulas.
"""

import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.files import Archive
from coverlab.inputs.signatures import refusing_damage
from coverlab.inputs.tables.delimited import fit_extra_cell
from coverlab.inputs.tables.header import SAMPLE_ROWS, find_header, is_total, without_units
from coverlab.inputs.tables.options import LayerChoice
from coverlab.inputs.tables.sheet import MAX_COLUMNS, Column, Sheet, as_text, check_size, some

_FORMULA = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)"
_WITHOUT_VALUE = re.compile(_FORMULA + rb"(?!<(?:\w+:)?v>[^<])")
_WITH_ZERO = re.compile(_FORMULA + rb"<(?:\w+:)?v>0<")
_SUM = re.compile(r"(?i)\b(SUM|SUBTOTAL|COUNTA?)\((\d+, ?)?\$?([A-Z]+)\$?\d+:\$?\3\$?\d+\)")
_NEVER_CALCULATED = re.compile(
    rb'fullCalcOnLoad="(?:1|true)"|calcId="124519" calcMode="manual" calcOnSave="0"'
)


class _Unsaved(str):
    """A cell's name, such as B5, in place of the value that was not saved."""


class _Sum(_Unsaved):
    """The same for a formula that adds up a column."""


# A row that is not empty, and its number.
_Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class _Candidate:
    """`rank` is 0 for an empty sheet, 1 without a header, 2 with one and 3 with known names.

    `rows` start with the header. `unsaved` are formulas that may be a better one.
    """

    title: str
    rank: int
    rows: Iterator[_Row]
    unsaved: Sequence[str] = ()


def workbook_listing(archive: Archive) -> str | None:
    """The member that lists the sheets, if the archive is a workbook."""
    return next((n for n in archive.names if re.fullmatch(r"xl/workbook\d*\.xml", n)), None)


def parse_workbook(
    data: bytes, archive: Archive, listing: str, name: str, layer: LayerChoice
) -> Sheet:
    import openpyxl

    damaged = f"{name} is not a readable workbook. Save it again, or as CSV."
    # The warnings are about styles and other decoration.
    with refusing_damage(damaged), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        wanted, unsaved = _wanted(book.worksheets, layer, name), {}
        if doubtful := _doubtful_values(archive, listing):
            written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            unsaved = {own: _find_unsaved(own, written[own.title], doubtful) for own in wanted}
        found = [_examine(own.title, _rows(own, unsaved.get(own, {}))) for own in wanted]
        return _read(_choose(found, layer, name), name)


def _wanted(sheets: list[Any], layer: LayerChoice, name: str) -> list[Any]:
    """The sheet that the user named, or else the visible ones."""
    titles = [sheet.title for sheet in sheets]
    if layer.is_among(titles):
        return [sheets[layer.choose(titles, name, "sheet")]]
    return [sheet for sheet in sheets if sheet.sheet_state == "visible"]


def _examine(title: str, rows: Iterator[_Row]) -> _Candidate:
    top = list(itertools.islice(rows, SAMPLE_ROWS))
    width = max((len(row) for _, row in top), default=0)
    # A formula most likely gives a number.
    sample = [["0" if isinstance(v, _Unsaved) else as_text(v) for v in row] for _, row in top]
    if header := find_header([row + [""] * (width - len(row)) for row in sample]):
        start, known = header[0], header[1].known_names
        unsaved = [] if known else _unsaved(value for _, row in top[:start] for value in row)
        return _Candidate(title, 2 + known, itertools.chain(top[start:], rows), unsaved)
    unsaved = _unsaved(value for _, row in top for value in row)
    return _Candidate(title, bool(top) + (len(unsaved) > 3), itertools.chain(top, rows), unsaved)


def _choose(found: Sequence[_Candidate], layer: LayerChoice, name: str) -> _Candidate:
    rank = max((own.rank for own in found), default=0)
    if not rank:
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    best = [own for own in found if own.rank == rank]
    return best[layer.choose([own.title for own in best], name, "sheet")]


def _read(chosen: _Candidate, name: str) -> Sheet:
    names = next(chosen.rows)[1]
    rows = []
    for line, row in chosen.rows:
        if row != names:
            rows.append((line, row[: len(names) + 2]))
            check_size(name, len(rows), len(names))
    notes = []
    if rows and _holds_totals(rows[-1][1]):
        notes.append(f"A row of totals in {name} was ignored: row {rows.pop()[0]}.")
    # The last column holds whatever lies beyond the header.
    values = [[row[c] if c < len(row) else None for _, row in rows] for c in range(len(names) + 1)]
    # A name that is not known may be any role's. A formula with nothing below it is a remark.
    titles = itertools.compress(names, (any(map(as_text, below)) for below in values))
    if unsaved := chosen.unsaved or _unsaved(titles):
        raise unsaved_refusal(name, unsaved)
    columns = [_column(own) for own in values]
    # Formulas that were filled down beyond the data make no row.
    keep = np.any([column.cells != "" for column in columns], axis=0)
    if rows and not keep.any():
        raise unsaved_refusal(name, _unsaved(rows[0][1]))
    header = [*_column(names).cells.tolist(), ""]
    lines = np.array([line for line, _ in rows], dtype=np.int64)[keep]
    sheet = Sheet(header, [own.take(keep) for own in columns], lines, "row", notes=notes)
    sheet = without_units(replace(sheet, layer=chosen.title), name)
    widest = max((len(row) for _, row in rows), default=0)
    if widest == len(header) and (sheet.columns[-1].cells != "").all():
        return fit_extra_cell(sheet, name)
    return sheet.without_last_column()


def _holds_totals(row: Sequence[Any]) -> bool:
    """Formulas with no value cannot be checked, so they need a label or must all be sums."""
    formulas = _unsaved(row)
    labels = [as_text(value) for value in row if as_text(value) and value not in formulas]
    are_sums = all(isinstance(formula, _Sum) for formula in formulas)
    return bool(formulas) and (all(map(is_total, labels)) if labels else are_sums)


def _column(values: Sequence[Any]) -> Column:
    saved = [None if isinstance(value, _Unsaved) else value for value in values]
    return replace(Column.of_values(saved), unsaved=_unsaved(values))


def _unsaved(values: Iterable[Any]) -> list[str]:
    return [value for value in values if isinstance(value, _Unsaved)]


def _rows(sheet: Any, unsaved: Mapping[int, Mapping[int, type[_Unsaved]]]) -> Iterator[_Row]:
    from openpyxl.utils import get_column_letter

    for line, cells in enumerate(_cell_rows(sheet), start=1):
        row = [_value(cell) for cell in cells]
        while row and not as_text(row[-1]):
            row.pop()
        for column, kind in unsaved.get(line, {}).items():
            row += [None] * (column - len(row))
            row[column - 1] = kind(f"{get_column_letter(column)}{line}")
        if row:
            yield line, row


def _value(cell: Any) -> Any:
    """A number in a format such as 00000 is an id, with the leading zeros that Excel shows."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def unsaved_refusal(where: str, cells: Sequence[str]) -> InputError:
    formulas = "formulas in {} have" if len(cells) > 1 else "formula in {} has"
    return InputError(
        f"{where}: the {formulas.format(some(cells, 6))} no saved value. Open the workbook in "
        "Excel or LibreOffice, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it, "
        "or write values in place of the formulas."
    )


def _doubtful_values(archive: Archive, listing: str) -> tuple[int | None, ...]:
    """The values that stand for none in this workbook's formulas, if it has any such."""
    # XlsxWriter saves 0 for each formula, and asks the spreadsheet to calculate on opening.
    doubt_zeros = bool(_NEVER_CALCULATED.search(archive.read(listing)))
    sheets = (archive.read(name) for name in archive.names if name.startswith("xl/worksheets/"))
    if any(_WITHOUT_VALUE.search(s) or (doubt_zeros and _WITH_ZERO.search(s)) for s in sheets):
        return (None, 0) if doubt_zeros else (None,)
    return ()


def _find_unsaved(values: Any, formulas: Any, doubtful: Sequence[Any]) -> dict[int, dict[int, Any]]:
    """The kinds by row and column. `values` and `formulas` are two readings of one sheet."""
    from openpyxl.worksheet.cell_range import CellRange

    rows = itertools.starmap(zip, zip(_cell_rows(values), _cell_rows(formulas), strict=True))
    cells = [
        (cell, "" if saved.data_type == "str" else saved.value)  # only text can be empty
        for saved, cell in itertools.chain.from_iterable(rows)
        if cell.data_type == "f"
    ]
    calculated = {cell.column for cell, value in cells if value not in (None, 0)}
    found: dict[int, dict[int, Any]] = {}
    for cell, value in cells:
        if value is None or (value in doubtful and cell.column not in calculated):
            area = CellRange(getattr(cell.value, "ref", cell.coordinate))  # an array fills several
            for row, column in itertools.islice(area.cells, MAX_COLUMNS):
                found.setdefault(row, {})[column] = (
                    _Sum if _SUM.search(f"{cell.value}") else _Unsaved
                )
    return found


def _cell_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return itertools.islice(sheet.iter_rows(), 2**20)  # Excel's last row
