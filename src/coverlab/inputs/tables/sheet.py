"""What every file format is read into: a header, cells as text by column, and the rows' origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000

TEXT = np.dtypes.StringDType()
Strings = np.ndarray[Any, Any]
Mask = NDArray[np.bool_]
_MOST_NAMED = 20


@dataclass(frozen=True)
class Column:
    """`exact` marks the cells that the file holds as numbers, whose point is a decimal point.

    `unsaved` names a workbook's formulas that have no saved value, such as B5.
    """

    cells: Strings
    exact: Mask
    unsaved: Sequence[str] = ()

    @classmethod
    def of_text(cls, cells: Strings) -> "Column":
        return cls(np.strings.strip(cells), np.zeros(len(cells), dtype=bool))

    @classmethod
    def of_values(cls, values: Sequence[Any]) -> "Column":
        exact = np.array([type(value) in (int, float) for value in values], dtype=bool)
        return cls(np.array([as_text(value) for value in values], dtype=TEXT), exact)

    def take(self, rows: NDArray[Any]) -> "Column":
        return Column(self.cells[rows], self.exact[rows], self.unsaved)


@dataclass(frozen=True)
class Geometry:
    """A position or shape for each row. The sheet's first two columns hold a point of each.

    `crs` is the system that the file declares. With none, the two columns are called lon and lat
    if degrees are the format's custom, and else x and y. `column` names the one that held the
    geometry, unless the format keeps it apart. `shapes` are shapely's, and None if all are single
    points. The heights of a `flat` geometry are in no column, unless the user names one.
    """

    crs: str | None = None
    column: str | None = None
    shapes: NDArray[np.object_] | None = None
    flat: bool = False

    @property
    def source(self) -> str:
        return "the geometry" if self.column is None else f"column {self.column!r}"


@dataclass(frozen=True)
class Sheet:
    """`lines` number the rows as the user's own program does, and `unit` is its word for them.

    - `notes` tell the user of choices that the reader made.
    - `units` are the cells of a row of units, by column.
    - `layer` names the layer or worksheet, in a format that has such.
    - `in_lengths` says that the format's x and y are never degrees.
    - `outlines` is a GeoParquet file's geometry, which the file's own columns may overrule.
    """

    header: Sequence[str]
    columns: Sequence[Column]
    lines: NDArray[np.int64]
    unit: str
    delimiter: str | None = None
    guessed_code_page: str | None = None
    notes: Sequence[str] = ()
    units: Sequence[str] = ()
    layer: str | None = None
    in_lengths: bool = False
    geometry: Geometry | None = None
    outlines: "Sheet | None" = None

    def without_last_column(self) -> "Sheet":
        header, columns, units = self.header[:-1], self.columns[:-1], self.units[:-1]
        return replace(self, header=header, columns=columns, units=units)


def as_text(value: Any) -> str:
    """A whole number loses its ".0", so that an id reads the same in every format."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.encode(errors="replace").decode().strip()
    return "" if value is None else str(value)


def filled_rows(header: Sequence[str], columns: Sequence[Column], n_rows: int) -> Mask:
    """Leaves out empty rows, and the header where files that were joined repeat it."""
    filled, repeats = np.zeros(n_rows, dtype=bool), np.ones(n_rows, dtype=bool)
    for name, column in zip(header, columns, strict=True):
        if not filled.all():
            filled |= column.cells != ""
        if repeats.any():
            repeats &= column.cells == name
    return filled & ~repeats


def check_size(name: str, rows: int, columns: int) -> None:
    limits = (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    )
    for amount, limit, noun in limits:
        if amount > limit:
            raise InputError(
                f"{name} has more than {limit:,} {noun}, the limit for a table. "
                "Remove the rows or columns that are not needed."
            )


class Heading(str):
    """The first line on how a table was read: its config key, and the `content` that it gave."""

    key: str
    content: str

    def __new__(cls, key: str, content: str) -> Self:
        heading = super().__new__(cls, f"{key}: {content}")
        heading.key, heading.content = key, content
        return heading

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.key, self.content)


@dataclass(frozen=True)
class Origin:
    """Where an instance's rows stand in the file: `rows` count from 0, and people see `lines`."""

    file: str
    unit: str
    rows: NDArray[np.int64]
    lines: NDArray[np.int64]
    notes: Sequence[str] = ()
    read_as: Sequence[str] = ()

    def name_rows(self, marked: Mask, ids: Sequence[str] | None = None) -> str:
        """The marked rows by their ids, or else as "lines 3, 7, 9"."""
        found = np.flatnonzero(marked)
        # The samples of a polygon share its line and its id.
        is_new = np.diff(self.lines[found], prepend=-1) != 0
        if ids and not is_new.all():
            own = np.array(ids, dtype=object)[found]
            is_new[1:] |= own[1:] != own[:-1]
        found = found[is_new]
        rows, total = found[:_MOST_NAMED].tolist(), len(found)
        if ids:
            names = [repr(ids[r][:60]) if ids[r] else f"{self.unit} {self.lines[r]}" for r in rows]
            return some(names, _MOST_NAMED, total)
        lines = some([str(self.lines[row]) for row in rows], _MOST_NAMED, total)
        return f"{self.unit}s {lines}" if total > 1 else f"{self.unit} {lines}"


def some(names: Sequence[str], most: int, total: int | None = None) -> str:
    """A list for a message: "a, b, c and 7 more"."""
    shown = names[:most]
    more = (total or len(names)) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
