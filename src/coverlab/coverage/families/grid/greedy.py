"""`greedy`: add the option that meets the most unmet demand for its cost, then drop spare sensors.

An option on a taken site replaces the sensor there, and counts for what it adds. So the method
never paints itself into a corner: at worst it ends with the longest range on every site.
"""

import heapq

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.grid.coverage import Coverage, Floats, Indices, grid_method


class Draft:
    """A placement under construction, with what each cell still lacks (negative if it has more)."""

    def __init__(self, coverage: Coverage) -> None:
        self.coverage = coverage
        self.lacks = coverage.need.copy()
        self.option_at: dict[int, int] = {}

    def column(self, option: int) -> tuple[Indices, Floats]:
        ratios = self.coverage.ratios
        span = slice(ratios.indptr[option], ratios.indptr[option + 1])
        return ratios.indices[span], ratios.data[span]

    def place(self, option: int) -> None:
        """Places the option, instead of any sensor on its site."""
        site = int(self.coverage.site[option])
        if site in self.option_at:
            self.remove(self.option_at[site])
        cells, ratios = self.column(option)
        self.lacks[cells] -= ratios
        self.option_at[site] = option

    def remove(self, option: int) -> None:
        cells, ratios = self.column(option)
        self.lacks[cells] += ratios
        del self.option_at[int(self.coverage.site[option])]

    def gain(self, option: int) -> float:
        """The unmet demand that placing the option would meet."""
        cells, ratios = self.column(option)
        old = self.option_at.get(int(self.coverage.site[option]))
        if old is not None:
            ranges, types = self.coverage.instance.ranges, self.coverage.type
            if ranges[types[option]] <= ranges[types[old]]:
                return 0.0
            old_cells, old_ratios = self.column(old)
            ratios = ratios.copy()
            ratios[np.searchsorted(cells, old_cells)] -= old_ratios
        return float(np.minimum(ratios, np.maximum(self.lacks[cells], 0)).sum())

    def chosen(self) -> Indices:
        return np.array(sorted(self.option_at.values()), np.int64)


@grid_method
def solve(coverage: Coverage, params: Params, context: Context) -> Outcome:
    coverage.report(context, complete(Draft(coverage), context))
    return context.outcome()


def complete(draft: Draft, context: Context) -> Indices:
    """Makes any draft feasible, and then minimal."""
    fill(draft, context)
    cost = draft.coverage.cost
    for option in sorted(draft.option_at.values(), key=lambda option: -cost[option]):
        cells, ratios = draft.column(option)
        if (draft.lacks[cells] + ratios <= 0).all():
            draft.remove(option)
    return draft.chosen()


def fill(draft: Draft, context: Context) -> None:
    """Gains only fall, so an option is scored again only when it comes to the top of the heap."""
    coverage = draft.coverage
    ceilings = coverage.ratios.T @ (draft.lacks > 0) / coverage.cost
    heap = [(-ceiling, option) for option, ceiling in enumerate(ceilings.tolist()) if ceiling > 0]
    heapq.heapify(heap)
    while heap:
        context.check_time()
        _, option = heapq.heappop(heap)
        merit = draft.gain(option) / coverage.cost[option]
        if merit <= 0:
            continue
        if heap and merit < -heap[0][0] * (1 - 1e-9):
            heapq.heappush(heap, (-merit, option))
        else:
            draft.place(option)
