"""Improves a choice one district at a time.

Row weighting needs all rows met at one moment, which gets rare with hundreds of columns. So it
gets up to a hundred or so neighbours, and the rest stay. A district may change for the same cost,
and after a long time without a gain, for more.
"""

import math

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Matrix
from coverlab.coverage.engine.priced.district import District
from coverlab.coverage.engine.priced.first_choice import seek_any
from coverlab.coverage.engine.priced.pricing import core_of
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.relaxation import Prices

# Columns for each row: in the pool that districts draw on, and in one walk.
_FIRST_POOL, _POOL, _CORES = 8, 30, (1, 2, 2, 3, 3, 4, 5, 10)
# The usual size of a district lies between these, and holds a gap of so many columns.
_FEWEST_FREED, _MOST_FREED, _GAP_IN_COLUMNS = 28, 80, 2.5
_LARGE_ANYWAY = 0.15
# An easy problem is soonest solved as a whole, so the first few calls begin with that.
_MOST_AT_ONCE, _TRIES_AT_ONCE = 250, 4
# A walk's steps for each freed column. They grow while districts gain nothing.
_FEWEST_STEPS, _STEPS_TO_PRICE, _MOST_STEPS = 50.0, 200.0, 500.0
_AFRESH = 0.5  # the share of priced districts whose walk starts from nothing
_STALE_SWEEPS = 10  # of the whole choice, after which a district may get dearer
_MOST_HOPS = 12


class Improver:
    """Each call goes on from where the last ended."""

    def __init__(self, question: Question) -> None:
        standing = question.standing
        self._question, self._standing, self._context = question, standing, standing.context
        self._random = np.random.default_rng(standing.context.seed)
        self._labels, self._cost, self._best_known = standing.labels, math.inf, math.inf
        self._steps, self._credit, self._stale = _FEWEST_STEPS, 0.0, 0.0
        self._calls = self._failures = 0
        # By label, how often a column was freed.
        self._visits = np.zeros(question.cover.labels.max(initial=0) + 1)

    def run(self, prices: Prices, work: float) -> None:
        standing, cover = self._standing, self._question.cover
        if standing.value == math.inf:
            seek_any(self._question, prices, work, self._failures)
            self._failures += 1
        if standing.value == math.inf:
            return
        self._credit += work
        if self._credit <= 0 or standing.closed:
            return
        if standing.value < self._best_known or not np.isin(self._labels, cover.labels).all():
            self._labels, self._cost = standing.labels, standing.value
        small = len(self._labels) <= _MOST_AT_ONCE
        kept = core_of(cover, prices, _POOL if small or self._patient else _FIRST_POOL)
        kept[cover.columns_of(self._labels)] = kept[self._question.best] = True
        pool, prices = cover.with_columns(kept), prices.of_columns(np.flatnonzero(kept))
        links = pool.with_columns(core_of(pool, prices, 0)).matrix
        self._calls += 1
        if small and self._calls <= _TRIES_AT_ONCE:
            self._visit(pool, prices, links, len(self._labels))
        while self._credit > 0 and not standing.closed and self._context.time_left():
            self._visit(pool, prices, links, self._size(prices))
        self._best_known = standing.value

    @property
    def _patient(self) -> bool:
        """Whether the quick gains are over, so that a district is worth pricing."""
        return self._steps >= _STEPS_TO_PRICE

    def _size(self, prices: Prices) -> int:
        """The wider the gap, the harder it is to cover a district of one size well."""
        gap, size = 1 - prices.bound / max(self._cost, 1e-300), float(_MOST_FREED)
        if self._patient and self._random.random() > _LARGE_ANYWAY:
            size = min(max(_GAP_IN_COLUMNS / max(gap, 1e-9), _FEWEST_FREED), size)
        return int(size * self._random.uniform(0.5, 1.5))

    def _visit(self, pool: Cover, prices: Prices, links: Matrix, count: int) -> None:
        stuck = self._stale > _STALE_SWEEPS
        chosen, before = pool.columns_of(self._labels), self._cost
        freed, fixed = np.split(self._by_nearness(pool, links, chosen, count), [count])
        self._visits[pool.labels[freed]] += 1
        district = District(pool, prices, freed, fixed)
        self._labels = pool.labels[fixed]
        if not district.needless:
            self._search(district, whole=not len(fixed), stuck=stuck)
            self._labels = np.append(self._labels, district.labels)
        self._credit -= district.work
        self._cost = pool.cost(pool.columns_of(self._labels))
        if self._cost < self._standing.value:
            self._question.offer(self._question.cover.columns_of(self._labels))
        share = len(freed) / max(len(chosen), 1)
        self._stale = 0 if stuck or self._cost < before else self._stale + share
        if self._cost >= before:
            self._steps = min(self._steps * (1 + share), _MOST_STEPS)

    def _search(self, district: District, *, whole: bool, stuck: bool) -> None:
        standing, context, steps, random = self._standing, self._context, self._steps, self._random
        least, patient = district.cost - (self._cost - standing.bound), self._patient
        if patient and not whole:
            least = max(least, district.price(context))
        gain = max(standing.to_beat - standing.cheaper, 1e-12 * district.cost, 1e-300)
        # Where nothing can be gained, another choice of the same cost may still help a neighbour.
        hopeless = district.cost - gain < least
        afresh = stuck or (patient and (hopeless or random.random() < _AFRESH))
        per_row = int(random.choice(_CORES))
        district.begin(per_row, self._seed(), context, afresh=afresh)
        if afresh and not district.find(math.inf if stuck else district.cost, steps, context):
            return
        while district.cost - gain >= least:
            if not district.find(district.cost - gain, steps, context):
                district.find(district.cost, 1.25 * steps, context)
                return

    def _by_nearness(self, pool: Cover, links: Matrix, chosen: Columns, count: int) -> Columns:
        """The choice, ordered by how much heat spreads to each from one that was seldom freed."""
        if count >= len(chosen):
            return chosen
        own, random = pool.matrix.with_columns(chosen), self._random
        visits = self._visits[pool.labels[chosen]] + random.uniform(0, 2, len(chosen))
        heat = own.levels(np.array([visits.argmin()]))
        for _ in range(_MOST_HOPS):
            heat = links.column_sums(heat) / np.maximum(links.column_sizes, 1)
            heat = links.row_sums(heat) / np.maximum(links.row_sizes, 1)
            near = own.column_sums(heat) / np.maximum(own.column_sizes, 1)
            if np.count_nonzero(near > 1e-12) > min(2 * count, 0.9 * len(chosen)):
                break
        return chosen[np.argsort(-(near + 1e-12) * random.uniform(0.5, 1, len(chosen)))]

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
