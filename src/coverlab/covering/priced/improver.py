"""Improves a choice one district at a time.

Row weighting needs all rows met at one moment, which gets rare with hundreds of columns. So it
gets a few dozen neighbours, and the rest stay. What is left to cover then has prices of its own,
which bring up columns that looked poor for the whole (Caprara, Fischetti and Toth, 1999).
"""

import math
from dataclasses import replace

import numpy as np

from coverlab.covering.choice import Choice
from coverlab.covering.cover import Cover
from coverlab.covering.matrix import Columns, Floats, Matrix
from coverlab.covering.priced.pricing import Pricing, core_of
from coverlab.covering.priced.walk import Walk
from coverlab.covering.question import Question
from coverlab.covering.reductions import unimplied_rows
from coverlab.covering.relaxation import Prices

# Columns for each row: in the pool that districts draw on, and in one walk.
_POOL, _CORE = 40, 6
_FEWEST_FREED, _MOST_FREED = 30, 90
# A walk's steps for each freed column. They grow while districts gain nothing.
_FEWEST_STEPS, _MOST_STEPS, _GROWTH = 50.0, 1000.0, 1.0
_PRICINGS, _STEPS_TO_PRICE = 3, 200
_AFRESH = 0.5
_MOST_HOPS = 12
_OVERHEAD = 1e6


class Improver:
    """Each call goes on from where the last ended."""

    def __init__(self, question: Question) -> None:
        standing = question.standing
        self._question, self._standing, self._context = question, standing, standing.context
        self._random = np.random.default_rng(standing.context.seed)
        self._labels, self._cost = standing.labels, math.inf
        self._steps, self._credit, self._failures = _FEWEST_STEPS, 0.0, 0
        self._visits = np.zeros(0)  # by label, how often a column was freed

    def run(self, prices: Prices, work: float) -> None:
        standing, cover = self._standing, self._question.cover
        self._credit += work
        if standing.value == math.inf:
            self._find_any(cover, prices)
        if self._credit <= 0 or standing.value == math.inf:
            return
        if standing.value < self._cost or not np.isin(self._labels, cover.labels).all():
            self._labels, self._cost = standing.labels, standing.value
        if not len(self._visits):
            self._visits = np.zeros(cover.labels[-1] + 1)
        kept = core_of(cover, prices, _POOL)
        kept[cover.columns_of(self._labels)] = True
        pool, prices = cover.with_columns(kept), prices.of_columns(np.flatnonzero(kept))
        links = pool.with_columns(core_of(pool, prices, 0)).matrix
        while self._credit > 0 and not standing.closed and self._context.time_left():
            chosen = pool.columns_of(self._labels)
            count = int(self._random.integers(_FEWEST_FREED, _MOST_FREED))
            freed, fixed = np.split(self._by_nearness(pool, links, chosen, count), [count])
            self._visits[pool.labels[freed]] += 1
            found = self._replace(pool, prices, freed, fixed)
            self._labels = np.append(pool.labels[fixed], found)
            before, self._cost = self._cost, pool.cost(pool.columns_of(self._labels))
            if self._cost < standing.value:
                self._question.offer(cover.columns_of(self._labels))
            if self._cost >= before:
                growth = 1 + _GROWTH * len(freed) / len(chosen)
                self._steps = min(self._steps * growth, _MOST_STEPS)
            self._credit -= _OVERHEAD + 5 * len(pool.matrix.runs) + 50 * pool.matrix.n_rows

    def _find_any(self, cover: Cover, prices: Prices) -> None:
        """Where groups or limits stop greedy, walks without a budget, on ever more columns."""
        kept = core_of(cover, prices, _CORE << min(self._failures, 20))
        core, usage = cover.with_columns(kept), prices.usage[kept]
        used = np.argsort(-usage, kind="stable")[: np.count_nonzero(usage > 0.3)]
        start = Choice(core).take(used).fill(self._context).chosen
        walk = Walk(core, prices.rows, np.full(len(usage), core.room), start, self._seed())
        found = walk.find(math.inf, self._credit, self._context)
        self._credit -= walk.work
        self._failures += 1
        if found is not None:
            self._question.offer(cover.columns_of(core.labels[found]))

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

    def _replace(self, pool: Cover, prices: Prices, freed: Columns, fixed: Columns) -> Columns:
        """The labels of columns that do the job of the freed ones, for no more."""
        part, prices, rooms = _left_by(fixed, pool, prices, freed)
        labels = pool.labels[freed]
        if not part.matrix.n_rows:
            return labels[:0]
        priced = len(fixed) and self._steps >= _STEPS_TO_PRICE
        if priced:
            pricing = Pricing(part)
            for _ in range(_PRICINGS):
                pricing.step(self._context)
            prices = pricing.best
            self._credit -= pricing.work
        kept = core_of(part, prices, int(self._random.integers(_CORE - 2, 2 * _CORE)))
        kept[part.columns_of(labels)] = True
        part = part.with_columns(kept)
        rows = unimplied_rows(part, self._context)
        part = part.with_rows(rows)
        afresh = bool(priced and self._random.random() < _AFRESH)
        found = self._walk(part, prices.rows[rows], rooms, part.columns_of(labels), afresh)
        return part.labels[found]

    def _walk(
        self, part: Cover, prices: Floats, rooms: Columns, best: Columns, afresh: bool
    ) -> Columns:
        """A cheaper choice, or else another of the same cost, so that the search keeps moving."""
        matrix, standing, cost = part.matrix, self._standing, part.cost(best)
        walk = Walk(part, prices, rooms[part.groups], best[:0] if afresh else best, self._seed())
        step = matrix.entries**2 / (matrix.n_rows * matrix.n_columns) + 5 * len(best)
        work, least_gain = self._steps * len(best) * step, standing.to_beat - standing.cheaper
        enough = cost - (self._cost - standing.bound)
        budget = cost if afresh else cost - least_gain
        while (found := walk.find(budget, work, self._context)) is not None:
            if part.cost(found) <= cost:
                best, cost = found, part.cost(found)
            if cost <= enough:
                break
            budget = cost - max(least_gain, 1e-12 * cost)
        else:
            found = walk.find(cost, 1.25 * work, self._context)
            best = found if found is not None and part.cost(found) <= cost else best
        self._credit -= walk.work + 20 * matrix.entries
        return best

    def _seed(self) -> int:
        return int(self._random.integers(2**31))


def _left_by(
    fixed: Columns, cover: Cover, prices: Prices, freed: Columns
) -> tuple[Cover, Prices, Columns]:
    """What the fixed columns leave to be covered, its prices, and the room left in each group."""
    lacks, limits = cover.needs - cover.matrix.levels(fixed), cover.quotas_left(fixed)
    rooms = cover.room - np.bincount(cover.groups[fixed], minlength=cover.groups.max() + 1)
    kept = cover.matrix.column_sums(np.maximum(lacks, 0)) > 0
    kept &= (rooms[cover.groups] > 0) & (limits[cover.kinds] > 0)
    kept[fixed], kept[freed] = False, True
    part = replace(cover, needs=lacks, limits=limits).with_columns(kept).with_rows(lacks > 0)
    prices = replace(prices.of_columns(np.flatnonzero(kept)), rows=prices.rows[lacks > 0])
    return part, prices, rooms
