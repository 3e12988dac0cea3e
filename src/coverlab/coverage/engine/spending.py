"""The most weight for a sum of money, where that sum may be enough for every row.

Annealing is poor at the last few rows. So while the bound allows it, half of the search goes to
the cheapest choice that meets them all.
"""

from coverlab.coverage.engine import priced
from coverlab.coverage.engine.every_row import All
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.most import Most
from coverlab.coverage.engine.priced.improver import Improver
from coverlab.coverage.engine.priced.pricing import Pricing
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.numerics.units import Resolution

_PRICING_SHARE = 0.1


class Spending(Most):
    _everything: "_Everything | None" = None

    def improve(self, work: float, prices: Prices) -> None:
        cover = self.cover
        possible = prices.bound <= cover.lost and (cover.matrix.row_sizes >= cover.needs).all()
        if possible and priced.suits(cover):
            self._everything = self._everything or _Everything(self, self.tuning)
            work -= self._everything.search(work / 2)
        if not self.standing.closed:
            super().improve(work, prices)


class _Everything:
    def __init__(self, most: Most, tuning: Tuning) -> None:
        self._most, self._cover = most, most.cover
        step = Resolution.of(most.cover.costs).step
        self._standing = Standing(most.context, self._found, step=step)
        question = All(most.cover, self._standing, tuning, most.standing.labels)
        question.complete(question.start)
        self._pricing, self._improver = Pricing(question.cover), Improver(question)

    def search(self, work: float) -> float:
        """Returns the work done: none, once the money is known to be too little."""
        if self._standing.bound > self._most.budget or self._most.standing.closed:
            return 0.0
        self._improver.run(self._pricing.climb(self._standing, _PRICING_SHARE * work), work)
        return work

    def _found(self, labels: Columns, cost: float) -> None:
        if cost <= self._most.budget:
            self._most.standing.offer(labels, self._cover.lost)
