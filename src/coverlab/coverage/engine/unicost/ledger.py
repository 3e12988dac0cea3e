"""The accounts of k columns in k slots, from which the gain of any swap can be read off.

A row's *holder* is the one slot that meets it, or `NOBODY`, or `SEVERAL`. `held[h]` is the weight
of holder h's rows, and `shared[h, j]` the part of it that column j meets. So to put column j into
slot s gains shared[NOBODY, j] + shared[s, j] − held[s].
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.engine.matrix import Columns, Index, Matrix
from coverlab.numerics.jit import compiled, part

Counts = NDArray[np.int32]
# The last two holders, so that a slot is its own number.
NOBODY, SEVERAL = -1, -2
# As a column it has no rows, since its list would end where the first column's begins.
EMPTY = -1


class Ledger(NamedTuple):
    """`counts` and `sums` are the number and the sum of the slots that meet each row.

    The first `n_unmet[0]` rows of `unmet` are not met, and `places` says where each row stands.
    """

    starts: Index
    rows: Index
    row_starts: Index
    columns: Index
    slots: Counts
    weights: Counts
    counts: Counts
    sums: Counts
    holders: Counts
    unmet: Counts
    places: Counts
    n_unmet: Counts
    held: Counts
    shared: Counts


LEDGER = numba.types.NamedTuple(
    [*4 * [numba.uint32[::1]], *9 * [numba.int32[::1]], numba.int32[:, ::1]], Ledger
)


def open_ledger(matrix: Matrix, chosen: Columns, weights: Counts) -> Ledger:
    rows, slots = np.arange(matrix.n_rows, dtype=np.int32), np.full(len(chosen), EMPTY, np.int32)
    held = np.zeros(len(chosen) + 2, np.int32)
    shared = np.zeros((len(held), matrix.n_columns), np.int32)
    held[NOBODY], shared[NOBODY] = weights.sum(), matrix.column_sums(weights.astype(float))
    ledger = Ledger(
        *(*matrix.by_column[:2], *matrix.by_row[:2], slots, weights.copy()),
        *(0 * rows, 0 * rows, np.full_like(rows, NOBODY)),
        *(rows.copy(), rows.copy(), np.array([len(rows)], np.int32), held, shared),
    )
    for slot, column in enumerate(chosen.tolist()):
        put(ledger, slot, column)
    return ledger


@part
def credit(ledger: Ledger, row: int, weight: int) -> None:
    """Adds to the accounts of the row's holder."""
    holder = ledger.holders[row]
    if holder != SEVERAL:
        ledger.held[holder] += weight
        shared = ledger.shared[holder]
        for column in ledger.columns[ledger.row_starts[row] : ledger.row_starts[row + 1]]:
            shared[column] += weight


@compiled(numba.int64(LEDGER, numba.int64, numba.int64), _nrt=False)
def put(ledger: Ledger, slot: int, new: int) -> int:
    """Replaces the column of a slot, and returns the work. Either column may be `EMPTY`."""
    starts, counts, sums, holders = ledger.starts, ledger.counts, ledger.sums, ledger.holders
    unmet, places, old, work = ledger.unmet, ledger.places, np.int64(ledger.slots[slot]), 0
    ledger.slots[slot] = new
    # The rows that both columns meet keep their holder, so all are counted before any is booked.
    for column, sign in ((new, 1), (old, -1)):
        for row in ledger.rows[starts[column] : starts[column + 1]]:
            counts[row] += sign
            sums[row] += sign * slot
    for column in (new, old):
        for row in ledger.rows[starts[column] : starts[column + 1]]:
            holder = sums[row] if counts[row] == 1 else SEVERAL if counts[row] else NOBODY
            work += 5
            if holder == holders[row]:
                continue
            if holder == NOBODY:
                unmet[ledger.n_unmet[0]], places[row] = row, ledger.n_unmet[0]
                ledger.n_unmet[0] += 1
            elif holders[row] == NOBODY:
                ledger.n_unmet[0] -= 1
                last = unmet[ledger.n_unmet[0]]
                unmet[places[row]], places[last] = last, places[row]
            credit(ledger, row, -ledger.weights[row])
            holders[row] = holder
            credit(ledger, row, ledger.weights[row])
            work += ledger.row_starts[row + 1] - ledger.row_starts[row]
    return work
