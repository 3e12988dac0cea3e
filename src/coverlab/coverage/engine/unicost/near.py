"""For each row, the rows that share a column with it. A step need only try their holders."""

from typing import NamedTuple

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.matrix import Index, Matrix
from coverlab.numerics.jit import compiled

# With few slots or large columns, it is cheaper to try every slot.
_FEW_SLOTS, _MOST_PAIRS_PER_SLOT = 24, 1e6
_ROWS_PER_CLOCK_CHECK = 256


class Near(NamedTuple):
    """Row i's list is rows[starts[i]:starts[i + 1]]. No rows at all means that any may be near."""

    starts: Index
    rows: Index


def near_rows(matrix: Matrix, n_slots: int, context: Context) -> Near:
    starts = np.zeros(matrix.n_rows + 1, np.uint32)
    parts = [starts[:0]]
    if n_slots > _FEW_SLOTS and (matrix.column_sizes**2).sum() < _MOST_PAIRS_PER_SLOT * n_slots:
        lists = *matrix.by_column[:2], *matrix.by_row[:2]
        found = np.empty(_ROWS_PER_CLOCK_CHECK * matrix.n_rows + 1, np.uint32)
        for first in range(0, matrix.n_rows, _ROWS_PER_CLOCK_CHECK):
            context.check_time()
            end = min(first + _ROWS_PER_CLOCK_CHECK, matrix.n_rows)
            _list_rows(*lists, starts, found, first, end)
            parts.append(found[: starts[end] - starts[first]].copy())
    return Near(starts, np.concatenate(parts))


@compiled("void(" + 6 * "u4[::1], " + "i8, i8)")
def _list_rows(
    starts: Index,
    rows: Index,
    row_starts: Index,
    columns: Index,
    near_starts: Index,
    found: Index,
    first: int,
    end: int,
) -> None:
    seen, count = np.zeros(len(near_starts), np.uint32), np.uint32(0)
    for row in range(first, end):
        for column in columns[row_starts[row] : row_starts[row + 1]]:
            for other in rows[starts[column] : starts[column + 1]]:
                found[count] = other
                count += np.uint32(seen[other] != row + 1)
                seen[other] = row + 1
        near_starts[row + 1] = near_starts[first] + count
