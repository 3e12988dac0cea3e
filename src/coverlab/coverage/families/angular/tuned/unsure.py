"""The engine's question for sensors that may miss, where the entries are chances of detection.

    minimise Σ wᵢθᵢ  with  θᵢ ≥ 1 − Σ pᵢⱼxⱼ,  the budget and site limits

is then only a relaxation, though a close one when p is near 1. The rows of `cuts`, added on demand,
make θᵢ the true chance of a miss.
"""

from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.most import Most
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.families.angular.tuned.cuts import Separator
from coverlab.coverage.families.angular.tuned.search import SwapSearch, miss_chances
from coverlab.mip.lazy import Separate


class Unsure(Most):
    linear = False
    _swaps: SwapSearch | None = None

    def missed(self, chosen: Columns) -> float:
        return self.cover.lost + float(self.cover.weights @ miss_chances(self.cover, chosen))

    def complete(self, start: Columns) -> None:
        chosen = Choice(self.cover, self.budget).take(start).chosen
        if self.budget and self.cover.matrix.entries:
            chosen = self._search().descend(chosen, 20 if self.tuning.search_effort else 1)
        self.offer(chosen)

    def improve(self, work: float, prices: Prices) -> None:
        search = self._search()
        if steps := int(work / search.work_per_step):
            self.offer(search.anneal(self.best, steps))

    def lazy_rows(self) -> Separate:
        return Separator(self.cover.matrix.to_scipy())

    def _search(self) -> SwapSearch:
        if self._swaps is None or self._swaps.cover is not self.cover:
            self._swaps = SwapSearch(self.cover, int(self.budget), self.context)
        return self._swaps
