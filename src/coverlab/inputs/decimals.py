"""Numbers as they are written around the world: 1,234.5 and 1.234,5 and 1 234,5.

Most cells can be read in one way only. One like 1,234 or 1.234 takes the decimal mark that the
rest of its column shows, or else the rest of the table.
"""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.sheet import Column, Mask, Sheet

_SPACES = " '’\u00a0\u2009\u202f"
_SAMPLE = 1000


def _style(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{group}{_SPACES}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    digits = rf"(?:\d+|{thousands}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+−–]?(?:{digits})(?:[eE][-+−]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_SIGNS = {"−": "-", "–": "-"} | dict.fromkeys(_SPACES, "")
_PLAIN = {
    ".": str.maketrans(_SIGNS | {",": ""}),
    ",": str.maketrans(_SIGNS | {".": "", ",": "."}),
}
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return any(style.fullmatch(cell) for style in _STYLES.values())


def read_numbers(column: Column, sheet: Sheet, *, small: bool) -> tuple[NDArray[np.float64], Mask]:
    """The values, NaN where there is none, and which cells are ambiguous.

    `small` says that no value reaches a thousand, so that any mark is a decimal mark.
    """
    values, ambiguous = _with_points(column), np.zeros(len(column.cells), dtype=bool)
    if values is not None and (small or not _may_hide_thousands(column, values)):
        return values, ambiguous

    cells = column.cells.tolist()
    values, shown = np.empty(len(cells)), set()
    for row, (cell, exact) in enumerate(zip(cells, column.exact.tolist(), strict=True)):
        if exact:
            values[row] = float(cell)
        elif _EITHER.fullmatch(cell):
            ambiguous[row] = True
        else:
            values[row], mark = _read(cell)
            shown.add(mark)
    shown.discard(None)
    rows = np.flatnonzero(ambiguous).tolist()
    for written in {cells[row][-4] for row in rows}:
        mark = written if small else _decimal_mark(written, shown, sheet)
        for row in (row for row in rows if mark and cells[row][-4] == written):
            values[row], ambiguous[row] = float(cells[row].translate(_PLAIN[mark or "."])), False
    values[ambiguous] = math.nan
    return values, ambiguous


def _with_points(column: Column) -> NDArray[np.float64] | None:
    """The quick way, for a column of plain numbers. Python alone would also take 1_000."""
    with contextlib.suppress(ValueError), np.errstate(over="ignore"):
        values = column.cells.astype(np.float64)
        if not (np.strings.find(column.cells, "_") >= 0).any():
            return values
    return None


def _may_hide_thousands(column: Column, values: NDArray[np.float64]) -> bool:
    """Whether there are cells like 1.234, and none like 1.5 to explain them."""
    written = ~column.exact & np.isfinite(values)
    pointed = column.cells[written & (np.strings.find(column.cells, ".") >= 0)]
    return len(pointed) > 0 and all(map(_EITHER.fullmatch, pointed))


def _read(cell: str) -> tuple[float, str | None]:
    """The value of a cell with one reading, and the decimal mark that it shows."""
    for mark, style in _STYLES.items():
        if style.fullmatch(cell):
            return float(cell.translate(_PLAIN[mark])), mark if "." in cell or "," in cell else None
    return math.nan, None


def _decimal_mark(written: str, shown: set[str | None], sheet: Sheet) -> str | None:
    """The decimal mark for cells with `written` before their last three digits, if it is clear."""
    if shown:
        return next(iter(shown)) if len(shown) == 1 else None
    cells = [cell for column in sheet.columns for cell in _marked_numbers(column)]
    marks = {_read(cell)[1] for cell in cells if not _EITHER.fullmatch(cell)}
    if written == "." and sheet.delimiter == ",":
        # Such a file seldom has decimal commas. Its "1,2" may as well be a list.
        return None if marks == {","} else "."
    if marks:
        return marks.pop() if len(marks) == 1 else None
    commas_about = sheet.delimiter == ";" or any("," in cell for cell in cells)
    return None if commas_about else "."


def _marked_numbers(column: Column) -> Iterable[str]:
    """A sample of the cells with a point or comma, if the column holds numbers."""
    cells = column.cells
    marked = (np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0)
    sample = cells[np.flatnonzero(marked & ~column.exact)[:_SAMPLE]].tolist()
    return sample if all(map(is_number, sample)) else ()
