"""Weighted set covering, led by Lagrangian prices.

By turns, and with twice the work each time: price the rows, search neighbourhoods of the best
choice, drop the columns that the prices rule out, and raise the bound in a tree. SCIP takes over
where its cuts and linear programs are likely to do better than that tree.
"""

import math

from coverlab.coverage.engine.branch_and_bound import branch
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.set_cover import SetCoverSearch
from coverlab.coverage.engine.weighted.neighbourhoods import NeighbourhoodSearch
from coverlab.coverage.engine.weighted.pricing import Pricing
from coverlab.coverage.engine.weighted.tree import Deepening

_FIRST_PASSES, _LEAST_WORK = 10, 1e6
_PRICING_SHARE = 0.1
_PASSES_TO_REDUCE, _WORTH_NARROWING = 40, 0.7
# The tree's work for each unit of the search's; and the gap, in columns, from which it gets less.
_FIRST_TREE_SHARE, _EARNED_TREE_SHARE, _WIDE_GAP = 0.3, 12.0, 7.0
# Work before SCIP starts, in units of rows × entries.
_SHORT_PATIENCE, _LONG_PATIENCE = 3.0, 3000.0
_SPARSE_COLUMN = 5.0


def suits(cover: Cover) -> bool:
    return cover.matrix.binary and not cover.plain and not (cover.needs % 1).any()


class WeightedSearch(SetCoverSearch):
    def __init__(self, cover: Cover, incumbent: Incumbent, tuning: Tuning) -> None:
        super().__init__(cover, incumbent, tuning)
        self._local_search, self._tree = NeighbourhoodSearch(self), Deepening(self)
        self._spent, self._reduced = 0.0, not tuning.reductions

    def solve(self) -> None:
        """Closes the incumbent, unless a limit ends the method."""
        incumbent = self.incumbent
        incumbent.prove(math.inf if (self.cover.matrix.row_sizes < self.cover.needs).any() else 0.0)
        if incumbent.closed:
            return
        self.complete(self.start)
        if incumbent.closed:
            return
        pricing = Pricing(self.cover)
        work = max(_FIRST_PASSES * self.cover.matrix.entries, _LEAST_WORK)
        while not incumbent.closed:
            self.context.check_time()
            prices = pricing.climb(incumbent, _PRICING_SHARE * work)
            if not self._spent:
                self.round(prices.usage)
            self.improve(work * self.tuning.search_effort, prices)
            self._spent += work
            if self._narrow(prices):
                pricing = Pricing(self.cover)
                prices = pricing.climb(incumbent, 0)
            share, matrix = self._tree_share(prices), self.cover.matrix
            self._tree.run(prices, work * share)
            sparse = matrix.entries < _SPARSE_COLUMN * matrix.n_columns
            patience = _LONG_PATIENCE if share and not sparse else _SHORT_PATIENCE
            if not incumbent.closed and self._spent > patience * matrix.n_rows * matrix.entries:
                branch(self, prices, 0.1 if sparse else 1.0, sparse=sparse)
                return
            work *= 2

    def improve(self, work: float, prices: Prices) -> None:
        if work and not self.incumbent.closed:
            self._local_search.run(prices, work)

    def _narrow(self, prices: Prices) -> bool:
        """True if the cover has changed."""
        before = self.cover
        if self.incumbent.closed or not self.context.time_left():
            return False
        kept = self.viable(prices) | (not self.tuning.fixing)
        kept[self.best] = True
        if kept.mean() < _WORTH_NARROWING:
            self.cover, self._reduced = before.with_columns(kept), not self.tuning.reductions
            if (self.cover.matrix.row_sizes < self.cover.needs).any():
                self.incumbent.prove(math.inf)
        # Dominance tries pairs of a row's columns, so it waits until as much was spent on search.
        sizes = self.cover.matrix.row_sizes
        if not self._reduced and self._spent >= sizes @ (_PASSES_TO_REDUCE + sizes / 4):
            self.reduce()
            self._reduced = True
        return self.cover is not before and not self.incumbent.closed

    def _tree_share(self, prices: Prices) -> float:
        """Less when it would take many columns to close the gap, and more as the tree closes it."""
        incumbent = self.incumbent
        if self.tuning.cuts or incumbent.closed or incumbent.to_beat == math.inf:
            return 0.0
        column = incumbent.to_beat / max(len(incumbent.labels), 1)
        gap = max(incumbent.to_beat - prices.bound, 1e-100)
        progress = max(incumbent.bound - prices.bound - incumbent.step, 0) / gap
        share = _FIRST_TREE_SHARE + _EARNED_TREE_SHARE * progress**2
        return share * min(max(_WIDE_GAP * column / gap, 0.3), 1)
