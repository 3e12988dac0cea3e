"""Set covering: the least cost that meets every row.

    minimise Σ cⱼxⱼ  with  Σⱼ aᵢⱼxⱼ ≥ needᵢ,  the groups and the limits.

The entries aᵢⱼ are 1, and needs are whole. `unicost` and `weighted` extend the search.
"""

import math
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from coverlab.coverage.engine.branch_and_bound import narrow_and_branch
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.reductions import reduce_for_set_cover
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.row_weighting.exchange import Exchange
from coverlab.coverage.engine.search import Search, group_rows
from coverlab.mip import Program, Rows


def solve_set_cover(cover: Cover, incumbent: Incumbent, tuning: Tuning, start: Columns) -> None:
    """Closes the incumbent of a plain cover, unless a limit ends the method.

    With an aim in the incumbent, it only decides whether that many columns will do.
    """
    search = SetCoverSearch(cover, incumbent, tuning, start)
    search.reduce()
    if not incumbent.closed:
        search.complete(search.start)
        narrow_and_branch(search)


class SetCoverSearch(Search):
    """It begins at the labels in `start`. Its own `improve` is only for a plain cover."""

    # Strong branching is too dear on these rows.
    scip_settings = MappingProxyType({"branching/pscost/priority": 100_000})

    def __init__(
        self, cover: Cover, incumbent: Incumbent, tuning: Tuning, start: Columns | None = None
    ) -> None:
        super().__init__(replace(cover, weights=np.ones(len(cover.needs))), incumbent, tuning)
        self._exchange: Exchange | None = None
        self._exchange_cover = cover
        self._start = cover.labels[:0] if start is None else start

    @property
    def start(self) -> Columns:
        return self.cover.columns_of(self._start)

    @property
    def amounts(self) -> Floats:
        return self.cover.costs

    def reduce(self) -> None:
        everything = np.arange(len(self.cover.labels))
        self.incumbent.prove(math.inf if self.cover.unmet(everything).any() else 0.0)
        if self.tuning.reductions and not self.incumbent.closed:
            self.cover = reduce_for_set_cover(
                self.cover, self.context, np.union1d(self.incumbent.labels, self._start)
            )

    def offer(self, chosen: Columns) -> None:
        if self.cover.fits_groups(chosen) and not self.cover.unmet(chosen).any():
            self.incumbent.offer(self.cover.labels[chosen], self.cover.cost(chosen))

    def complete(self, start: Columns) -> None:
        self.offer(Greedy(self.cover).take(start).fill(self.context).trim().chosen)

    def improve(self, work: float, prices: Prices) -> None:
        incumbent = self.incumbent
        if self._exchange is None or self._exchange_cover is not self.cover:
            start = self.start if incumbent.value > incumbent.aim and len(self.start) else self.best
            self._exchange = Exchange(self.cover, Greedy(self.cover).take(start).chosen)
            self._exchange_cover = self.cover
        while not incumbent.closed:
            found = self._exchange.find(incumbent.cheaper, work, self.context)
            if found is None:
                return
            before = incumbent.value
            self.complete(found)
            if incumbent.value == before:
                return

    def program(self, factor: float = 1.0) -> Program:
        meeting = Rows(self.cover.matrix.to_scipy(), lower=self.cover.needs)
        return Program("min", self.cover.costs * factor, [meeting, group_rows(self.cover)])
