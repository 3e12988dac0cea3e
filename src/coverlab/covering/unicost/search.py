"""Two walks take turns at finding a choice with one column fewer than the best.

One has nearly even weights and only the columns of low reduced cost. It suits a regular scene,
where a good pattern has to form and spread. The other has every column, and weights that soon tell
hard rows from easy ones. The one that last succeeded gets most of the work.
"""

import numpy as np

from coverlab.covering.cover import Cover
from coverlab.covering.matrix import Columns, Mask
from coverlab.covering.question import Question
from coverlab.covering.relaxation import Prices
from coverlab.covering.unicost.walk import Walk

_EVEN_WEIGHT, _UNEVEN_WEIGHT = 1000, 10
_CORE_SHARE, _MOST_CORE_ENTRIES, _MOST_ENTRIES = 0.55, 5e6, 3e7
_LEAST_PER_ROW = 5
_TURN, _FAVOUR = 2e7, 6
_MOST_ACCOUNTS = 1e8


def fits(question: Question) -> bool:
    """Whether a ledger, with an account for each slot and column, is small enough."""
    return 0 < len(question.best) * len(question.cover.labels) <= _MOST_ACCOUNTS


class Search:
    def __init__(self, question: Question) -> None:
        self._question, self.cover = question, question.cover
        self._walks: list[tuple[Cover, Walk]] = []
        self._leader, self._turn, self._priced = 0, 0, 0.0

    def run(self, work: float, prices: Prices) -> None:
        standing, context = self._question.standing, self._question.context
        if not self._walks or prices.bound > 1.002 * self._priced:
            self._renew(prices)
        turn = min(work / _FAVOUR, _TURN)
        while work > 0 and not standing.closed and context.time_left():
            self._turn += 1
            which = self._leader if self._turn % _FAVOUR else 1 - self._leader
            core, walk = self._walks[which]
            before = walk.work
            found = walk.find(int(standing.cheaper), before + turn, context)
            work -= walk.work - before + 1
            if found is not None:
                self._question.offer(self.cover.columns_of(core.labels[found]))
                self._leader = which

    def _renew(self, prices: Prices) -> None:
        """Chooses the cores. Each walk goes on from its own columns."""
        question, cover, self._priced = self._question, self.cover, prices.bound
        starts = [cover.columns_of(core.labels[walk.chosen]) for core, walk in self._walks]
        order = np.argsort(-cover.matrix.column_sums(prices.rows), kind="stable")
        self._walks = []
        for start, share, entries, weight in zip(
            starts or [question.best] * 2,
            (_CORE_SHARE, 1),
            (_MOST_CORE_ENTRIES, _MOST_ENTRIES),
            (_EVEN_WEIGHT, _UNEVEN_WEIGHT),
            strict=True,
        ):
            kept = _core(cover, order, share, entries)
            kept[start] = kept[question.best] = True
            core = cover.with_columns(kept)
            slots = core.columns_of(cover.labels[start])
            self._walks.append((core, Walk(core.matrix, slots, weight, question.context.seed)))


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
