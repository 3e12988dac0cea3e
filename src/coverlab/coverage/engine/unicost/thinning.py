"""Reductions for a plain cover that is too large to list by rows. They read only its runs."""

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Index, Mask, Matrix
from coverlab.numerics.jit import compiled

# Below this the general reductions are quick, and they find more.
_LEAST_ENTRIES = 1e7
_WORTH_REPEATING = 0.8
_WORK_PER_CLOCK_CHECK = 50_000_000


def thinned(cover: Cover, context: Context, protected: Columns) -> Cover:
    """The labels in `protected` stay."""
    while (before := cover.matrix.entries) > _LEAST_ENTRIES and context.time_left():
        cover = cover.with_columns(
            _undominated(cover.matrix, context) | np.isin(cover.labels, protected)
        )
        if context.time_left():
            cover = cover.with_rows(_unimplied(cover.matrix))
        if cover.matrix.entries > _WORTH_REPEATING * before:
            break
    return cover


def _undominated(matrix: Matrix, context: Context) -> Mask:
    """Marks the columns that lie within no other, and one of each set of equal ones."""
    kept = matrix.column_sizes > 0
    filled = np.flatnonzero(kept)
    first_rows = matrix.runs[matrix.starts[filled], 0]
    order = np.argsort(first_rows, kind="stable")
    begins = np.searchsorted(first_rows[order], np.arange(matrix.n_rows + 1))
    by_first_row, done = filled[order], 0
    while done < matrix.n_columns and context.time_left():
        done = _drop_inner(
            matrix.starts, matrix.runs, begins, by_first_row, kept, done, _WORK_PER_CLOCK_CHECK
        )
    return kept


def _unimplied(matrix: Matrix) -> Mask:
    """Drops each row that has all the columns of another in its block of 64.

    Rows that imply each other are neighbours. The blocks take in more of them as rows go.
    """
    kept = np.ones(matrix.n_rows, dtype=bool)
    _drop_implied(matrix.starts, matrix.runs, kept)
    return kept


@compiled("i8(u4[::1], u4[:, ::1], i8[::1], i8[::1], b1[::1], i8, i8)")
def _drop_inner(
    starts: Index,
    runs: Index,
    begins: Columns,
    by_first_row: Columns,
    kept: Mask,
    column: int,
    work: int,
) -> int:
    """Takes 64 kept columns at a time, as a bit each in a word for each row, and drops the columns
    that lie within one of them. Returns the column to go on from."""
    one, none = np.uint64(1), np.uint64(0)
    holders, own = np.zeros(len(begins), np.uint64), np.zeros(len(kept), np.uint64)
    while column < len(kept) and work > 0:
        bit, first, low, high = one, column, len(holders), 0
        while bit and column < len(kept):
            if kept[column]:
                for run in range(starts[column], starts[column + 1]):
                    holders[runs[run, 0]] ^= bit
                    holders[runs[run, 1]] ^= bit
                    low, high = min(low, runs[run, 0]), max(high, runs[run, 1])
                own[column], bit = bit, bit << one
            column += 1
        for row in range(low, high):
            holders[row + 1] ^= holders[row]
        # A column that has been dropped must not drop its equal.
        living = ~none
        for row in range(low, high):
            for index in range(begins[row], begins[row + 1] if holders[row] else 0):
                inner = by_first_row[index]
                outer = holders[row] & living & ~own[inner] if kept[inner] else none
                # The last rows are the farthest from the first, and the likeliest to lie outside.
                for run in range(starts[inner + 1] - 1, starts[inner] - 1, -1):
                    if not outer:
                        break
                    for member in range(runs[run, 0], runs[run, 1]):
                        outer &= holders[member]
                    work -= runs[run, 1] - runs[run, 0] + 10
                if outer:
                    kept[inner] = False
                    living &= ~own[inner]
            holders[row] = none
        own[first:column] = none
        work -= max(high - low, 0)
    return column


@compiled("void(u4[::1], u4[:, ::1], b1[::1])")
def _drop_implied(starts: Index, runs: Index, kept: Mask) -> None:
    """implied[i] has a bit for each row of i's block that all of i's columns meet."""
    one, full = np.uint64(1), ~np.uint64(0)
    implied = np.full(len(kept) + 64, full)
    for column in range(len(starts) - 1):
        run, row, end = np.int64(starts[column]), 0, starts[column + 1]
        while run < end:
            base = max(row, runs[run, 0]) // 64 * 64
            row, met = base + 64, np.uint64(0)
            while run < end and runs[run, 0] < row:
                met |= (full << np.uint64(max(runs[run, 0] - base, 0))) & (
                    full >> np.uint64(max(row - runs[run, 1], 0))
                )
                if runs[run, 1] > row:
                    break
                run += 1
            for place in range(64):
                implied[base + place] &= met | ((met >> np.uint64(place) & one) - one)
    for row in range(len(kept)):
        base = row // 64 * 64
        for other in range(base, min(base + 64, len(kept)) if kept[row] else 0):
            if other != row and implied[row] >> np.uint64(other - base) & one:
                kept[other] = False
