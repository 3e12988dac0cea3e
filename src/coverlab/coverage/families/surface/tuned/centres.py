"""The p-centre problem: can k sensors have every reachable target within a radius?

Only a pool of the targets is asked about. A pool that cannot be covered settles the question, and
its linear relaxation often shows that early. A placement that covers the pool but misses other
targets adds some of them to it.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from coverlab.coverage.engine.every_row import cover_every_row
from coverlab.coverage.engine.exchange import Exchange
from coverlab.coverage.engine.matrix import Columns, Mask
from coverlab.coverage.engine.reductions import undominated_columns
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.surface.tuned.reach import Reach

_LONGEST_STEP, _SHORTEST_STEP = 0.1, 5e-4
# One search gets rows × entries of work, within these limits.
_LEAST_WORK, _MOST_WORK = 1e6, 3e8
_CORE_SITES = 6000
# The first bound is due when so short a step fails, or the pool has grown so large.
_BOUNDING_STEP, _BOUNDING_POOL = 0.04, 2000
_FAIR_BOUND = 0.94
_BOUND_PRECISION, _BOUND_TRIALS, _BOUND_ROUNDS = 0.002, 5, 10


class Centres:
    gaps = (0.0,)

    def __init__(self, reach: Reach, tuning: Tuning) -> None:
        self._reach, self._tuning, self._context = reach, tuning, reach.context
        self._pool = np.zeros(len(reach.targets), dtype=bool)
        self._pool[0] = True
        self._random = np.random.default_rng(reach.context.seed)
        self._step = _LONGEST_STEP
        self._begun = self._bounded = self._bounded_by_all = False
        self._tree = KDTree(reach.sites) if len(reach.sites) > _CORE_SITES else None

    def descend(self) -> None:
        """Lowers the best radius as far as local search soon can, by ever smaller steps."""
        reach, first, self._begun = self._reach, not self._begun, True
        if first:
            self._spread()
        while self._tuning.search_effort and not self._context.closed():
            trial = reach.below(self._step)
            if trial >= reach.lower and self._search(trial, reach.best):
                self._step = min(1.3 * self._step, _LONGEST_STEP)
            elif self._step:
                if self._step < _BOUNDING_STEP:
                    self._bound_early()
                self._step = self._step / 3 if self._step > _SHORTEST_STEP else 0
            else:
                break
        if first:
            self._bound()

    def settle(self, trial: float) -> bool:
        """Whether some placement has a radius of `trial` or less. It becomes the best."""
        reach = self._reach
        while not self._context.closed():
            standing = Standing(self._context, aim=reach.budget)
            cover_every_row(reach.cover(trial, self._pool), standing, self._tuning, reach.best)
            if not standing.reached():
                return False
            if self._accepts(standing.labels, trial) or self._search(trial, standing.labels):
                break
        return True

    def _spread(self) -> None:
        """Adds the site nearest to the farthest target, until the budget is spent."""
        reach = self._reach
        sites, distances = reach.best.tolist(), reach.nearest(reach.best)[0]
        while len(sites) < reach.budget and self._context.time_left():
            farthest = int(distances.argmax())
            self._pool[farthest] = True
            sites.append(int(((reach.sites - reach.targets[farthest]) ** 2).sum(axis=1).argmin()))
            distances = np.minimum(distances, reach.nearest(np.array(sites[-1:]))[0])
        reach.offer(np.array(sites), distances)

    def _accepts(self, sites: Columns, trial: float) -> bool:
        """Whether the sites cover all. If not, each one's farthest missed target joins the pool."""
        distances, owners = self._reach.nearest(sites)
        if self._reach.offer(sites, distances) <= trial:
            return True
        missed = self._reach.missed(sites, distances, trial)
        missed = missed[np.argsort(-distances[missed], kind="stable")]
        _, firsts = np.unique(owners[missed], return_index=True)
        self._pool[missed[firsts]] = True
        if self._pool.mean() > 0.5:
            self._pool[:] = True
        self._context.count(cuts=len(firsts))
        return False

    def _search(self, trial: float, sites: Columns) -> bool:
        while self._tuning.search_effort and not self._context.closed():
            self._context.check_time()
            if self._pool.sum() > max(_BOUNDING_POOL, 25 * self._reach.budget):
                self._bound_early()
            cover = self._reach.cover(trial, self._pool, self._core(sites))
            if self._tuning.reductions:
                protected = np.isin(cover.labels, sites)
                cover = cover.with_columns(undominated_columns(cover, protected, self._context))
            work = np.clip(cover.matrix.n_rows * cover.matrix.entries, _LEAST_WORK, _MOST_WORK)
            search = Exchange(cover, cover.columns_of(sites))
            found = search.find(
                self._reach.budget, work * self._tuning.search_effort, self._context
            )
            if found is None:
                break
            if self._accepts(sites := cover.labels[found], trial):
                return True
        return False

    def _core(self, sites: Columns) -> Columns | None:
        """Where the sites are very many: those around the given ones, and a sample of the rest."""
        if self._tree is None:
            return None
        near = self._tree.query(self._reach.sites[sites], _CORE_SITES // 2 // len(sites) + 2)[1]
        sample = self._random.choice(self._tree.n, _CORE_SITES // 2, replace=False)
        return np.unique(np.concatenate([sites, near.ravel(), sample]))

    def _bound_early(self) -> None:
        if not self._bounded:
            self._bounded = True
            self._bound()

    def _bound(self) -> None:
        """From the pool, and if that falls well short, once from all targets."""
        reach = self._reach
        if not self._bounded_by_all:
            _rule_out_radii(reach, self._pool)
            self._bounded_by_all = bool(self._pool.all())
        if not self._bounded_by_all and reach.lower < _FAIR_BOUND * reach.upper:
            _rule_out_radii(reach, None)
            self._bounded_by_all = True


def _rule_out_radii(reach: Reach, rows: Mask | None) -> None:
    """Seeks the largest radius at which the linear relaxation needs more than the budget."""
    context, relaxation, failed = reach.context, None, reach.upper
    trial = max(reach.below(0.07), (3 * reach.lower + failed) / 4)
    for _ in range(_BOUND_TRIALS):
        if context.closed() or trial <= reach.lower * (1 + _BOUND_PRECISION):
            return
        context.check_time()
        relaxation, needed = Relaxation(reach.cover(trial, rows), start=relaxation), 0.0
        for _ in range(_BOUND_ROUNDS):
            before, needed = needed, relaxation.run(1, math.inf, context).bound
            if needed > reach.budget:
                reach.rule_out(trial)
            worthwhile = max(_BOUND_PRECISION / 2 * needed, abs(needed - reach.budget) / 10)
            if before and needed - before < worthwhile:
                break
        failed = failed if needed > reach.budget else trial
        # On a surface, the sensors needed go with the inverse square of the radius.
        guess = trial * math.sqrt(max(needed, 0) / reach.budget) * (1 - _BOUND_PRECISION)
        trial = guess if reach.lower < guess < failed else (reach.lower + failed) / 2
        if reach.lower * (1 - _BOUND_PRECISION) < guess <= reach.lower:
            return
