"""The smallest radius, by heuristics from above and proofs from below.

Local search comes close to the optimum R. The exact search then asks only whether a radius somewhat
below R will do, which is cheap and gives a bound, and at last whether any below R will.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from coverlab.core.context import Context, Outcome
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats, Mask, Matrix
from coverlab.coverage.engine.max_cover import solve_max_cover
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.reductions import undominated_columns
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.row_weighting.exchange import Exchange
from coverlab.coverage.engine.set_cover import solve_set_cover
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.objectives import (
    ANY_RADIUS,
    at_sites,
    radius_of,
    share_out_of_reach,
)
from coverlab.coverage.geometry.neighbours import Neighbours, spatial_order

_BISECTION_PRECISION = 1e-3
_LONGEST_STEP, _SHORTEST_STEP = 0.1, 5e-4
# One search gets rows × entries of work, within these limits.
_LEAST_WORK, _MOST_WORK = 1e6, 3e8
_CORE_SITES = 6000
# The first bound is due when so short a step fails, or the pool has grown so large.
_BOUNDING_STEP, _BOUNDING_POOL = 0.04, 2000
_FAIR_BOUND = 0.94
_BOUND_PRECISION, _BOUND_TRIALS, _BOUND_ROUNDS = 0.002, 5, 10


def smallest_radius(instance: Instance, tuning: Tuning, context: Context) -> Outcome:
    problem = RadiusProblem(instance, context)
    whole = instance.required == len(problem.targets)
    search = _CentreSearch(problem, tuning) if whole else _ShareSearch(problem, tuning)
    start = _most_of(problem.cover(ANY_RADIUS), problem, problem.best)
    if problem.upper > ANY_RADIUS and not search.settle(ANY_RADIUS):
        return share_out_of_reach(instance, int(np.isfinite(problem.nearest(start)[0]).sum()))
    search.descend()
    for gap in search.gaps:
        while (
            not context.closed()
            and (trial := problem.below(max(gap, context.gap_limit))) >= problem.lower
        ):
            if search.settle(trial):
                search.descend()
            else:
                problem.rule_out(trial)
    return context.outcome()


class RadiusProblem:
    """Which sites have which targets within a radius, with no table of all distances.

    It holds the best placement too: `upper` is the radius of `best`, and none beats `lower`.
    `targets` are the reachable ones, neighbours together. On the globe, lengths here are chords.
    """

    def __init__(self, instance: Instance, context: Context) -> None:
        self.instance, self.context = instance, context
        self.sites, targets = instance.layout.sites.in_space(), instance.layout.targets.in_space()
        order = np.flatnonzero(instance.reachable)
        order = order[spatial_order(targets[order])]
        self.targets = targets[order]
        self._earth = instance.layout.sites.globe
        self._all = Neighbours(self.targets, self._earth)
        self.sight = (
            Matrix.of_masks(instance.visible.take(order, axis=1)) if instance.occlusion else None
        )
        self.budget = min(instance.budget, len(self.sites))
        self.best, self.upper = np.zeros(0, dtype=np.int64), math.inf
        self.lower = self._radius(np.arange(len(self.sites)))
        context.proved(self._length(self.lower))

    def nearest(self, sites: Columns) -> tuple[Floats, Columns]:
        """Each target's distance to the nearest of the sites in sight, and its place among them."""
        if self.sight is None:
            return self._all.nearest(self.sites[sites])
        seen = self.sight.with_columns(sites)
        return self._all.nearest(self.sites[sites], (seen.starts, seen.runs))

    def missed(self, sites: Columns, distances: Floats, radius: float) -> Columns:
        """The targets beyond the radius, given the distances from `nearest`."""
        self._all.sharpen(self.sites[sites], distances, radius)
        return np.flatnonzero(distances > radius)

    def cover(self, radius: float, rows: Mask | None = None, sites: Columns | None = None) -> Cover:
        """Of some targets and some sites, or all. Columns are labelled by their sites."""
        targets = self._all if rows is None else Neighbours(self.targets[rows], self._earth)
        labels = np.arange(len(self.sites)) if sites is None else sites
        matrix = Matrix(len(targets.points), *targets.within(self.sites[labels], radius))
        if sight := self.sight:
            sight = sight if sites is None else sight.with_columns(sites)
            matrix = matrix.common(sight if rows is None else sight.with_rows(rows))
        return replace(Cover.of(matrix, positions=self.sites), labels=labels)

    def offer(self, sites: Columns, distances: Floats | None = None) -> float:
        """The radius of a placement, which is reported if it is the best so far."""
        radius = self._radius(sites, distances)
        if radius < self.upper:
            self.upper, self.best = radius, np.unique(sites)
            self.context.found(self._length(radius), at_sites(sites))
        return radius

    def rule_out(self, radius: float) -> None:
        """Takes a proof that `radius` is too small."""
        self.lower = max(self.lower, math.nextafter(radius, math.inf))
        self.context.proved(self._length(self.lower))

    def below(self, share: float = 0.0) -> float:
        """A radius so much below the best, and in any case one that would be an improvement."""
        # A little longer, so that to rule it out closes a gap of that share despite rounding.
        radius = self._length(self.upper) * (1 - share) * (1 + 1e-14)
        if earth := self._earth:
            radius = float(earth.chord(radius)) if share else math.inf
        return min(radius, math.nextafter(self.upper, -math.inf))

    def _radius(self, sites: Columns, distances: Floats | None = None) -> float:
        distances = self.nearest(sites)[0] if distances is None else distances
        if self._earth:
            self._all.sharpen(self.sites[sites], distances, radius_of(self.instance, distances))
        return radius_of(self.instance, distances)

    def _length(self, radius: float) -> float:
        return float(self._earth.arc(radius)) if self._earth else radius


def _most_of(cover: Cover, problem: RadiusProblem, start: Columns) -> Columns:
    """Offers the placement that greedy steps and swaps find for a radius."""
    choice = Greedy(cover, problem.budget).take(start).fill(problem.context)
    problem.offer(chosen := choice.swap(problem.context).chosen)
    return chosen


class _ShareSearch:
    """The search when some targets may be left out: a maximal covering problem at each radius."""

    gaps = (0.04, 0.0)

    def __init__(self, problem: RadiusProblem, tuning: Tuning) -> None:
        self._problem, self._tuning = problem, tuning

    def descend(self) -> None:
        """Lowers the best radius as far as swap search can."""
        problem, failed = self._problem, self._problem.lower
        while problem.upper - failed > _BISECTION_PRECISION * problem.upper:
            problem.context.check_time()
            trial = (failed + problem.upper) / 2
            cover = problem.cover(trial)
            for start in (problem.best, problem.best[:0]):
                if problem.upper > trial:
                    _most_of(cover, problem, start)
            failed = trial if problem.upper > trial else failed

    def settle(self, trial: float) -> bool:
        """Whether some placement has a radius of `trial` or less. It becomes the best."""
        problem = self._problem
        incumbent = Incumbent(problem.context, aim=len(problem.targets) - problem.instance.required)
        solve_max_cover(problem.cover(trial), problem.budget, incumbent, self._tuning)
        return incumbent.reached() and problem.offer(incumbent.labels) <= trial


class _CentreSearch:
    """The p-centre problem: can k sensors have every reachable target within a radius?

    Only a pool of the targets is asked about. A pool that cannot be covered settles the question,
    and its linear relaxation often shows that early. A placement that covers the pool but misses
    other targets adds some of them to it.
    """

    gaps = (0.0,)

    def __init__(self, problem: RadiusProblem, tuning: Tuning) -> None:
        self._problem, self._tuning, self._context = problem, tuning, problem.context
        self._pool = np.zeros(len(problem.targets), dtype=bool)
        self._pool[0] = True
        self._random = np.random.default_rng(problem.context.seed)
        self._step = _LONGEST_STEP
        self._begun = self._bounded = self._bounded_by_all = False
        self._tree = KDTree(problem.sites) if len(problem.sites) > _CORE_SITES else None

    def descend(self) -> None:
        """Lowers the best radius as far as local search soon can, by ever smaller steps."""
        problem, first, self._begun = self._problem, not self._begun, True
        if first:
            self._spread()
        while self._tuning.search_effort and not self._context.closed():
            trial = problem.below(self._step)
            if trial >= problem.lower and self._search(trial, problem.best):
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
        problem = self._problem
        while not self._context.closed():
            incumbent = Incumbent(self._context, aim=problem.budget)
            solve_set_cover(problem.cover(trial, self._pool), incumbent, self._tuning, problem.best)
            if not incumbent.reached():
                return False
            if self._accepts(incumbent.labels, trial) or self._search(trial, incumbent.labels):
                break
        return True

    def _spread(self) -> None:
        """Adds the site nearest to the farthest target, until the budget is spent."""
        problem = self._problem
        sites, distances = problem.best.tolist(), problem.nearest(problem.best)[0]
        while len(sites) < problem.budget and self._context.time_left():
            farthest = int(distances.argmax())
            self._pool[farthest] = True
            sites.append(
                int(((problem.sites - problem.targets[farthest]) ** 2).sum(axis=1).argmin())
            )
            distances = np.minimum(distances, problem.nearest(np.array(sites[-1:]))[0])
        problem.offer(np.array(sites), distances)

    def _accepts(self, sites: Columns, trial: float) -> bool:
        """Whether the sites cover all. If not, each one's farthest missed target joins the pool."""
        distances, owners = self._problem.nearest(sites)
        if self._problem.offer(sites, distances) <= trial:
            return True
        missed = self._problem.missed(sites, distances, trial)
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
            if self._pool.sum() > max(_BOUNDING_POOL, 25 * self._problem.budget):
                self._bound_early()
            cover = self._problem.cover(trial, self._pool, self._core(sites))
            if self._tuning.reductions:
                protected = np.isin(cover.labels, sites)
                cover = cover.with_columns(undominated_columns(cover, protected, self._context))
            work = np.clip(cover.matrix.n_rows * cover.matrix.entries, _LEAST_WORK, _MOST_WORK)
            search = Exchange(cover, cover.columns_of(sites))
            found = search.find(
                self._problem.budget, work * self._tuning.search_effort, self._context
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
        near = self._tree.query(self._problem.sites[sites], _CORE_SITES // 2 // len(sites) + 2)[1]
        sample = self._random.choice(self._tree.n, _CORE_SITES // 2, replace=False)
        return np.unique(np.concatenate([sites, near.ravel(), sample]))

    def _bound_early(self) -> None:
        if not self._bounded:
            self._bounded = True
            self._bound()

    def _bound(self) -> None:
        """From the pool, and if that falls well short, once from all targets."""
        problem = self._problem
        if not self._bounded_by_all:
            _rule_out_radii(problem, self._pool)
            self._bounded_by_all = bool(self._pool.all())
        if not self._bounded_by_all and problem.lower < _FAIR_BOUND * problem.upper:
            _rule_out_radii(problem, None)
            self._bounded_by_all = True


def _rule_out_radii(problem: RadiusProblem, rows: Mask | None) -> None:
    """Seeks the largest radius at which the linear relaxation needs more than the budget."""
    context, relaxation, failed = problem.context, None, problem.upper
    trial = max(problem.below(0.07), (3 * problem.lower + failed) / 4)
    for _ in range(_BOUND_TRIALS):
        if context.closed() or trial <= problem.lower * (1 + _BOUND_PRECISION):
            return
        context.check_time()
        relaxation, needed = Relaxation(problem.cover(trial, rows), start=relaxation), 0.0
        for _ in range(_BOUND_ROUNDS):
            before, needed = needed, relaxation.run(1, math.inf, context).bound
            if needed > problem.budget:
                problem.rule_out(trial)
            worthwhile = max(_BOUND_PRECISION / 2 * needed, abs(needed - problem.budget) / 10)
            if before and needed - before < worthwhile:
                break
        failed = failed if needed > problem.budget else trial
        # On a surface, the sensors needed go with the inverse square of the radius.
        guess = trial * math.sqrt(max(needed, 0) / problem.budget) * (1 - _BOUND_PRECISION)
        trial = guess if problem.lower < guess < failed else (problem.lower + failed) / 2
        if problem.lower * (1 - _BOUND_PRECISION) < guess <= problem.lower:
            return
