"""Large neighbourhood search: frees some neighbouring columns, and covers their rows anew.

Row weighting needs all rows met at one moment, which gets rare with hundreds of columns. So it
gets a subproblem of up to a hundred or so, and the rest stay. A subproblem's choice may change for
the same cost, and after a long time without a gain, for more. Where greedy finds no choice to
start from, row weighting first seeks any at all.
"""

import math
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.matrix import Columns, Matrix
from coverlab.coverage.engine.reductions import unimplied_rows
from coverlab.coverage.engine.relaxation import Prices, Relaxation
from coverlab.coverage.engine.row_weighting.priced import PricedWeighting
from coverlab.coverage.engine.search import Search
from coverlab.coverage.engine.weighted.pricing import Pricing, core_of
from coverlab.coverage.engine.weighted.tree import Tree

# Columns for each row: in the pool that subproblems draw on, and in one walk of row weighting.
_FIRST_POOL, _POOL, _CORES = 8, 30, (1, 2, 2, 3, 3, 4, 5, 10)
# The usual size of a subproblem lies between these, and holds a gap of so many columns.
_FEWEST_FREED, _MOST_FREED, _GAP_IN_COLUMNS = 28, 80, 2.5
_LARGE_ANYWAY = 0.15
# An easy problem is soonest solved as a whole, so the first few calls begin with that.
_MOST_AT_ONCE, _TRIES_AT_ONCE = 250, 4
# A walk's steps for each freed column. They grow while subproblems gain nothing.
_FEWEST_STEPS, _STEPS_TO_PRICE, _MOST_STEPS = 50.0, 200.0, 500.0
_AFRESH = 0.5  # the share of priced subproblems whose walk starts from nothing
_STALE_SWEEPS = 10  # of the whole choice, after which a subproblem may get dearer
_MOST_HOPS = 12
_PRICINGS = 4
_SUBPROBLEM_OVERHEAD = 1e6
# Without any choice: the columns for each row at first, and how many rows are tried for a conflict.
_FIRST_CORE = 8
_SUSPECTS = (2, 6, 20, 60, 200)


class _Subproblem:
    """What is left to cover once some columns are fixed.

    It has prices of its own, which bring up columns that looked poor for the whole (Caprara,
    Fischetti and Toth, 1999). `labels` is its choice, at first the freed columns. `work` is what it
    has done so far.
    """

    _walk: PricedWeighting

    def __init__(self, whole: Cover, prices: Prices, freed: Columns, fixed: Columns) -> None:
        lacks, limits = whole.needs - whole.matrix.levels(fixed), whole.quotas_left(fixed)
        taken = np.bincount(whole.groups[fixed], minlength=whole.groups.max() + 1)
        self._rooms = whole.room - taken
        kept = whole.matrix.column_sums(np.maximum(lacks, 0)) > 0
        kept &= (self._rooms[whole.groups] > 0) & (limits[whole.kinds] > 0)
        kept[fixed], kept[freed] = False, True
        cover = replace(whole, needs=lacks, limits=limits).with_columns(kept)
        self._cover = cover.with_rows(lacks > 0)
        self._prices = replace(prices.of_columns(np.flatnonzero(kept)), rows=prices.rows[lacks > 0])
        self.labels, self.cost = whole.labels[freed], whole.cost(freed)
        self.work = _SUBPROBLEM_OVERHEAD + 5 * len(whole.matrix.runs) + 50 * whole.matrix.n_rows

    @property
    def needless(self) -> bool:
        """Whether the fixed columns meet every row by themselves."""
        return not self._cover.matrix.n_rows

    def price(self, context: Context) -> float:
        """Returns a bound on its cost."""
        pricing = Pricing(self._cover)
        for _ in range(_PRICINGS):
            pricing.step(context)
        self._prices = pricing.best
        self.work += pricing.work
        return pricing.best.bound

    def begin(self, per_row: int, seed: int, context: Context, *, afresh: bool) -> None:
        """Sets up a walk on a core of the columns, from the present choice or from nothing."""
        kept = core_of(self._cover, self._prices, per_row)
        kept[self._cover.columns_of(self.labels)] = True
        core = self._cover.with_columns(kept)
        rows = unimplied_rows(core, context)
        self._cover = core = core.with_rows(rows)
        start = core.columns_of(self.labels[:0] if afresh else self.labels)
        self._walk = PricedWeighting(
            core, self._prices.rows[rows], self._rooms[core.groups], start, seed
        )
        self.work += 20 * core.matrix.entries

    def find(self, budget: float, steps: float, context: Context) -> bool:
        """Takes a choice within the budget, if the walk gets to one by so many steps a column."""
        matrix, count, before = self._cover.matrix, len(self.labels), self._walk.work
        step = matrix.entries**2 / (matrix.n_rows * matrix.n_columns) + 5 * count
        found = self._walk.find(budget, steps * count * step, context)
        self.work += self._walk.work - before
        if found is None or self._cover.cost(found) > budget * (1 + 1e-13):
            return False
        self.labels, self.cost = self._cover.labels[found], self._cover.cost(found)
        return True


class NeighbourhoodSearch:
    """Each call goes on from where the last ended."""

    def __init__(self, search: Search) -> None:
        incumbent = search.incumbent
        self._search, self._incumbent, self._context = search, incumbent, incumbent.context
        self._random = np.random.default_rng(incumbent.context.seed)
        self._labels, self._cost, self._best_known = incumbent.labels, math.inf, math.inf
        self._steps, self._credit, self._stale = _FEWEST_STEPS, 0.0, 0.0
        self._calls = self._failures = 0
        # By label, how often a column was freed.
        self._visits = np.zeros(search.cover.labels.max(initial=0) + 1)

    def run(self, prices: Prices, work: float) -> None:
        incumbent, cover = self._incumbent, self._search.cover
        if incumbent.value == math.inf:
            _seek_any(self._search, prices, work, self._failures)
            self._failures += 1
        if incumbent.value == math.inf:
            return
        self._credit += work
        if self._credit <= 0 or incumbent.closed:
            return
        if incumbent.value < self._best_known or not np.isin(self._labels, cover.labels).all():
            self._labels, self._cost = incumbent.labels, incumbent.value
        small = len(self._labels) <= _MOST_AT_ONCE
        kept = core_of(cover, prices, _POOL if small or self._patient else _FIRST_POOL)
        kept[cover.columns_of(self._labels)] = kept[self._search.best] = True
        pool, prices = cover.with_columns(kept), prices.of_columns(np.flatnonzero(kept))
        links = pool.with_columns(core_of(pool, prices, 0)).matrix
        self._calls += 1
        if small and self._calls <= _TRIES_AT_ONCE:
            self._visit(pool, prices, links, len(self._labels))
        while self._credit > 0 and not incumbent.closed and self._context.time_left():
            self._visit(pool, prices, links, self._size(prices))
        self._best_known = incumbent.value

    @property
    def _patient(self) -> bool:
        """Whether the quick gains are over, so that a subproblem is worth pricing."""
        return self._steps >= _STEPS_TO_PRICE

    def _size(self, prices: Prices) -> int:
        """The wider the gap, the harder it is to cover a subproblem of one size well."""
        gap, size = 1 - prices.bound / max(self._cost, 1e-300), float(_MOST_FREED)
        if self._patient and self._random.random() > _LARGE_ANYWAY:
            size = min(max(_GAP_IN_COLUMNS / max(gap, 1e-9), _FEWEST_FREED), size)
        return int(size * self._random.uniform(0.5, 1.5))

    def _visit(self, pool: Cover, prices: Prices, links: Matrix, count: int) -> None:
        stuck = self._stale > _STALE_SWEEPS
        chosen, before = pool.columns_of(self._labels), self._cost
        freed, fixed = np.split(self._by_nearness(pool, links, chosen, count), [count])
        self._visits[pool.labels[freed]] += 1
        subproblem = _Subproblem(pool, prices, freed, fixed)
        self._labels = pool.labels[fixed]
        if not subproblem.needless:
            self._solve(subproblem, whole=not len(fixed), stuck=stuck)
            self._labels = np.append(self._labels, subproblem.labels)
        self._credit -= subproblem.work
        self._cost = pool.cost(pool.columns_of(self._labels))
        if self._cost < self._incumbent.value:
            self._search.offer(self._search.cover.columns_of(self._labels))
        share = len(freed) / max(len(chosen), 1)
        self._stale = 0 if stuck or self._cost < before else self._stale + share
        if self._cost >= before:
            self._steps = min(self._steps * (1 + share), _MOST_STEPS)

    def _solve(self, subproblem: _Subproblem, *, whole: bool, stuck: bool) -> None:
        incumbent, context, steps, random = (
            self._incumbent,
            self._context,
            self._steps,
            self._random,
        )
        least, patient = subproblem.cost - (self._cost - incumbent.bound), self._patient
        if patient and not whole:
            least = max(least, subproblem.price(context))
        gain = max(incumbent.to_beat - incumbent.cheaper, 1e-12 * subproblem.cost, 1e-300)
        # Where nothing can be gained, another choice of the same cost may still help a neighbour.
        hopeless = subproblem.cost - gain < least
        afresh = stuck or (patient and (hopeless or random.random() < _AFRESH))
        per_row = int(random.choice(_CORES))
        subproblem.begin(per_row, int(random.integers(2**31)), context, afresh=afresh)
        if afresh and not subproblem.find(math.inf if stuck else subproblem.cost, steps, context):
            return
        while subproblem.cost - gain >= least:
            if not subproblem.find(subproblem.cost - gain, steps, context):
                subproblem.find(subproblem.cost, 1.25 * steps, context)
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


def _seek_any(search: Search, prices: Prices, work: float, failures: int) -> None:
    """Finds any choice where groups or limits stop greedy, or proves that there is none.

    It walks without a budget, on twice the columns after each failure.
    """
    cover, context = search.cover, search.context
    kept = core_of(cover, prices, _FIRST_CORE << min(failures, 20))
    core, usage = cover.with_columns(kept), prices.usage[kept]
    used = np.argsort(-usage, kind="stable")[: np.count_nonzero(usage > 0.3)]
    start = Greedy(core).take(used).fill(context).chosen
    walk = PricedWeighting(
        core, prices.rows, np.full(len(usage), core.room), start, context.seed + failures
    )
    if (found := walk.find(np.inf, work, context)) is not None:
        search.offer(cover.columns_of(core.labels[found]))
        return
    # The cause is mostly a few rows that compete for one group, and those have grown heaviest.
    suspects = np.argsort(-walk.rises, kind="stable")
    if any(_conflict(cover, suspects[:count], work / 10, context) for count in _SUSPECTS):
        search.incumbent.prove(np.inf)


def _conflict(cover: Cover, rows: Columns, work: float, context: Context) -> bool:
    """Whether so much work shows that no choice meets these rows."""
    if not context.time_left():
        return False
    part = cover.with_rows(np.isin(np.arange(cover.matrix.n_rows), rows))
    part = part.with_columns(part.matrix.column_sizes > 0)
    part = replace(part, costs=np.ones(len(part.costs)))
    tree = Tree(part, Relaxation(part).best, fixing=False)
    # A choice without needless columns has no more of them than the rows need in all.
    return tree.find(part.needs.sum(), work, context) is None and tree.exhausted
