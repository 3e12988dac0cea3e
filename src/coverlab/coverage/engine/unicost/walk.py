"""A walk over choices of k columns, in search of one that meets every row."""

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.matrix import Columns, Matrix
from coverlab.coverage.engine.unicost.ledger import EMPTY, NOBODY, open_ledger, put
from coverlab.coverage.engine.unicost.near import Near
from coverlab.coverage.engine.unicost.phases import phase_after
from coverlab.coverage.engine.unicost.steps import take_steps

_WORK_PER_CLOCK_CHECK = 30_000_000
_MOST_WEIGHT = 2**29
# In rows of the first weight: a drift that loses one has odds of e⁻¹⁰.
_WARMTH = 0.1


class Walk:
    """Each call goes on from where the last ended. `work` is what all calls have done.

    It has a slot for each item of `start`, which may be `EMPTY`. All rows begin with `weight`.
    """

    def __init__(self, matrix: Matrix, near: Near, start: Columns, weight: int, seed: int) -> None:
        self._matrix, self._near, self._seed, self._step, self.work = matrix, near, seed, 0, 0
        self._weight = max(min(weight, _MOST_WEIGHT // 2 // matrix.n_rows), 1)
        self._ledger = open_ledger(matrix, start, np.full(matrix.n_rows, self._weight, np.int32))
        self._moved, self._last_found = np.full(matrix.n_columns, -10), 0

    @property
    def chosen(self) -> Columns:
        slots = self._ledger.slots
        return np.unique(slots[slots != EMPTY]).astype(np.int64)

    def find(self, count: int, work: float, context: Context) -> Columns | None:
        """At most `count` columns that meet every row, if they turn up in so much work."""
        until = self.work + work
        while True:
            phase = phase_after((self.work - self._last_found) / self._matrix.entries)
            self._resize(count - int(phase.squeeze * count))
            if not self._ledger.n_unmet[0]:
                self._last_found = self.work
                return self.chosen
            if self.work >= until or not context.time_left():
                return None
            portion = int(min(until - self.work, _WORK_PER_CLOCK_CHECK)) + 1
            seed = (self._seed * 1_000_003 + self._step) % 2**63
            self._step, done = take_steps(
                *(self._ledger, *self._near, self._moved),
                *(self._step, portion, seed, phase.drifts, _WARMTH * self._weight),
            )
            self.work += done
            self._forget()

    def _resize(self, count: int) -> None:
        """Empties the slots that hold least, or fills some with the columns that gain most."""
        ledger = self._ledger
        while len(filled := np.flatnonzero(ledger.slots != EMPTY)) > count:
            put(ledger, filled[ledger.held[filled].argmin()], EMPTY)
        for slot in np.flatnonzero(ledger.slots == EMPTY)[: count - len(filled)]:
            if ledger.n_unmet[0]:
                put(ledger, slot, ledger.shared[NOBODY].argmax())

    def _forget(self) -> None:
        """Halves what the weights have gained before their sums can overflow."""
        slots, weights = self._ledger.slots.astype(np.int64), self._ledger.weights
        if weights.sum() > _MOST_WEIGHT:
            self._ledger = open_ledger(self._matrix, slots, (weights + self._weight) // 2)
