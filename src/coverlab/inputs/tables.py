"""The one reader of users' tables: delimited text, with columns found by their role."""

import csv
import functools
import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.text import decode

# Spellings of a role besides its own name, most telling first.
_SPELLINGS: Mapping[str, Sequence[str]] = {
    "x": ("easting",),
    "y": ("northing",),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "weight": ("population",),
    "id": ("name",),
}
_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADER = 20
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class Table:
    """Cells as text, with each row's line in the file for messages."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    named_columns: Mapping[Any, str]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, role: str) -> bool:
        return self._find(role) is not None

    def text(self, role: str) -> list[str]:
        column = self._require(role)
        return [row[column].strip() if column < len(row) else "" for row in self.rows]

    def numbers(self, role: str, default: float | None = None) -> NDArray[np.float64]:
        """The column as finite numbers, or `default` throughout when there is no such column."""
        if default is not None and not self.has(role):
            return np.full(len(self), float(default))
        cells = [cell.replace("\u2212", "-") for cell in self.text(role)]
        if any("," in cell for cell in cells):
            cells = self._with_decimal_points(role, cells)
        values = np.array([_number(cell) for cell in cells])
        self.refuse(~np.isfinite(values), role, "is not a finite number")
        return values

    def refuse(self, wrong: NDArray[np.bool_], role: str, cause: str) -> None:
        """Raises for the first row that `wrong` marks. `cause` continues "the value …"."""
        if not wrong.any():
            return
        row, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
        cell = self.text(role)[row]
        fault = f"{cell!r} {cause}" if cell else "the cell is empty"
        also = f" (and {others} more)" if others else ""
        raise InputError(
            f"{self.name}, line {self.lines[row]}, column {self.header[self._require(role)]!r}: "
            f"{fault}{also}. Correct or remove the row."
        )

    def _with_decimal_points(self, role: str, cells: list[str]) -> list[str]:
        """Reads commas as decimal marks, if some cell shows that they cannot group thousands."""
        commas = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
        if any("." in cell for cell in cells) or all(map(_THOUSANDS.fullmatch, commas)):
            self.refuse(
                np.array(["," in cell for cell in cells]),
                role,
                "is ambiguous: write it with a decimal point and no thousands separator",
            )
        return [cell.replace(",", ".") for cell in cells]

    def _find(self, role: str) -> int | None:
        names = [_normal(name) for name in self.header]
        spellings = [role, *_SPELLINGS.get(role, ())]
        if role in self.named_columns:
            spellings.insert(0, self.named_columns[role])
        for spelling in map(_normal, spellings):
            if names.count(spelling) > 1:
                raise InputError(f"{self.name} has two columns named {spelling!r}. Rename one.")
            if spelling in names:
                return names.index(spelling)
        return None

    def _require(self, role: str) -> int:
        column = self._find(role)
        if column is None:
            raise InputError(
                f"{self.name} has no column for {role!r}; its columns are {self.listing()}. "
                f"Rename one, or name it with problem.columns.{role}=NAME."
            )
        return column

    def listing(self) -> str:
        return ", ".join(repr(name) for name in self.header[:20])


def read_table(file: InputFile, columns: Mapping[Any, str] | None = None) -> Table:
    """Reads a table. `columns` maps a role to the user's own name for that column."""
    header, rows, lines = _parse(file, file.name)
    return Table(file.name, header, rows, lines, columns or {})


def check_named_columns(
    columns: Mapping[Any, str] | None, files: Sequence[InputFile | None]
) -> None:
    """Refuses a column name that none of a problem's tables has, which would pass unnoticed."""
    tables = [read_table(file) for file in files if file is not None]
    for role, name in (columns or {}).items():
        if not any(_normal(name) in map(_normal, table.header) for table in tables):
            found = "; ".join(f"{table.name} has {table.listing()}" for table in tables)
            raise InputError(
                f"problem.columns.{role}: no table has a column {name!r}. "
                + (f"{found}." if found else "Give a table, or drop the key.")
            )


@functools.lru_cache(maxsize=4)
def _parse(file: InputFile, name: str) -> tuple[list[str], list[list[str]], list[int]]:
    if file.data.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{name} is a spreadsheet, Parquet or packed file. Save it as CSV.")
    text = decode(file.data, name)
    try:
        delimiter, skip = _layout(text)
        records = list(_records(text, delimiter))[skip:]
    except csv.Error as error:
        raise InputError(f"{name} is not a readable table: {error}. Check its quotes.") from None
    if len(records) < 2:
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    header = [cell.strip() for cell in records[0][1]]
    for line, row in records[1:]:
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"{name}, line {line}: {len(row)} cells under {len(header)} column names. "
                f"Quote any cell that contains {delimiter!r}."
            )
    return header, [row for _, row in records[1:]], [line for line, _ in records[1:]]


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader if any(cell.strip() for cell in row))


def _layout(text: str) -> tuple[str, int]:
    """The delimiter, and how many title rows precede the header.

    The header is the last row without a number above the first row with one.
    """
    for delimiter in _DELIMITERS:
        sample = itertools.islice(_records(text, delimiter), _LINES_BEFORE_HEADER)
        rows = [[cell for cell in row if cell.strip()] for _, row in sample]
        for index, (above, row) in enumerate(itertools.pairwise(rows)):
            names_columns = len(above) > 1 and not any(map(_looks_numeric, above))
            if names_columns and any(map(_looks_numeric, row)):
                return delimiter, index
    return max(_DELIMITERS[:-1], key=text.lstrip().partition("\n")[0].count), 0


def _looks_numeric(cell: str) -> bool:
    return math.isfinite(_number(cell.replace(",", ".").replace("\u2212", "-")))


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _normal(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())
