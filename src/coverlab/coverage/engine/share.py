"""The least cost that meets all but some of the weight.

Each choice that is good for a budget near that cost is topped up or cut down to the share. The
proof asks for the most weight that a little less than the best cost can meet.
"""

import math

import numpy as np

from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.most import Most
from coverlab.coverage.engine.relaxation import Prices, Relaxation
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.numerics.units import Resolution

_NEWTON_STEPS, _ROUNDS = 5, 5
# The search has a budget this far from the bound towards the best cost.
_OPTIMISM = 0.25
_MARGIN = 1e-7
# Its first work, in units of rows × entries.
_FIRST_WORK, _LONGEST_FIRST_WORK = 0.5, 5e9


def cover_share(cover: Cover, spare: float, standing: Standing, tuning: Tuning) -> None:
    share = _Share(cover, spare, standing, tuning)
    standing.prove(0.0)
    share.adjust(cover.labels[:0])
    if not standing.closed and cover.matrix.entries:
        prices = share.bound()
        if tuning.search_effort and not standing.closed and standing.value < math.inf:
            share.search(prices)
    share.settle()


class _Share:
    def __init__(self, cover: Cover, spare: float, standing: Standing, tuning: Tuning) -> None:
        self._cover, self._spare, self._standing, self._tuning = cover, spare, standing, tuning
        self._context, self._step = standing.context, Resolution.of(cover.weights).step
        self._everything = math.fsum(cover.costs)

    def adjust(self, labels: Columns) -> None:
        """Adds what is lacking and drops what can be spared."""
        cover, choice = self._cover, Choice(self._cover).take(self._cover.columns_of(labels))
        if cover.missed(choice.chosen) > self._spare:
            choice.fill(self._context, enough=self._spare)
        if cover.missed(chosen := choice.shed(self._spare).chosen) <= self._spare:
            self._standing.offer(cover.labels[chosen], cover.cost(chosen))

    def bound(self) -> Prices:
        """Each unit of money lowers the bound on the weight missed by at most its price."""
        budget, relaxation = min(self._standing.to_beat, self._everything), None
        for _ in range(_NEWTON_STEPS):
            relaxation = Relaxation(self._cover, budget, start=relaxation)
            prices = relaxation.run(_ROUNDS, math.inf, self._context)
            if not prices.level:
                budget /= 2
                continue
            shift = (prices.bound - self._spare) / prices.level
            least = budget + shift - 1e-12 * (budget + abs(shift))
            self._standing.prove(least)
            budget = float(np.clip(least, budget / 2, self._everything))
        return prices

    def search(self, prices: Prices) -> None:
        """With one budget, for twice as long each time, until that gains nothing."""
        standing, matrix = self._standing, self._cover.matrix
        budget = standing.bound + _OPTIMISM * (standing.value - standing.bound)
        most = self._most(budget, Standing(self._context, step=self._step))
        if not most.cover.matrix.entries:
            return
        prices = prices.of_columns(self._cover.columns_of(most.cover.labels))
        work, before = (
            min(_FIRST_WORK * matrix.n_rows * matrix.entries, _LONGEST_FIRST_WORK),
            math.inf,
        )
        while standing.value < before and not standing.closed and self._context.time_left():
            before = standing.value
            most.round(prices.usage)
            most.improve(work * self._tuning.search_effort, prices)
            work *= 2

    def settle(self) -> None:
        standing, spare = self._standing, self._spare
        # With weights that are not whole, SCIP can only prove that clearly too much is missed.
        margin = 0.0 if self._step else _MARGIN * float(self._cover.weights.sum())
        while not standing.closed:
            self._context.check_time()
            budget, unbeaten = min(standing.cheaper, self._everything), standing.to_beat
            inner = self._least_missed(budget, margin)
            if inner.bound > spare:
                standing.prove(unbeaten if standing.step or unbeaten == math.inf else budget)
                return
            if standing.to_beat == unbeaten:
                if inner.value > inner.aim or not margin:
                    return
                margin = 0.0

    def _least_missed(self, budget: float, margin: float) -> Standing:
        """Ends as soon as it is known whether that is within the margin of the spare weight."""
        aim = self._spare + margin
        inner = Standing(self._context, step=self._step, tolerance=lambda _: margin / 2, aim=aim)
        most = self._most(budget, inner)
        most.complete(most.cover.columns_of(self._standing.labels))
        if not inner.closed:
            most.solve()
        return inner

    def _most(self, budget: float, inner: Standing) -> Most:
        inner.on_choice = lambda labels, _: self.adjust(labels)
        return Most(self._cover, budget, inner, self._tuning)
