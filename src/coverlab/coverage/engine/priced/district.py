"""Covers anew what some columns of a choice cover, while the others stay.

What is left to cover has prices of its own, which bring up columns that looked poor for the whole
(Caprara, Fischetti and Toth, 1999).
"""

from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.priced.pricing import Pricing, core_of
from coverlab.coverage.engine.priced.walk import Walk
from coverlab.coverage.engine.reductions import unimplied_rows
from coverlab.coverage.engine.relaxation import Prices

_PRICINGS = 4
_OVERHEAD = 1e6


class District:
    """`labels` is its choice, at first the freed columns. `work` is what it has done so far."""

    _walk: Walk

    def __init__(self, whole: Cover, prices: Prices, freed: Columns, fixed: Columns) -> None:
        lacks, limits = whole.needs - whole.matrix.levels(fixed), whole.quotas_left(fixed)
        taken = np.bincount(whole.groups[fixed], minlength=whole.groups.max() + 1)
        self._rooms = whole.room - taken
        kept = whole.matrix.column_sums(np.maximum(lacks, 0)) > 0
        kept &= (self._rooms[whole.groups] > 0) & (limits[whole.kinds] > 0)
        kept[fixed], kept[freed] = False, True
        cover = replace(whole, needs=lacks, limits=limits).with_columns(kept)
        self._cover = cover.with_rows(lacks > 0)
        self._prices = replace(prices.of_columns(np.flatnonzero(kept)), rows=prices.rows[lacks > 0])
        self.labels, self.cost = whole.labels[freed], whole.cost(freed)
        self.work = _OVERHEAD + 5 * len(whole.matrix.runs) + 50 * whole.matrix.n_rows

    @property
    def needless(self) -> bool:
        """Whether the fixed columns meet every row by themselves."""
        return not self._cover.matrix.n_rows

    def price(self, context: Context) -> float:
        """Returns a bound on its cost."""
        pricing = Pricing(self._cover)
        for _ in range(_PRICINGS):
            pricing.step(context)
        self._prices = pricing.best
        self.work += pricing.work
        return pricing.best.bound

    def begin(self, per_row: int, seed: int, context: Context, *, afresh: bool) -> None:
        """Sets up a walk on a core of the columns, from the present choice or from nothing."""
        kept = core_of(self._cover, self._prices, per_row)
        kept[self._cover.columns_of(self.labels)] = True
        core = self._cover.with_columns(kept)
        rows = unimplied_rows(core, context)
        self._cover = core = core.with_rows(rows)
        start = core.columns_of(self.labels[:0] if afresh else self.labels)
        self._walk = Walk(core, self._prices.rows[rows], self._rooms[core.groups], start, seed)
        self.work += 20 * core.matrix.entries

    def find(self, budget: float, steps: float, context: Context) -> bool:
        """Takes a choice within the budget, if the walk gets to one by so many steps a column."""
        matrix, count, before = self._cover.matrix, len(self.labels), self._walk.work
        step = matrix.entries**2 / (matrix.n_rows * matrix.n_columns) + 5 * count
        found = self._walk.find(budget, steps * count * step, context)
        self.work += self._walk.work - before
        if found is None or self._cover.cost(found) > budget * (1 + 1e-13):
            return False
        self.labels, self.cost = self._cover.labels[found], self._cover.cost(found)
        return True
