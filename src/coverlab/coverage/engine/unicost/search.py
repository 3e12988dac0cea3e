"""Two walks take turns at finding a choice with one column fewer than the best.

One has nearly even weights and only the columns of low reduced cost. It suits a regular scene,
where a good pattern has to form and spread. The other has every column, and weights that soon tell
hard rows from easy ones. It gets one turn in eight, or every other if it found two of the last
three choices.
"""

from collections import deque

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Mask
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.unicost.ledger import EMPTY
from coverlab.coverage.engine.unicost.near import near_rows
from coverlab.coverage.engine.unicost.walk import Walk

_EVEN, _UNEVEN = 0, 1
# For each walk: the share of the columns and the most entries in its core, and the first weight.
_KINDS = (0.5, 5e6, 1000), (1.0, 3e7, 20)
_BETTER_PRICES = 1.002
_LEAST_PER_ROW = 5
_TURN, _TURNS_PER_ROUND = 2e7, 8
_MOST_ACCOUNTS = 2e8


def fits(question: Question) -> bool:
    """Whether a ledger, with an account for each slot and column, is small enough."""
    return 0 < len(question.best) * len(question.cover.labels) <= _MOST_ACCOUNTS


class Search:
    def __init__(self, question: Question) -> None:
        self._question, self.cover = question, question.cover
        self._near = near_rows(self.cover.matrix, len(question.best), question.context)
        self._walks: list[tuple[Cover, Walk]] = []
        self._finders = deque([_EVEN] * 3, maxlen=3)
        self._turn, self._priced = 0, 0.0

    def run(self, work: float, prices: Prices) -> None:
        standing, context = self._question.standing, self._question.context
        if not self._walks or prices.bound > _BETTER_PRICES * self._priced:
            self._renew(prices)
        turn = min(work / _TURNS_PER_ROUND, _TURN)
        while work > 0 and not standing.closed and context.time_left():
            self._turn += 1
            period = 2 if self._finders.count(_UNEVEN) >= 2 else _TURNS_PER_ROUND
            which = _EVEN if self._turn % period else _UNEVEN
            core, walk = self._walks[which]
            before = walk.work
            found = walk.find(int(standing.cheaper), turn, context)
            work -= walk.work - before + 1
            if found is not None:
                self._question.offer(self.cover.columns_of(core.labels[found]))
                self._finders.append(which)

    def _renew(self, prices: Prices) -> None:
        """Chooses the cores. Each walk goes on from its own columns."""
        question, cover, self._priced = self._question, self.cover, prices.bound
        starts = [cover.columns_of(core.labels[walk.chosen]) for core, walk in self._walks]
        order = np.argsort(-cover.matrix.column_sums(prices.rows), kind="stable")
        self._walks = []
        for start, (share, entries, weight) in zip(
            starts or [question.best] * 2, _KINDS, strict=True
        ):
            kept = _core(cover, order, share, entries)
            kept[start] = kept[question.best] = True
            core, slots = cover.with_columns(kept), np.full(len(question.best), EMPTY)
            slots[: len(start)] = core.columns_of(cover.labels[start])[: len(slots)]
            walk = Walk(core.matrix, self._near, slots, weight, question.context.seed)
            self._walks.append((core, walk))


def _core(cover: Cover, order: Columns, share: float, entries: float) -> Mask:
    """The first columns in the order, and later ones for the rows that these leave short."""
    matrix = cover.matrix
    count = int(np.searchsorted(np.cumsum(matrix.column_sizes[order]), entries))
    count = min(count, int(share * len(order))) + 1
    kept = np.zeros(len(order), dtype=bool)
    kept[order[:count]] = True
    while count < len(order):
        short = matrix.levels(np.flatnonzero(kept)) < _LEAST_PER_ROW
        further, count = order[count : count + count // 4 + 1], count + count // 4 + 1
        if not short.any():
            break
        kept[further] = matrix.column_sums(short.astype(float))[further] > 0
    return kept
