"""Tables with one more cell in every row than the header has names.

The cell may be the last, the first (the row names of R and pandas), or half of a name or number
that holds the delimiter. A reading counts if each name then stands over cells of its kind. If
several do, the way in which the file is written must single one out, or the file is refused.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.tables.header import BLANKS, is_value
from coverlab.inputs.tables.numbers import is_money, is_number
from coverlab.inputs.tables.roles import columns_for, holds_numbers, id_like, is_known
from coverlab.inputs.tables.sheet import TEXT, Column, Sheet

_SAMPLE = 200


class _Reading(NamedTuple):
    """`column` is the one that the delimiter cut in two, or else the one to leave out."""

    kind: Literal["first", "last", "text", "number"]
    column: int


@dataclass(frozen=True)
class _Sample:
    """The first cells of a column, without the blanks."""

    cells: Sequence[str]
    values: bool
    whole: bool

    @classmethod
    def of(cls, column: Column) -> "_Sample":
        cells = [cell for cell in column.cells[:_SAMPLE].tolist() if cell not in BLANKS]
        # A typing error is for the column's own refusal to name.
        values = sum(map(is_value, cells)) >= 0.8 * len(cells)
        return cls(cells, values, all(re.fullmatch(r"[-+−]?\d+", cell) for cell in cells))

    @property
    def fractional(self) -> bool:
        return self.values and any(re.search(r"\d[.,]\d", cell) for cell in self.cells)

    @property
    def constant(self) -> bool:
        return len(self.cells) > 2 and len(set(self.cells)) == 1


def fit_extra_cell(sheet: Sheet, name: str, written: Sequence[str] = ()) -> Sheet:
    """The last column has no name yet. `written` are the first rows as a text file has them."""
    rows = _Rows(sheet, written)
    readings = rows.likeliest()
    if len(readings) != 1:
        raise _refusal(sheet, name, readings)
    kind, column = readings[0]
    lead = f"Each row of {name} has one more cell than the header."
    if kind == "last":
        note = (
            f"{lead} The last cell was ignored. To use it, add a name for its column to the header."
        )
        return replace(sheet, notes=(*sheet.notes, note))
    if kind == "first":
        note = f"{lead} The first cell was read as the row's name, as R and pandas write it."
        units = ["", *sheet.units[:-1]] if sheet.units else ()
        return replace(sheet, header=["", *rows.names], units=units, notes=(*sheet.notes, note))
    columns, mark = list(sheet.columns), sheet.delimiter or ""
    left, right = columns[column].cells, columns.pop(column + 1).cells
    columns[column] = Column.of_text(left + (mark + " " * rows.spaced(column)) + right)
    note = f"{lead} Two cells were joined in the column {rows.names[column]!r}"
    notes = (*sheet.notes, f"{note}, as in {columns[column].cells[0][:60]!r}.")
    return replace(sheet, header=rows.names, columns=columns, units=sheet.units[:-1], notes=notes)


class _Rows:
    def __init__(self, sheet: Sheet, written: Sequence[str]) -> None:
        self.names = list(sheet.header[:-1])
        self._mark, self._written = sheet.delimiter, written
        self._quoted = bool(written) and all(line.startswith('"') for line in written)
        self._samples = [_Sample.of(column) for column in sheet.columns]
        self._heads = [column.cells[: len(written)].tolist() for column in sheet.columns]
        self._first = sheet.columns[0].cells
        self._ids = {*columns_for(self.names, "id"), *id_like(self.names)}
        self._degrees = {*columns_for(self.names, "lat"), *columns_for(self.names, "lon")}
        self._numeric = [holds_numbers(name) for name in self.names]

    def likeliest(self) -> list[_Reading]:
        first, last = _Reading("first", 0), _Reading("last", len(self.names))
        ends = [last] if self._fits(last) else []
        may_be_ids = ends and 0 in self._ids and not self._quoted
        if self._mark in (" ", "\t") and self._counts_from(1) and not may_be_ids:
            return [first]
        if self._may_name_rows() and self._fits(first):
            if self._shows_row_names():
                return [first]
            ends.append(first)
        if self._mark is None:  # a workbook's cells stand under their names
            return ends[:1] or [last]
        numbers = [_Reading("number", c) for c in range(len(self.names)) if self._may_be_number(c)]
        texts = [_Reading("text", c) for c in range(len(self.names)) if self._may_be_text(c)]
        if spaced := [own for own in texts if self.spaced(own.column)]:
            return spaced
        if ends == [first] and self._samples[0].whole:
            texts = [own for own in texts if own.column > 0]
        elif ends == [first] and _Reading("text", 0) in texts:
            ends = []  # both give the same numbers, and joining loses no text
        if last in ends:
            texts = [own for own in texts if own.column < len(self.names) - 1]
        if first in ends and not numbers and self._shows_an_index():
            return [first]
        return [*ends, *texts, *numbers]

    def spaced(self, column: int) -> bool:
        """Whether a space follows the delimiter after this column, as it does in "Smith, John"."""
        rows = zip(self._written, self._heads[column], self._heads[column + 1], strict=False)
        mark = self._mark or " "
        return mark != " " and all(
            f"{left}{mark} {right}" in line and line.count(f"{mark} ") < line.count(mark)
            for line, left, right in rows
        )

    def _fits(self, reading: _Reading) -> bool:
        """Whether the names stand over cells of their kind, apart from one that was cut in two."""
        for column in range(len(self.names)):
            if column == reading.column and reading.kind in ("text", "number"):
                continue
            sample = self._samples[column + (column >= reading.column)]
            if self._numeric[column] and not sample.values:
                return False
            moved = column >= reading.column
            if moved and column in self._degrees and sample.constant:
                return False
            # Ids such as 101.02 exist, so only row numbers before them leave a doubt.
            doubt = self._counts_from(0, 1) and (self._samples[-1].fractional or self._quoted)
            if moved and column in self._ids and sample.fractional and not doubt:
                return False
        return True

    def _may_name_rows(self) -> bool:
        sample = self._samples[0]
        return not sample.fractional and len(set(sample.cells)) == len(self._first[:_SAMPLE])

    def _counts_from(self, *starts: int) -> bool:
        count = len(self._first)
        if count < 2 or self._first[0] not in map(str, starts):
            return False
        return bool((self._first == (np.arange(count) + int(self._first[0])).astype(TEXT)).all())

    def _shows_row_names(self) -> bool:
        """R quotes them, even if they are numbers. A matrix has like names, or its rows' names."""
        quoted, bare_end = self._quoted, not any(line.endswith('"') for line in self._written)
        if all(sample.values for sample in self._samples[1:]) and not self._ids:
            stems = {re.sub(r"[\d.]+", "", name) for name in self.names}
            square = self._first[: len(self.names)].tolist() == self.names
            if not any(map(is_known, self.names)) and (len(stems) == 1 or square):
                return True
            if quoted and bare_end and not any(map(is_known, self.names)):
                return not self._samples[-1].constant
        if quoted and not self._samples[1].values:
            return not self._fits(_Reading("last", len(self.names)))
        return quoted and bare_end and self._numeric[0]

    def _shows_an_index(self) -> bool:
        """Row numbers are an unlikely coordinate, unless the last column is plainly padding."""
        counted = len(self._first) > 2 and self._counts_from(0, 1)
        return counted and self._numeric[0] and not self._samples[-1].constant

    def _may_be_text(self, column: int) -> bool:
        left, right = self._samples[column : column + 2]
        if self._mark == "\t" or self._numeric[column]:
            return False
        wordy = not (left.values and right.values) and not (left.fractional or right.fractional)
        return (wordy or self.spaced(column)) and self._fits(_Reading("text", column))

    def _may_be_number(self, column: int) -> bool:
        """Whether two columns may be one, cut at a decimal comma or between thousands."""
        if self._mark not in (",", " ") or column in self._ids:
            return False
        halves = [sample.cells for sample in self._samples[column : column + 2]]
        pairs = list(itertools.zip_longest(*halves, fillvalue=""))
        joined = (f"{left}{self._mark}{right}" for left, right in pairs)
        if not all(is_number(cell) or is_money(cell) for cell in joined):
            return False
        thousands = all(re.match(r"\d{3}(?!\d)", right) for _, right in pairs)
        others = self._samples[:column] + self._samples[column + 2 :]
        with_points = any(sample.fractional for sample in others)
        return (thousands or not with_points) and self._fits(_Reading("number", column))


def too_many_cells(name: str, line: int, width: int, delimiter: str | None) -> InputError:
    inside = "a space" if delimiter == " " else repr(delimiter)
    return InputError(
        f"{name}, line {line}: there are more cells than the {width} column "
        f"names. Quote any cell that contains {inside}, or name the extra column."
    )


def _refusal(sheet: Sheet, name: str, readings: Sequence[_Reading]) -> InputError:
    if not readings:
        return too_many_cells(name, sheet.lines[0], len(sheet.header) - 1, sheet.delimiter)
    ways = []
    for kind, column in readings[:4]:
        halves = (str(own.cells[0])[:30] for own in sheet.columns[column : column + 2])
        joined = (sheet.delimiter or "").join(halves)
        ways.append(
            f"the {kind} cell may have no name"
            if kind in ("first", "last")
            else f"{joined!r} may be one {'cell' if kind == 'text' else kind}"
        )
    return InputError(
        f"{name}, line {sheet.lines[0]}: there are more cells than the {len(sheet.header) - 1} "
        f"column names, as in every row: {', or '.join(ways)}. Add a name to the header where "
        "the extra column is, or put quotes around the cells that were cut in two."
    )
