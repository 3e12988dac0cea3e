"""Row weighting for a plain cover: can k columns meet every row?

Each step picks a row that is not met, and makes the best swap that meets it. Rows that stay unmet
grow heavier, which drives the search out of local optima (Zhang, Lü and others, 2020).
"""

import math

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Index
from coverlab.numerics.jit import compiled

_FINEST_RISE = 10_000
_WORK_PER_CLOCK_CHECK = 30_000_000


class Exchange:
    """Each call goes on from where the last ended. A row grows heavier in step with its own weight.

    `closest` is the choice that missed the least weight during the last call.
    """

    def __init__(self, cover: Cover, start: Columns) -> None:
        self._cover, self._slots, self._step = cover, start.copy(), 0
        shares = cover.weights / cover.weights.max(initial=1e-300)
        self._rises = np.maximum(np.round(shares * _FINEST_RISE), 1).astype(np.int64)
        self._weights, self.closest = self._rises.copy(), start
        self._moved = np.full(len(cover.labels), -10)

    def find(self, budget: float, work: float, context: Context) -> Columns | None:
        """A choice within the budget that meets every row, if one turns up in so much work."""
        matrix = self._cover.matrix
        if budget < 1 or not matrix.row_sizes.all():
            return None
        self._resize(int(min(budget, matrix.n_columns)))
        closest, least = self._slots.copy(), np.array([2**62])
        while work > 0 and context.time_left():
            portion = math.ceil(min(work, _WORK_PER_CLOCK_CHECK))
            self._step, unmet = _walk(
                *(*matrix.by_column[:2], *matrix.by_row[:2], self._rises, self._weights),
                *(self._slots, self._moved, closest, least),
                *(self._step, portion, context.seed * 1_000_003 + self._step),
            )
            self.closest = np.unique(closest)
            if not unmet:
                return np.unique(self._slots)
            work -= portion
        return None

    def _resize(self, count: int) -> None:
        """Drops the columns that are missed least, or adds copies, which the search soon moves."""
        while len(self._slots) > count:
            own = self._cover.matrix.with_columns(self._slots)
            losses = own.column_sums(1.0 * self._weights * (own.row_sizes == 1))
            self._slots = np.delete(self._slots, losses.argmin())
        self._slots = np.resize(self._slots, count)


@compiled("UniTuple(i8, 2)(" + 4 * "u4[::1], " + 6 * "i8[::1], " + "i8, i8, i8)")
def _walk(
    starts: Index,
    rows: Index,
    row_starts: Index,
    columns: Index,
    rises: Columns,
    weights: Columns,
    slots: Columns,
    moved: Columns,
    closest: Columns,
    least_missed: Columns,
    step: int,
    work: int,
    seed: int,
) -> tuple[int, int]:
    """Returns the step reached, and how many rows are unmet.

    A row's holder is the one slot that meets it, or `nobody`, or `several`.
    """
    n_rows, nobody, several = len(weights), len(slots), len(slots) + 1
    counts, sums = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int64)
    holders, held = np.full(n_rows, nobody, np.uint32), np.zeros(several + 1, np.int64)
    unmet, places, n_unmet = np.arange(n_rows), np.arange(n_rows), n_rows
    shared, touched = np.zeros(several + 1, np.int64), np.zeros(several + 2, np.uint32)
    state, placed = np.uint64(seed), 0
    while placed < len(slots) or (n_unmet and work > 0):
        slot, new = placed, -1
        if placed < len(slots):
            new = slots[slot]
        else:
            step += 1
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            row = unmet[np.int64(state >> np.uint64(33)) % n_unmet]
            tabu = (
                step - 1 - np.int64(state >> np.uint64(28) & np.uint64(1)) if nobody > 2 else step
            )
            lightest, least, best = 0, 1 << 60, -(1 << 61)
            for other in range(nobody):
                if held[other] < least and moved[slots[other]] < tabu:
                    lightest, least = other, held[other]
            for entry in range(row_starts[row], row_starts[row + 1]):
                column, count = columns[entry], np.uint32(0)
                if moved[column] >= tabu:
                    continue
                for at in range(starts[column], starts[column + 1]):
                    holder = holders[rows[at]]
                    touched[count] = holder
                    count += np.uint32(shared[holder] == 0)
                    shared[holder] += weights[rows[at]]
                gain, leaving, loss = shared[nobody], lightest, least
                for index in range(count):
                    holder = touched[index]
                    if (
                        held[holder] - shared[holder] < loss
                        and holder < nobody
                        and moved[slots[holder]] < tabu
                    ):
                        leaving, loss = holder, held[holder] - shared[holder]
                    shared[holder] = 0
                if gain - loss > best or (gain - loss == best and moved[column] < moved[new]):
                    slot, new, best = leaving, column, gain - loss
                work -= 2 * (starts[column + 1] - starts[column]) + 20
            work -= nobody + 100
            if new < 0:
                continue
        for sign in (1, -1):
            column = new if sign > 0 else slots[slot]
            if sign < 0 and placed < len(slots):
                break
            for at in range(starts[column], starts[column + 1]):
                row = rows[at]
                if counts[row] == 0:
                    n_unmet -= 1
                    unmet[places[row]], places[unmet[n_unmet]] = unmet[n_unmet], places[row]
                held[holders[row]] -= weights[row]
                counts[row] += sign
                sums[row] += sign * slot
                holders[row] = sums[row] if counts[row] == 1 else several if counts[row] else nobody
                held[holders[row]] += weights[row]
                if counts[row] == 0:
                    unmet[n_unmet], places[row] = row, n_unmet
                    n_unmet += 1
        if placed < len(slots):
            placed += 1
            continue
        moved[new] = moved[slots[slot]] = step
        slots[slot] = new
        missed = 0
        for index in range(n_unmet):
            weights[unmet[index]] += rises[unmet[index]]
            missed += rises[unmet[index]]
        if missed < least_missed[0]:
            least_missed[0] = missed
            for index in range(len(slots)):
                closest[index] = slots[index]
    return step, n_unmet
