"""Row weighting on a ledger: pick a row that is not met, and make the best swap that meets it.

A swap that gains nothing adds 1 to the weight of one unmet row. Where all weights start high, that
only breaks ties, and a short tabu alone keeps the search moving.
"""

import numba
import numpy as np

from coverlab.context import Context
from coverlab.covering.matrix import Columns, Matrix
from coverlab.covering.unicost.ledger import EMPTY, LEDGER, NOBODY, Ledger, credit, open_ledger, put
from coverlab.numerics.jit import compiled
from coverlab.numerics.kernel_parts import I1, part

_WORK_PER_CLOCK_CHECK = 30_000_000
# A slot is tried if so many random columns of the row meet, in all, this share of what it holds.
_PROBES, _LEAST_OVERLAP = 5, 0.25
_MOST_WEIGHT = 2**29


class Walk:
    """Each call goes on from where the last ended. `work` is what all calls have done."""

    def __init__(self, matrix: Matrix, start: Columns, weight: int, seed: int) -> None:
        self._matrix, self._seed, self._step, self.work = matrix, seed, 0, 0
        self._weight = max(min(weight, _MOST_WEIGHT // 2 // matrix.n_rows), 1)
        self._ledger = open_ledger(matrix, start, np.full(matrix.n_rows, self._weight, np.int32))
        self._moved = np.full(matrix.n_columns, -10)

    @property
    def chosen(self) -> Columns:
        slots = self._ledger.slots
        return np.unique(slots[slots != EMPTY]).astype(np.int64)

    def find(self, count: int, until: float, context: Context) -> Columns | None:
        """At most `count` columns that meet every row, if they turn up before the work is done."""
        while (filled := np.flatnonzero(self._ledger.slots != EMPTY)).size > count:
            put(self._ledger, filled[self._ledger.held[filled].argmin()], EMPTY)
        while self._ledger.n_unmet[0] and self.work < until and context.time_left():
            portion = int(min(until - self.work, _WORK_PER_CLOCK_CHECK)) + 1
            seed = (self._seed * 1_000_003 + self._step) % 2**63
            self._step, work = _walk(self._ledger, self._moved, self._step, portion, seed)
            self.work += work
            self._forget()
        return None if self._ledger.n_unmet[0] else self.chosen

    def _forget(self) -> None:
        """Halves what the weights have gained before their sums can overflow."""
        weights = self._ledger.weights
        if weights.sum() > _MOST_WEIGHT:
            self._ledger = open_ledger(self._matrix, self.chosen, (weights + self._weight) // 2)


@part
def _draw(state: np.uint64, count: int) -> tuple[np.uint64, np.int64]:
    """The generator's next state, and a random number below `count`."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, np.int64((state >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@compiled(numba.types.UniTuple(numba.int64, 2)(LEDGER, I1, *3 * [numba.int64]))
def _walk(ledger: Ledger, moved: Columns, step: int, most_work: int, seed: int) -> tuple[int, int]:
    """Returns the step reached and the work done. `moved` has each column's last step."""
    slots, held, weights, holders = ledger.slots, ledger.held, ledger.weights, ledger.holders
    gains, overlaps = np.empty(len(moved), np.int64), np.zeros(len(held), np.int64)
    state, work, barred = np.uint64(seed), 0, -(1 << 40)
    while ledger.n_unmet[0] and work < most_work:
        step += 1
        state, place = _draw(state, ledger.n_unmet[0])
        row = ledger.unmet[place]
        options = ledger.columns[ledger.row_starts[row] : ledger.row_starts[row + 1]]
        state, tabu = _draw(state, 4)
        may_enter, may_leave = step - tabu % 2, step - 1 - tabu // 2
        for index in range(len(options)):
            free = moved[options[index]] < may_enter
            gains[index] = ledger.shared[NOBODY, options[index]] if free else barred
        for _ in range(_PROBES):
            state, index = _draw(state, len(options))
            first, end = ledger.starts[options[index]], ledger.starts[options[index] + 1]
            for member in ledger.rows[first:end]:
                overlaps[holders[member]] += weights[member]
            work += end - first
        best, leaving, new, least = barred // 2, EMPTY, options[0], -barred
        lightest = EMPTY
        for slot in range(len(slots)):
            if held[slot] < least and slots[slot] != EMPTY and moved[slots[slot]] < may_leave:
                lightest, least = slot, held[slot]
        for slot in range(len(slots)):
            near, overlaps[slot] = overlaps[slot] > _LEAST_OVERLAP * held[slot], 0
            if slot != lightest and not (near and moved[slots[slot]] < may_leave):
                continue
            shared, to_beat = ledger.shared[slot], best + held[slot]
            for index in range(len(options)):
                column = options[index]
                gain = gains[index] + shared[column]
                if gain >= to_beat and (gain > to_beat or moved[column] < moved[new]):
                    to_beat, best, leaving, new = gain, gain - held[slot], slot, column
            work += len(options)
        work += 2 * len(options) + 2 * len(slots) + 200
        if leaving == EMPTY:
            continue
        moved[new] = moved[slots[leaving]] = step
        work += put(ledger, leaving, new)
        if best <= 0 and ledger.n_unmet[0]:
            state, place = _draw(state, ledger.n_unmet[0])
            weights[ledger.unmet[place]] += 1
            credit(ledger, ledger.unmet[place], 1)
    return step, work
