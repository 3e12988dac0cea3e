"""Keeps the best choice of columns, and decides how much searching it is worth."""

import numpy as np

from coverlab.context import Context
from coverlab.mip.program import Values
from coverlab.problems.angular.coverage import Columns, Coverage
from coverlab.problems.angular.tuned.lagrange import dearest
from coverlab.problems.angular.tuned.search import SwapSearch

# Work is counted in matrix entries touched, not in seconds, so that a run repeats exactly.
_LEAST_ANNEALING = 2e7
_CALL_OVERHEAD = 1e6


class Incumbent:
    def __init__(self, coverage: Coverage, context: Context, chosen: Columns) -> None:
        self._coverage, self._context = coverage, context
        self._search = SwapSearch(coverage, context)
        self.chosen = chosen
        self._annealed = self._rounded = 0.0

    def offer(self, chosen: Columns) -> bool:
        better = self._coverage.report(self._context, chosen)
        if better:
            self.chosen = chosen
        return better

    def descend(self) -> bool:
        return self.offer(self._search.descend(self.chosen))

    def round(self, x: Values) -> bool:
        """Descends from the columns that a fractional solution uses most."""
        coverage, instance = self._coverage, self._coverage.instance
        start = dearest(x, coverage.sites, instance.per_site, instance.budget)
        return self.offer(self._search.descend(start[x[start] > 0.3]))

    def anneal(self, work: float) -> bool:
        steps = int(work / self._search.work_per_step)
        return steps > 0 and self.offer(self._search.anneal(self.chosen, steps))

    def keep_up(self, x: Values, solver_work: float) -> bool:
        """Searches in proportion to the solver's work, annealing for ever longer."""
        better = False
        if self._rounded <= solver_work / 4:
            sweep = self._coverage.instance.budget * self._search.work_per_step
            self._rounded += 5 * sweep + _CALL_OVERHEAD
            better = self.round(x)
        work = solver_work - self._annealed
        if work > max(self._annealed / 2, _LEAST_ANNEALING):
            self._annealed += work
            better |= self.anneal(work)
        return better

    def values(self) -> Values:
        """The incumbent as (x, θ)."""
        x = np.zeros(len(self._coverage.options))
        x[self.chosen] = 1
        return np.concatenate([x, self._coverage.miss(self.chosen)])
