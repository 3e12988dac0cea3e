"""Tables as text, with commas, semicolons, tabs, bars or spaces between the cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.errors import InputError
from coverlab.inputs.tables.extra_cell import fit_extra_cell, too_many_cells
from coverlab.inputs.tables.header import SAMPLE_ROWS, find_header, find_lone_header, without_units
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.roles import is_known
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
            raise too_many_cells(sheet, name, sheet.lines[beyond][0], [])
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
