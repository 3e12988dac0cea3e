"""Tables as text, with commas, semicolons, tabs, bars or spaces between the cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.tables.header import (
    BLANKS,
    SAMPLE_ROWS,
    find_header,
    find_lone_header,
    is_value,
    without_units,
)
from coverlab.inputs.tables.numbers import is_money, is_number
from coverlab.inputs.tables.roles import columns_for, holds_numbers, id_like, is_known
from coverlab.inputs.tables.sheet import TEXT, Column, Sheet, Strings, check_size, filled_rows

_DELIMITERS = "\t;,| "
_SAMPLE_CHARACTERS = 2**20
# Small enough that the garbage collector never has many rows to walk.
_ROWS_AT_ONCE = 512
# Stands between the cells beyond the header, where a row has several.
_JOINT = "\uffff"


def parse_delimited(text: str, name: str) -> Sheet:
    n_lines = text.count("\n")
    check_size(name, n_lines - 1, 1)
    with _long_cells():
        delimiter, skip = _layout(text[:_SAMPLE_CHARACTERS], name)
        reader = _reader(text, delimiter)
        header = next(itertools.islice(_filled(reader), skip, None), [])
        check_size(name, n_lines - reader.line_num, len(header))
        cells, lines = _read_body(reader, text, name, len(header) + 1)
    columns = [Column.of_text(column) for column in cells]
    keep = filled_rows([*header, ""], columns, len(lines))
    if not keep.all():
        columns, lines = [column.take(keep) for column in columns], lines[keep]
    sheet = Sheet([*header, ""], columns, lines, "line", delimiter)
    return _fit_widths(without_units(sheet, name), name, text)


def _layout(sample: str, name: str) -> tuple[str, int]:
    """The delimiter, and how many rows with text precede the header."""
    found = []
    for rank, delimiter in enumerate(_DELIMITERS):
        rows = list(itertools.islice(_filled(_reader(sample, delimiter)), SAMPLE_ROWS))
        if delimiter != " ":
            check_size(name, 1, max(map(len, rows), default=0))
        if (lone := find_lone_header(rows)) is not None:
            # The commas and spaces in a lone column of positions separate nothing.
            if delimiter == "\t" and _is_one_column([row[0] for row in rows], lone, sample):
                return delimiter, lone
        elif header := find_header(rows):
            found.append((header[1], -rank, header[0]))
    if found:
        _, rank, skip = max(found)
        return _DELIMITERS[-rank], skip
    first = sample.lstrip().partition("\n")[0]
    spaced = re.fullmatch(r"[-+.\d\s]+", first)
    return next((d for d in _DELIMITERS[:-1] if d in first), " " if spaced else ","), 0


def _is_one_column(lines: Sequence[str], header: int, sample: str) -> bool:
    """Rows such as "1.5 2.5" are two columns, if a line above them names or holds two."""
    name, first = lines[header : header + 2]
    if f'"{name}"\n' in sample and f'"{first}"' in sample:
        return True
    above = (re.split(r"[;,|\s]+", line) for line in lines[: header + 1])
    if any(len(own) > 1 and all(is_known(c) or is_number(c) for c in own) for own in above):
        return False
    spaced = len(name.split()) == len(first.split()) > 1 and "(" not in first
    return not (re.search("[;,|]", name) or (spaced and "," not in first))


def _reader(text: str, delimiter: str, *, strict: bool = False) -> Any:
    if delimiter == " ":
        text = text.replace("\t", " ")
    # A StringIO would hold four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="\n")
    source = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _filled(reader: Any) -> Iterator[list[str]]:
    for row in reader:
        cells = [cell.strip() for cell in row]
        if cells[:1] == ["#"] and reader.dialect.delimiter == " ":  # as NumPy writes a header
            del cells[0]
        if any(cells):
            yield cells


def _read_body(
    reader: Any, text: str, name: str, width: int
) -> tuple[list[Strings], NDArray[np.int64]]:
    """The last of the `width` columns gathers whatever lies beyond the header."""
    parts: list[list[Strings]] = [[np.empty(0, TEXT)] for _ in range(width)]
    starts, done = [np.empty(0, np.int64)], reader.line_num
    long_rows: list[tuple[int, int]] = []
    while rows := list(itertools.islice(reader, _ROWS_AT_ONCE)):
        spans = np.ones(len(rows), dtype=np.int64)
        if reader.line_num - done != len(rows):
            spans += ["".join(row).count("\n") for row in rows]
        starts.append(done + 1 + np.cumsum(spans) - spans)
        long_rows += zip(starts[-1][spans > 1].tolist(), spans[spans > 1].tolist(), strict=True)
        done = reader.line_num
        if max(map(len, rows)) > width:
            rows = [[*row[: width - 1], _joined(row[width - 1 :])] for row in rows]
        columns = itertools.zip_longest(*rows, fillvalue="")
        for part, column in itertools.zip_longest(parts, columns, fillvalue=("",) * len(rows)):
            part.append(np.array(column, dtype=TEXT))  # type: ignore[union-attr]
    _check_quotes(text, long_rows, name, reader.dialect.delimiter)
    return [np.concatenate(parts.pop(0)) for _ in range(width)], np.concatenate(starts)


def _joined(cells: list[str]) -> str:
    return _JOINT.join(map(str.strip, cells)).rstrip(_JOINT)


def _check_quotes(
    text: str, long_rows: Sequence[tuple[int, int]], name: str, delimiter: str
) -> None:
    """A stray quote would swallow the rows that follow it, so cells with line breaks are strict."""
    lines = text.split("\n") if long_rows else []
    for start, span in long_rows:
        try:
            list(_reader("\n".join(lines[start - 1 : start - 1 + span]), delimiter, strict=True))
        except csv.Error:
            raise InputError(
                f'{name}, line {start}: a quote (") opens a cell and does not close it. '
                "Close or remove it."
            ) from None


def _fit_widths(sheet: Sheet, name: str, text: str) -> Sheet:
    """Settles the last column, which holds whatever lies beyond the header."""
    width, last = len(sheet.header) - 1, sheet.columns[-1].cells
    beyond = last != ""
    if beyond.any():
        if not beyond.all() or (np.strings.find(last, _JOINT) >= 0).any():
            raise _too_many_cells(sheet, name, sheet.lines[beyond][0], [])
        lines = text[:_SAMPLE_CHARACTERS].split("\n")
        written = [lines[n - 1].strip() for n in sheet.lines[:SAMPLE_ROWS] if n <= len(lines)]
        return fit_extra_cell(sheet, name, written)
    if sheet.delimiter == " " and width and (short := sheet.columns[-2].cells == "").any():
        raise InputError(
            f"{name}, line {sheet.lines[short][0]}: there are fewer cells than the {width} column "
            "names, and spaces do not show which is missing. Write NA in its place."
        )
    return sheet.without_last_column()


@contextlib.contextmanager
def _long_cells() -> Iterator[None]:
    """A column of outlines from a map program passes the csv module's limit on a cell."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


class _Reading(NamedTuple):
    """`column` is the one that the delimiter cut in two, or else the one to leave out."""

    kind: Literal["first", "last", "cell", "number"]
    column: int


def fit_extra_cell(sheet: Sheet, name: str, written: Sequence[str] = ()) -> Sheet:
    """For a table with one more cell in every row than the header has names.

    The cell may be the last, the first (the row names of R and pandas), or half of a name or
    number that holds the delimiter. A reading counts if each name then stands over cells of its
    kind. If several do, the way in which the first rows are `written` must single one out.
    """
    rows = _Rows(sheet, written)
    readings = rows.readings()
    if len(readings) != 1:
        raise _too_many_cells(sheet, name, sheet.lines[0], readings)
    kind, column = readings[0]
    if kind == "last":
        note = "The last cell was ignored. To use it, add a name for its column to the header."
    elif kind == "first":
        note = "The first cell was read as the row's name, as R and pandas write it."
        units = ["", *sheet.units[:-1]] if sheet.units else ()
        sheet = replace(sheet, header=["", *rows.names], units=units)
    else:
        columns, mark = list(sheet.columns), sheet.delimiter or ""
        if rows.spaced(column):
            mark += " "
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
        self._cells = [column.cells[:SAMPLE_ROWS].tolist() for column in sheet.columns]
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
        ends = [last] if self._fits(last) else []
        if self._fits(first) and self._may_name_rows():
            ends.append(first)
        if first in ends and self._shows_row_names():
            return [first]
        if self._mark is None:  # a workbook's cells stand under their names
            return ends[:1] or [last]
        joins = [own for column in range(len(self.names)) if (own := self._joined(column))]
        if spaced := [own for own in joins if own.kind == "cell" and self.spaced(own.column)]:
            return spaced
        if last in ends:  # text at the end of a row moves no other column
            joins = [own for own in joins if own != ("cell", len(self.names) - 1)]
        if ends == [first] and joins == [("cell", 0)]:  # both give the same numbers
            return ends if self._values[0] else joins
        if first in ends and self._counted:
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
            return len(stems) == 1 or square or (is_r and self._counted)
        return is_r and (self._numeric[0] or (self._counted and self._mark in (" ", "\t")))

    def _joined(self, column: int) -> _Reading | None:
        """The column and the next as one, if a delimiter may have cut it in two."""
        pair = slice(column, column + 2)
        if self._mark == "\t":
            return None
        is_text = not (self._quoted or all(self._values[pair]) or any(self._decimals[pair]))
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


def _too_many_cells(sheet: Sheet, name: str, line: int, readings: Sequence[_Reading]) -> InputError:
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
