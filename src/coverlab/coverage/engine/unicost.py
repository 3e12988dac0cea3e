"""Unicost set covering: the fewest columns that meet every row of a plain cover.

The steps are those of `set_cover`, with more reductions and a local search that suits long runs.
Two table exchanges take turns at finding one column fewer than the best. One has nearly even
weights and only the columns of low reduced cost. It suits a regular scene, where a good pattern has
to form and spread. The other has every column, and weights that soon tell hard rows from easy ones.
It gets one turn in eight, or every other if it found two of the last three choices.
"""

from collections import deque

import numpy as np

from coverlab.coverage.engine.branch_and_bound import narrow_and_branch
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Mask
from coverlab.coverage.engine.reductions import thin_plain_cover
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.row_weighting import EMPTY
from coverlab.coverage.engine.row_weighting.swap_table import TableExchange, near_rows
from coverlab.coverage.engine.search import Search
from coverlab.coverage.engine.set_cover import SetCoverSearch

_EVEN, _UNEVEN = 0, 1
# For each of the two: the share of the columns and most entries in its core, and the first weight.
_SETUPS = (0.5, 5e6, 1000), (1.0, 3e7, 20)
_BETTER_PRICES = 1.002
_LEAST_PER_ROW = 5
_TURN, _TURNS_PER_ROUND = 2e7, 8
_LARGEST_TABLE = 2e8


class UnicostSearch(SetCoverSearch):
    _turns: "_Turns | None" = None

    def solve(self) -> None:
        """Closes an incumbent that has no aim, unless a limit ends the method."""
        matrix, incumbent = self.cover.matrix, self.incumbent
        if not matrix.row_sizes.all():
            incumbent.prove(np.inf)
            return
        # Reducing a large matrix takes seconds, so a first choice and bound come before it.
        self.complete(self.start)
        incumbent.prove(matrix.n_rows / matrix.column_sizes.max(initial=1))
        if not incumbent.closed:
            self.reduce()
            narrow_and_branch(self)

    def reduce(self) -> None:
        if self.tuning.reductions:
            self.cover = thin_plain_cover(self.cover, self.context, self.incumbent.labels)
        super().reduce()

    def improve(self, work: float, prices: Prices) -> None:
        if not 0 < len(self.best) * len(self.cover.labels) <= _LARGEST_TABLE:
            super().improve(work, prices)
            return
        if self._turns is None or self._turns.cover is not self.cover:
            self._turns = _Turns(self)
        self._turns.run(work, prices)


class _Turns:
    """The two exchanges, each on its own core of the columns."""

    def __init__(self, search: Search) -> None:
        self._search, self.cover = search, search.cover
        self._near = near_rows(self.cover.matrix, len(search.best), search.context)
        self._pair: list[tuple[Cover, TableExchange]] = []
        self._finders = deque([_EVEN] * 3, maxlen=3)
        self._turn, self._priced = 0, 0.0

    def run(self, work: float, prices: Prices) -> None:
        incumbent, context = self._search.incumbent, self._search.context
        if not self._pair or prices.bound > _BETTER_PRICES * self._priced:
            self._renew(prices)
        turn = min(work / _TURNS_PER_ROUND, _TURN)
        while work > 0 and not incumbent.closed and context.time_left():
            self._turn += 1
            period = 2 if self._finders.count(_UNEVEN) >= 2 else _TURNS_PER_ROUND
            which = _EVEN if self._turn % period else _UNEVEN
            core, exchange = self._pair[which]
            before = exchange.work
            found = exchange.find(int(incumbent.cheaper), turn, context)
            work -= exchange.work - before + 1
            if found is not None:
                self._search.offer(self.cover.columns_of(core.labels[found]))
                self._finders.append(which)

    def _renew(self, prices: Prices) -> None:
        """Chooses the cores. Each exchange goes on from its own columns."""
        search, cover, self._priced = self._search, self.cover, prices.bound
        starts = [cover.columns_of(core.labels[exchange.chosen]) for core, exchange in self._pair]
        order = np.argsort(-cover.matrix.column_sums(prices.rows), kind="stable")
        self._pair = []
        for start, (share, entries, weight) in zip(
            starts or [search.best] * 2, _SETUPS, strict=True
        ):
            kept = _core(cover, order, share, entries)
            kept[start] = kept[search.best] = True
            core, slots = cover.with_columns(kept), np.full(len(search.best), EMPTY)
            slots[: len(start)] = core.columns_of(cover.labels[start])[: len(slots)]
            exchange = TableExchange(core.matrix, self._near, slots, weight, search.context.seed)
            self._pair.append((core, exchange))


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
