"""Maximal covering: the most weight that a budget can meet, as the least weight missed.

    minimise Σ wᵢθᵢ  with  Σⱼ aᵢⱼxⱼ + needᵢ·θᵢ ≥ needᵢ,  the budget and the groups.

The entries aᵢⱼ are 1. A family whose entries mean something else extends `MaxCoverSearch`.
"""

from dataclasses import replace
from types import MappingProxyType

import numpy as np
from scipy import sparse

from coverlab.coverage.engine import dense, weighted
from coverlab.coverage.engine.branch_and_bound import narrow_and_branch
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.evolution import Evolution
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats, Mask
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.reductions import cap_weights, reduce_for_max_cover
from coverlab.coverage.engine.relaxation import Prices, probe
from coverlab.coverage.engine.row_weighting.exchange import Exchange
from coverlab.coverage.engine.search import Search, group_rows
from coverlab.coverage.engine.set_cover import SetCoverSearch
from coverlab.coverage.engine.weighted.neighbourhoods import NeighbourhoodSearch
from coverlab.coverage.engine.weighted.pricing import Pricing
from coverlab.mip import Program, Rows
from coverlab.mip.lazy import Separate
from coverlab.numerics.units import Resolution

# Annealing lists its moves beforehand. That takes memory by the entries, and Σ (row size)² steps.
_CORE_ENTRIES, _CORE_PAIRS = 6e6, 1e9
_WORTH_RESTARTING = 0.6
_SLOW_TO_REDUCE = 5e6
_PRICING_SHARE = 0.1


def solve_max_cover(cover: Cover, budget: float, incumbent: Incumbent, tuning: Tuning) -> None:
    """Closes the incumbent, whose values are weights missed, unless a limit ends the method."""
    MaxCoverSearch(cover, budget, incumbent, tuning).solve()


class MaxCoverSearch(Search):
    budget: float
    scip_settings = MappingProxyType({"lp/initalgorithm": "p", "lp/pricing": "q"})

    def __init__(self, cover: Cover, budget: float, incumbent: Incumbent, tuning: Tuning) -> None:
        # Without knapsack cuts, the relaxation spends what is left over on a part of a column.
        if tuning.cuts is None and ((cover.costs != 1).any() or (cover.needs > 1).any()):
            tuning = replace(tuning, cuts=True)
        super().__init__(cover.with_columns(cover.costs <= budget), incumbent, tuning)
        self.budget = budget
        self._evolution: Evolution | None = None
        self._evolving = 0

    def solve(self) -> None:
        if self.cover.matrix.entries > _SLOW_TO_REDUCE:  # so that a short limit leaves an answer
            self.offer(Greedy(self.cover, self.budget).fill(self.context).chosen)
        self.reduce()
        self.complete(self.best)
        if self.incumbent.closed:
            return
        if dense.suits(self.cover, self.budget, self.incumbent):
            dense.solve(self, self.budget)
        else:
            narrow_and_branch(self)

    @property
    def amounts(self) -> Floats:
        return self.cover.weights

    def reduce(self) -> None:
        cover = cap_weights(self.cover.with_rows(self.cover.weights > 0), self.incumbent.value)
        if self.tuning.reductions:
            cover = reduce_for_max_cover(cover, self.context, self.incumbent.labels)
        self.cover = cover
        self.incumbent.prove(cover.lost + float(cover.weights @ (cover.matrix.row_sizes == 0)))

    def offer(self, chosen: Columns) -> None:
        if self.cover.cost(chosen) <= self.budget and self.cover.fits_groups(chosen):
            self.incumbent.offer(self.cover.labels[chosen], self.missed(chosen))

    def missed(self, chosen: Columns) -> float:
        return self.cover.missed(chosen)

    def complete(self, start: Columns) -> None:
        choice = Greedy(self.cover, self.budget).take(start).fill(self.context)
        self.offer(choice.chosen)
        if self.tuning.search_effort and not self.incumbent.closed:
            self.offer(choice.swap(self.context).chosen)

    def improve(self, work: float, prices: Prices) -> None:
        width, before = len(self.cover.labels), self.incumbent.value
        if self._nearly_meets_all(prices):
            work /= 2
            exchange = Exchange(self.cover, self.best)
            found = exchange.find(self.budget, work, self.context)
            self.offer(exchange.closest if found is None else found)
        if self._evolution is None or width < _WORTH_RESTARTING * self._evolving:
            kept = self._core(prices)
            core = self.cover.with_columns(kept)
            if work < 0.1 * _pairs(core):
                return
            self._evolution = Evolution(core, self.budget, prices.usage[kept], self.incumbent)
            self._evolving = width
        self._evolution.run(work)
        if self.incumbent.value < before:
            self.complete(self.best)

    def viable(self, prices: Prices) -> Mask:
        return probe(self.cover, self.budget, prices, self.incumbent)

    def program(self, factor: float = 1.0) -> Program:
        cover, width = self.cover, len(self.cover.labels)
        meeting = sparse.hstack([cover.matrix.to_scipy(), sparse.diags_array(cover.needs)], "csr")
        meeting.data = np.maximum(meeting.data, 2e-9)  # the solver reads less as zero
        if (cover.costs == 1).all():
            spending = Rows(cover.costs[None], upper=np.floor(self.budget))
        else:
            unit = 2.0 ** np.frexp(cover.costs.max())[1]  # a power of two rounds nothing
            spending = Rows(cover.costs[None] / unit, upper=self.budget / unit)
        return Program(
            "min",
            np.concatenate([np.zeros(width), cover.weights * factor]),
            [spending, group_rows(cover), Rows(meeting, lower=cover.needs)],
            integer=np.concatenate([np.ones(width), cover.needs > 1]),
            offset=cover.lost * factor,
        )

    def lazy_rows(self) -> Separate | None:
        return None if (self.cover.costs == 1).all() else self._refuse_overspending

    def _nearly_meets_all(self, prices: Prices) -> bool:
        """Row weighting is better than annealing at the last few rows."""
        cover, best = self.cover, self.best
        possible = cover.plain and prices.bound <= cover.lost
        return (
            possible
            and cover.matrix.entries < _CORE_ENTRIES
            and cover.unmet(best).sum() <= len(best) / 5
        )

    def _refuse_overspending(self, values: Floats, integral: bool) -> Rows | None:
        """Within its tolerance a solver may go a little over the budget."""
        taken = values[: len(self.cover.labels)] > 0.5
        fits = self.cover.cost(np.flatnonzero(taken)) <= self.budget
        return None if fits else Rows(taken[None], upper=taken.sum() - 1)

    def _core(self, prices: Prices) -> Mask:
        """As many columns as the search can take, drawn with a leaning to low reduced costs."""
        cover, ranks = self.cover, np.argsort(np.argsort(prices.floors, kind="stable"))
        share = min(_CORE_ENTRIES / cover.matrix.entries, (_CORE_PAIRS / _pairs(cover)) ** 0.5, 1)
        draws = np.random.default_rng(self.context.seed).random(len(ranks))
        keys = draws * (ranks + len(ranks) / 10)
        keys[self.best] = 0
        return keys <= np.quantile(keys, share)


def _pairs(cover: Cover) -> float:
    return float((cover.matrix.row_sizes**2.0).sum())


class BudgetSearch(MaxCoverSearch):
    """For a budget that may be enough for every row.

    Annealing is poor at the last few rows. So while the bound allows it, half of the search goes to
    the cheapest choice that meets them all.
    """

    _full_cover: "_FullCover | None" = None

    def improve(self, work: float, prices: Prices) -> None:
        cover = self.cover
        possible = prices.bound <= cover.lost and (cover.matrix.row_sizes >= cover.needs).all()
        if possible and weighted.suits(cover):
            self._full_cover = self._full_cover or _FullCover(self)
            work -= self._full_cover.run(work / 2)
        if not self.incumbent.closed:
            super().improve(work, prices)


class _FullCover:
    """Seeks a choice that meets every row, and passes it on if the budget pays for it."""

    def __init__(self, outer: MaxCoverSearch) -> None:
        self._outer, self._lost = outer, outer.cover.lost
        step = Resolution.of(outer.cover.costs).step
        self._incumbent = Incumbent(outer.context, self._found, step=step)
        inner = SetCoverSearch(outer.cover, self._incumbent, outer.tuning, outer.incumbent.labels)
        inner.complete(inner.start)
        self._pricing, self._local_search = Pricing(inner.cover), NeighbourhoodSearch(inner)

    def run(self, work: float) -> float:
        """Returns the work done: none, once the budget is known to be too small."""
        if self._incumbent.bound > self._outer.budget or self._outer.incumbent.closed:
            return 0.0
        self._local_search.run(self._pricing.climb(self._incumbent, _PRICING_SHARE * work), work)
        return work

    def _found(self, labels: Columns, cost: float) -> None:
        if cost <= self._outer.budget:
            self._outer.incumbent.offer(labels, self._lost)
