"""Row weighting for a plain cover: can k columns meet every row?

Each step picks a row that is not met, and makes the best swap that meets it. Then all unmet rows
grow heavier (Zhang, Lü and others, 2020).
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint32, uint64

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Incidence, Index
from coverlab.coverage.engine.row_weighting import (
    History,
    Slots,
    beats,
    count_row,
    holder_of,
    lightest_slot,
    pass_row,
    portions,
    stream_of,
)
from coverlab.numerics.jit import compiled, inlined, next_random

_FINEST_RISE = 10_000


class Exchange:
    """Each call goes on from where the last ended. A row grows heavier in step with its own weight.

    `closest` is the choice that missed the least weight during the last call.
    """

    def __init__(self, cover: Cover, start: Columns) -> None:
        self._matrix, self._chosen, self.closest = cover.matrix, start, start
        shares = cover.weights / cover.weights.max(initial=1e-300)
        self._rises = np.maximum(np.round(shares * _FINEST_RISE), 1).astype(np.int64)
        self._weights, self._history = self._rises.copy(), History.of(len(cover.labels))

    def find(self, budget: float, work: float, context: Context) -> Columns | None:
        """A choice within the budget that meets every row, if one turns up in so much work."""
        matrix = self._matrix
        if budget < 1 or not matrix.row_sizes.all():
            return None
        count = int(min(budget, matrix.n_columns))
        self._resize(count)
        closest, least_missed = self._chosen.copy(), np.array([2**62])
        overlap = _Overlap(np.zeros(count + 2, np.int64), np.zeros(count + 3, np.uint32))
        for portion in portions(work, context):
            slots = Slots.empty(count, self._weights)
            self._history.reseed(stream_of(context.seed))
            state = _State(self._chosen, self._rises, overlap, closest, least_missed)
            _search(matrix.incidence, slots, self._history, state, portion)
            self._chosen, self.closest = slots.columns, np.unique(closest)
            if not slots.unmet.size[0]:
                return np.unique(self._chosen)
        return None

    def _resize(self, count: int) -> None:
        """Drops the columns that are missed least, or adds copies, which the search soon moves."""
        while len(self._chosen) > count:
            own = self._matrix.with_columns(self._chosen)
            losses = own.column_sums(1.0 * self._weights * (own.row_sizes == 1))
            self._chosen = np.delete(self._chosen, losses.argmin())
        self._chosen = np.resize(self._chosen, count)


class _Overlap(NamedTuple):
    """The weight of each holder's rows that one column meets, and the holders that have some."""

    weights: Columns
    holders: Index


class _State(NamedTuple):
    start: Columns
    rises: Columns
    overlap: _Overlap
    closest: Columns
    least_missed: Columns  # by `closest`, as one number


@compiled(allocates=False)
def _search(matrix: Incidence, slots: Slots, history: History, state: _State, work: int) -> None:
    """Fills the slots, and steps until every row is met or the work is spent."""
    unmet, closest = slots.unmet, state.closest
    for slot in range(len(state.start)):
        slots.columns[slot] = state.start[slot]
        _cover(matrix, slots, slot, state.start[slot], int64(1))
    while unmet.size[0] and work > 0:
        history.step[0] += 1
        row, tabu = _draw_row(slots, history)
        slot, new, done = _best_swap(matrix, slots, history.moved, state.overlap, row, tabu)
        work -= done
        if new < 0:
            continue
        old, slots.columns[slot] = slots.columns[slot], new
        history.moved[new] = history.moved[old] = history.step[0]
        for column, sign in ((new, 1), (old, -1)):
            _cover(matrix, slots, slot, column, sign)
        missed = _raise_weights(slots, state.rises)
        if missed < state.least_missed[0]:
            state.least_missed[0] = missed
            for slot in range(len(closest)):
                closest[slot] = slots.columns[slot]


@inlined
def _cover(matrix: Incidence, slots: Slots, slot: int, column: int, sign: int) -> None:
    """Covers a column's rows from the slot, or with the sign -1 uncovers them."""
    for entry in range(matrix.starts[column], matrix.starts[column + 1]):
        row = matrix.rows[entry]
        count_row(slots, row, slot, sign)
        pass_row(slots, row, holder_of(slots, row))


@inlined
def _raise_weights(slots: Slots, rises: Columns) -> int:
    """Makes each unmet row heavier, and returns by how much in all."""
    total = 0
    for index in range(slots.unmet.size[0]):
        row = slots.unmet.items[index]
        slots.weights[row] += rises[row]
        total += rises[row]
    slots.held[len(slots.columns)] += total
    return total


@inlined
def _draw_row(slots: Slots, history: History) -> tuple[int, int]:
    """A random unmet row, and the step from which on moves are tabu. Two slots allow no tabu."""
    state = history.random[0] = next_random(history.random[0])
    row = slots.unmet.items[int64(state >> uint64(33)) % slots.unmet.size[0]]
    tenure = 1 + int64(state >> uint64(28) & uint64(1))
    return row, history.step[0] - (tenure if len(slots.columns) > 2 else 0)


@inlined
def _best_swap(
    matrix: Incidence, slots: Slots, moved: Columns, overlap: _Overlap, row: int, tabu: int
) -> tuple[int, int, int]:
    """The slot and the column, or -1, of the best swap that meets the row; and the work."""
    columns, held, nobody = slots.columns, slots.held, len(slots.columns)
    lightest, least = lightest_slot(columns, held, moved, tabu)
    slot, new, best, work = 0, -1, -(1 << 61), nobody + 100
    for option in range(matrix.row_starts[row], matrix.row_starts[row + 1]):
        column = matrix.columns[option]
        if moved[column] >= tabu:
            continue
        first, end, count = matrix.starts[column], matrix.starts[column + 1], uint32(0)
        for entry in range(first, end):
            holder = slots.holders[matrix.rows[entry]]
            overlap.holders[count] = holder
            count += uint32(overlap.weights[holder] == 0)
            overlap.weights[holder] += slots.weights[matrix.rows[entry]]
        # A slot that shares rows with the column may lose less than the lightest one.
        gain, leaving, loss = overlap.weights[nobody], lightest, least
        for index in range(count):
            holder = overlap.holders[index]
            lost = held[holder] - overlap.weights[holder]
            if lost < loss and holder < nobody and moved[columns[holder]] < tabu:
                leaving, loss = holder, lost
            overlap.weights[holder] = 0
        if beats(gain - loss, best, moved, column, new):
            slot, new, best = leaving, column, gain - loss
        work += 2 * (end - first) + 20
    return slot, new, work
