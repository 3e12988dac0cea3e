"""The least cost that meets every row, or all but some of the weight.

The first is set covering, which `unicost` and `weighted` solve. The second is partial covering,
which is solved here as a series of maximal covering problems.
"""

import math

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.max_cover import MaxCoverSearch
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Prices, Relaxation
from coverlab.coverage.engine.unicost import UnicostSearch
from coverlab.coverage.engine.weighted import WeightedSearch
from coverlab.numerics.units import Resolution

_NEWTON_STEPS, _ROUNDS = 5, 5
_MARGIN = 1e-7
# The local search has a budget this far from the bound towards the best cost.
_OPTIMISM = 0.25
# Its first work, in units of rows × entries.
_FIRST_WORK, _LONGEST_FIRST_WORK = 0.5, 5e9


def solve_min_cost(
    cover: Cover, incumbent: Incumbent, tuning: Tuning, *, spare: float | None = None
) -> None:
    """Closes the incumbent, whose values are costs, unless a limit ends the method.

    Every row is met, or else at most the weight `spare` is missed. If no choice does that, the
    bound ends infinite. The matrix has only ones, and the needs are whole.
    """
    if spare is not None:
        _PartialCover(cover, spare, incumbent, tuning).solve()
    elif cover.plain:
        UnicostSearch(cover, incumbent, tuning).solve()
    else:
        WeightedSearch(cover, incumbent, tuning).solve()


class _PartialCover:
    """Each choice that is good for a budget near the least cost is topped up or cut down to the
    share. The proof asks for the most weight that a little less than the best cost can meet."""

    def __init__(self, cover: Cover, spare: float, incumbent: Incumbent, tuning: Tuning) -> None:
        self._cover, self._spare, self._incumbent, self._tuning = cover, spare, incumbent, tuning
        self._context, self._step = incumbent.context, Resolution.of(cover.weights).step
        self._total_cost = math.fsum(cover.costs)

    def solve(self) -> None:
        incumbent = self._incumbent
        incumbent.prove(0.0)
        self._adjust(self._cover.labels[:0])
        if not incumbent.closed and self._cover.matrix.entries:
            prices = self._bound()
            if self._tuning.search_effort and not incumbent.closed and incumbent.value < math.inf:
                self._improve(prices)
        self._prove()

    def _adjust(self, labels: Columns) -> None:
        """Adds what is lacking and drops what can be spared."""
        cover, choice = self._cover, Greedy(self._cover).take(self._cover.columns_of(labels))
        if cover.missed(choice.chosen) > self._spare:
            choice.fill(self._context, enough=self._spare)
        if cover.missed(chosen := choice.shed(self._spare).chosen) <= self._spare:
            self._incumbent.offer(cover.labels[chosen], cover.cost(chosen))

    def _bound(self) -> Prices:
        """Each unit of money lowers the bound on the weight missed by at most its price."""
        budget, relaxation = min(self._incumbent.to_beat, self._total_cost), None
        for _ in range(_NEWTON_STEPS):
            relaxation = Relaxation(self._cover, budget, start=relaxation)
            prices = relaxation.run(_ROUNDS, math.inf, self._context)
            if not prices.level:
                budget /= 2
                continue
            shift = (prices.bound - self._spare) / prices.level
            least = budget + shift - 1e-12 * (budget + abs(shift))
            self._incumbent.prove(least)
            budget = float(np.clip(least, budget / 2, self._total_cost))
        return prices

    def _improve(self, prices: Prices) -> None:
        """With one budget, for twice as long each time, until that gains nothing."""
        incumbent, matrix = self._incumbent, self._cover.matrix
        budget = incumbent.bound + _OPTIMISM * (incumbent.value - incumbent.bound)
        search = self._max_cover(budget, Incumbent(self._context, step=self._step))
        if not search.cover.matrix.entries:
            return
        prices = prices.of_columns(self._cover.columns_of(search.cover.labels))
        work = min(_FIRST_WORK * matrix.n_rows * matrix.entries, _LONGEST_FIRST_WORK)
        before = math.inf
        while incumbent.value < before and not incumbent.closed and self._context.time_left():
            before = incumbent.value
            search.round(prices.usage)
            search.improve(work * self._tuning.search_effort, prices)
            work *= 2

    def _prove(self) -> None:
        """Asks whether less than the best cost will do, until the answer is no."""
        incumbent, spare = self._incumbent, self._spare
        # With weights that are not whole, SCIP can only prove that clearly too much is missed.
        margin = 0.0 if self._step else _MARGIN * float(self._cover.weights.sum())
        while not incumbent.closed:
            self._context.check_time()
            budget, unbeaten = min(incumbent.cheaper, self._total_cost), incumbent.to_beat
            inner = self._least_missed(budget, margin)
            if inner.bound > spare:
                incumbent.prove(unbeaten if incumbent.step or unbeaten == math.inf else budget)
                return
            if incumbent.to_beat == unbeaten:
                if inner.value > inner.aim or not margin:
                    return
                margin = 0.0

    def _least_missed(self, budget: float, margin: float) -> Incumbent:
        """Ends as soon as it is known whether that is within the margin of the spare weight."""
        aim = self._spare + margin
        inner = Incumbent(self._context, step=self._step, tolerance=lambda _: margin / 2, aim=aim)
        search = self._max_cover(budget, inner)
        search.complete(search.cover.columns_of(self._incumbent.labels))
        if not inner.closed:
            search.solve()
        return inner

    def _max_cover(self, budget: float, inner: Incumbent) -> MaxCoverSearch:
        inner.on_choice = lambda labels, _: self._adjust(labels)
        return MaxCoverSearch(self._cover, budget, inner, self._tuning)
