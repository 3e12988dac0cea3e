"""Finds the header among a table's first rows, below any title or remarks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from coverlab.inputs.tables.decimals import is_number
from coverlab.inputs.tables.roles import columns_named, corner_role, is_known
from coverlab.inputs.tables.sheet import Sheet

SAMPLE_ROWS = 120
_ROWS_COMPARED = 20

Row = Sequence[str]


class Fit(NamedTuple):
    """How much a row looks like a header, most telling first."""

    known_names: bool
    no_numbers: bool
    rows_of_its_width: float


def find_header(rows: Sequence[Row]) -> tuple[int, Fit] | None:
    """The position of the header among rows that are stripped and not empty."""
    numeric = [len(row) > 1 and any(map(is_number, row)) for row in rows]
    best: tuple[tuple[Fit, int, bool], int] | None = None
    for index, row in enumerate(rows[:-1]):
        names, below = [cell for cell in row if cell], slice(index + 1, index + 1 + _ROWS_COMPARED)
        numbers = sum(map(is_number, names))
        known = sum(map(is_known, names)) > 1
        if numbers and not any(numeric[:index]) and _heads_matrix(row, rows[below]):
            numbers = 0
        if len(names) - numbers < 2 or not any(numeric[below]) or row in rows[:index]:
            continue
        share = sum(len(other) == len(row) for other in rows[below]) / len(rows[below])
        # A title may name columns too, but the rows below it have another width.
        fit = Fit(known and (share > 0 or numeric[index + 1]), numbers == 0, share)
        rank = (fit, len(names), numeric[index + 1])
        if best is None or rank > best[0]:
            best = (rank, index)
        if fit.known_names and share > 0.5 and numeric[index + 1]:
            break
    return best and (best[1], best[0][0])


def lacks_header(sheet: Sheet, corners: Sequence[str] = ()) -> bool:
    """Whether the header is a row of data. `corners` are names for the first column of a matrix."""
    names = [cell for cell in sheet.header if cell]
    numbers = sum(map(is_number, names))
    if not numbers or len(names) - numbers > 1:
        return False
    if not is_number(names[0]) and any(columns_named(names[:1], name) for name in corners):
        return False
    below = zip(*(column.cells[:_ROWS_COMPARED].tolist() for column in sheet.columns), strict=True)
    return not _heads_matrix(sheet.header, list(below))


def _heads_matrix(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row's numbers are the ids of a matrix's columns, and not its first distances."""
    labelled = (c for c, cell in enumerate(row) if cell or any(any(r[c : c + 1]) for r in below))
    first = next(labelled, 0)
    corner, names = row[first], [cell for cell in row[first + 1 :] if cell]
    if len(names) < 2 or is_number(corner) or not below:
        return False
    if not corner or corner_role(corner) or is_known(corner):
        return True
    labels = [cell for other in below for cell in other[first : first + 1]]
    padded = any(re.match(r"0\d", name) for name in names)
    return padded or (len(labels) > 1 and names[: len(labels)] == labels)
