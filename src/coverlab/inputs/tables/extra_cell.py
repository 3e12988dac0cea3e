"""Tables with one more cell in every row than the header has names.

The cell may be the last, the first (the row names of R and pandas), or half of a name or number
that holds the delimiter. A reading counts if each name then stands over cells of its kind. If
several do, the way in which the file is written must single one out, or the file is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from coverlab.errors import InputError
from coverlab.inputs.tables.header import BLANKS, is_value
from coverlab.inputs.tables.numbers import is_money, is_number
from coverlab.inputs.tables.roles import columns_for, holds_numbers, id_like, is_known
from coverlab.inputs.tables.sheet import Column, Sheet

_SAMPLE = 200


class _Reading(NamedTuple):
    """`column` is the one that the delimiter cut in two, or else the one to leave out."""

    kind: Literal["first", "last", "cell", "number"]
    column: int


def fit_extra_cell(sheet: Sheet, name: str, written: Sequence[str] = ()) -> Sheet:
    """The last column has no name yet. `written` are the first rows as a text file has them."""
    rows = _Rows(sheet, written)
    readings = rows.readings()
    if len(readings) != 1:
        raise too_many_cells(sheet, name, sheet.lines[0], readings)
    kind, column = readings[0]
    if kind == "last":
        note = "The last cell was ignored. To use it, add a name for its column to the header."
    elif kind == "first":
        note = "The first cell was read as the row's name, as R and pandas write it."
        units = ["", *sheet.units[:-1]] if sheet.units else ()
        sheet = replace(sheet, header=["", *rows.names], units=units)
    else:
        columns, mark = list(sheet.columns), (sheet.delimiter or "") + " " * rows.spaced(column)
        joined = Column.of_text(columns[column].cells + mark + columns.pop(column + 1).cells)
        columns[column], example = joined, joined.cells[0][:60]
        note = f"Two cells were joined in the column {rows.names[column]!r}, as in {example!r}."
        sheet = replace(sheet, header=rows.names, columns=columns, units=sheet.units[:-1])
    note = f"Each row of {name} has one more cell than the header. {note}"
    return replace(sheet, notes=(*sheet.notes, note))


class _Rows:
    """The first rows, which decide."""

    def __init__(self, sheet: Sheet, written: Sequence[str]) -> None:
        self.names = list(sheet.header[:-1])
        self._mark, self._written = sheet.delimiter, written
        self._cells = [column.cells[:_SAMPLE].tolist() for column in sheet.columns]
        self._values = [_are_values(cells) for cells in self._cells]
        self._decimals = [
            values and any(re.search(r"\d[.,]\d", cell) for cell in cells)
            for values, cells in zip(self._values, self._cells, strict=True)
        ]
        self._ids = {*columns_for(self.names, "id"), *id_like(self.names)}
        self._numeric = [holds_numbers(name) for name in self.names]
        first = self._cells[0]
        counts = ([str(row + start) for row in range(len(first))] for start in (0, 1))
        self._counted = len(first) > 1 and first in counts
        self._quoted = bool(written) and all(line.startswith('"') for line in written)

    def readings(self) -> list[_Reading]:
        first, last = _Reading("first", 0), _Reading("last", len(self.names))
        ends = [last] * self._fits(last) + [first] * (self._fits(first) and self._may_name_rows())
        if first in ends and self._shows_row_names():
            return [first]
        if self._mark is None:  # a workbook's cells stand under their names
            return ends[:1] or [last]
        joins = [own for column in range(len(self.names)) if (own := self._joined(column))]
        if spaced := [own for own in joins if own.kind == "cell" and self.spaced(own.column)]:
            return spaced
        if last in ends:  # text at the end of a row moves no other column
            joins = [own for own in joins if own != ("cell", len(self.names) - 1)]
        if first in ends and self._counted:
            joins = [own for own in joins if own != ("cell", 0)]
            # Row numbers are an unlikely coordinate, unless the last column is plainly padding.
            is_padded = len(set(self._cells[-1])) == 1
            is_sure = len(self._cells[0]) > 2 or self._mark in " \t"
            ends = [first] if self._numeric[0] and is_sure and not is_padded else ends
        return [*ends, *joins]

    def spaced(self, column: int) -> bool:
        """Whether a space follows the delimiter after this column, as it does in "Smith, John"."""
        rows = zip(self._written, self._cells[column], self._cells[column + 1], strict=False)
        mark = self._mark or " "
        return mark != " " and all(
            f"{left}{mark} {right}" in line and line.count(f"{mark} ") < line.count(mark)
            for line, left, right in rows
        )

    def _fits(self, reading: _Reading) -> bool:
        """Whether the names of numbers stand over numbers. A column cut in two is not judged."""
        cut = reading.column if reading.kind in ("cell", "number") else None
        numeric = (c for c, is_numeric in enumerate(self._numeric) if is_numeric and c != cut)
        return all(self._values[c + (c >= reading.column)] for c in numeric)

    def _may_name_rows(self) -> bool:
        # Ids such as 101.02 exist, and R or pandas would put quotes or numbers before them.
        odd_ids = any(self._decimals[column + 1] for column in self._ids)
        if self._decimals[0] or (odd_ids and not (self._quoted or self._values[0])):
            return False
        return len(set(self._cells[0])) == len(self._cells[0])

    def _shows_row_names(self) -> bool:
        """R quotes them, even if they are numbers. A matrix has like names, or its rows' names."""
        quotes = 2 * len(self._cells)
        is_r = self._quoted and all(line.count('"') < quotes for line in self._written)
        if all(self._values[1:]) and not self._ids and not any(map(is_known, self.names)):
            stems = {re.sub(r"[\d.]+", "", name) for name in self.names}
            square = self._cells[0][: len(self.names)] == self.names
            return len(stems) == 1 or square or (is_r and len(set(self._cells[-1])) > 1)
        return is_r and (self._numeric[0] or (self._counted and self._mark in (" ", "\t")))

    def _joined(self, column: int) -> _Reading | None:
        """The column and the next as one, if a delimiter may have cut it in two."""
        pair = slice(column, column + 2)
        if self._mark == "\t" or (column == 0 and self._quoted):
            return None
        is_text = not all(self._values[pair]) and not any(self._decimals[pair])
        if not self._numeric[column] and (is_text or self.spaced(column)):
            reading = _Reading("cell", column)
        elif self._mark in (",", " ") and column not in self._ids and self._is_one_number(column):
            reading = _Reading("number", column)
        else:
            return None
        return reading if self._fits(reading) else None

    def _is_one_number(self, column: int) -> bool:
        """Cut between thousands, or at a decimal comma in a file that has no decimal points."""
        pairs = list(zip(*self._cells[column : column + 2], strict=True))
        thousands = all(re.match(r"\d{3}(?!\d)", right) for _, right in pairs)
        with_points = any(self._decimals[:column] + self._decimals[column + 2 :])
        joined = (f"{left}{self._mark}{right}" for left, right in pairs)
        return (thousands or not with_points) and all(is_number(c) or is_money(c) for c in joined)


def _are_values(cells: Sequence[str]) -> bool:
    """A typing error among them is for the column's own refusal to name."""
    filled = [cell for cell in cells if cell not in BLANKS]
    return sum(map(is_value, filled)) >= 0.8 * len(filled)


def too_many_cells(sheet: Sheet, name: str, line: int, readings: Sequence[_Reading]) -> InputError:
    fault = (
        f"{name}, line {line}: there are more cells than the {len(sheet.header) - 1} column names"
    )
    if not readings:
        inside = "a space" if sheet.delimiter == " " else repr(sheet.delimiter)
        return InputError(
            f"{fault}. Quote any cell that contains {inside}, or name the extra column."
        )
    cells, mark = [own.cells[0][:30] for own in sheet.columns], sheet.delimiter or ""
    ways = ", or ".join(
        f"the {kind} cell may have no name"
        if kind in ("first", "last")
        else f"{mark.join(cells[column : column + 2])!r} may be one {kind}"
        for kind, column in readings[:4]
    )
    return InputError(
        f"{fault}, as in every row: {ways}. Add a name to the header where the extra column is, "
        "or put quotes around the cells that were cut in two."
    )
