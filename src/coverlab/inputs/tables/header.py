"""Finds the header among a table's first rows, below any title or remarks."""

from collections.abc import Sequence
from typing import NamedTuple

from coverlab.inputs.tables.decimals import is_number
from coverlab.inputs.tables.roles import is_known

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
