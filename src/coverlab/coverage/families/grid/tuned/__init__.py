"""The engine's local search and Lagrangian bound, then the exact search that suits the field.

- `dynamic_programme`, for one short range on a narrow field;
- `tree`, a search of its own, for fields that take few sensors;
- SCIP, started from the best placement, for the rest.

Before that, useless types are dropped and costs that lie far apart are brought together.
Every stage is bounded by work and not by the clock, so a run repeats exactly.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.params import Tuning, tuning_of
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.families.grid.baselines import compact_program, solve_program
from coverlab.coverage.families.grid.coverage import Coverage, Indices, common_divisor, grid_method
from coverlab.coverage.families.grid.tuned.dynamic_programme import DynamicProgramme
from coverlab.coverage.families.grid.tuned.local_search import LocalSearch, cover_of
from coverlab.coverage.families.grid.tuned.tree import Tree
from coverlab.mip import Mip, MipResult, Program
from coverlab.mip.program import OnBound, OnSolution

# Efforts count array entries. A second is roughly 4e9 of the programme's or the tree's, and 4e8 of
# the local search's.
_QUICK_PROGRAMME = 3e9
_QUICK_TREE = 2e9
_TREE_PER_LOCAL_SEARCH = 40

# SCIP's cuts pay where sensors are many, since the tree multiplies the gaps of distant parts.
_FEW_SENSORS = 30
_MANY_SENSORS = 45
_TRIAL_NODES = 200
_LARGE_MATRIX = 300_000

# Costs that are closer than this, in cheap placements, trouble no search.
_TIER_RATIO = 4


@grid_method
def solve(coverage: Coverage, params: Params, context: Context) -> Outcome:
    tuning = tuning_of(params)
    if tuning.reductions:
        coverage = coverage.of_types(_useful_types(coverage))
    return _solve_in_tiers(coverage, context, functools.partial(_search, tuning))


def _useful_types(coverage: Coverage) -> Indices:
    """Leaves out each type that another matches in range at no more cost.

    So too a type that costs more than a whole placement of another, whose price would drown theirs.
    """
    instance = coverage.instance
    costs, ranges = instance.costs, instance.ranges
    order = np.lexsort((-ranges, costs))
    longest_before = np.maximum.accumulate(np.concatenate([[0], ranges[order][:-1]]))
    useful = order[ranges[order] > longest_before]
    for kind in useful:
        everywhere = costs[kind] * instance.allowed.sum()
        if everywhere >= costs[useful[-1]]:
            break
        if (coverage.ratios @ (coverage.type == kind) >= coverage.need).all():
            return useful[costs[useful] <= everywhere]
    return useful


@dataclass(frozen=True)
class _Tiers:
    """Costs that lay orders of magnitude apart, brought together with all placements' order kept.

    Let the dear types cost multiples of g, and let the cheap ones cost at most R < g even with one
    on every site. A placement with fewer g's is then always the cheaper, and any g′ > R does as
    well as g. `coverage` has the lowered costs. `unit` is g, `lowered` is g′ and `cheap` is R.
    """

    coverage: Coverage
    unit: float
    lowered: float
    cheap: float

    def true_bound(self, bound: float) -> float:
        units, rest = divmod(bound, self.lowered)
        if rest > (self.cheap + self.lowered) / 2:
            return (units + 1) * self.unit
        return units * self.unit + rest


def _find_tiers(coverage: Coverage) -> _Tiers | None:
    """Splits the types at the lowest cost where that works."""
    instance, costs = coverage.instance, np.unique(coverage.cost).tolist()
    for split in range(1, len(costs)):
        unit = common_divisor(costs[split:])
        cheap = costs[split - 1] * int(instance.allowed.sum())
        if unit > _TIER_RATIO * (lowered := cheap + costs[0]):
            units = np.round(instance.costs / unit)
            new = np.where(np.isin(instance.costs, costs[split:]), units * lowered, instance.costs)
            changed = replace(coverage, instance=replace(instance, costs=new))
            return _Tiers(changed, unit, lowered, cheap)
    return None


def _solve_in_tiers(
    coverage: Coverage, context: Context, solve: Callable[[Coverage, Context], Outcome]
) -> Outcome:
    """Calls `solve` with the lowest costs that will do, and reports in the true ones."""
    tiers = _find_tiers(coverage)
    if tiers is None:
        return solve(coverage, context)

    def pass_on(inner: Context) -> None:
        if inner.placement is not None:
            types = [sensor.type or 0 for sensor in inner.placement]
            context.found(math.fsum(coverage.instance.costs[types]), inner.placement)
        if inner.bound is not None:
            context.proved(tiers.true_bound(inner.bound))
        # The run's gap is in the true costs, so only the outermost context can watch it.
        if (context.gap_limit and context.closed()) or not context.time_left():
            inner.time_limit = 0.0

    inner = replace(context, time_limit=context.time_left(), gap_limit=0.0, on_progress=pass_on)
    try:
        return context.outcome(_solve_in_tiers(tiers.coverage, inner, solve).stop)
    finally:
        context.count(nodes=inner.nodes or 0, cuts=inner.cuts or 0)


def _search(tuning: Tuning, coverage: Coverage, context: Context) -> Outcome:
    cover = cover_of(coverage)
    relaxation = Relaxation(cover)
    coverage.prove(context, relaxation.best.bound)
    local = LocalSearch(coverage, cover, context, tuning.search_effort)
    _raise_bound(relaxation, coverage, context, rounds=2)
    programme = DynamicProgramme(coverage, context)
    if programme.effort <= _QUICK_PROGRAMME:
        local.run(programme.effort / 300)
        programme.run()
        return context.outcome()

    local.run(1e6)
    worth_trying = len(local.best) <= 2 * _MANY_SENSORS and Tree.fits(coverage, context)
    tree = Tree(coverage, context) if worth_trying else None
    if tree:
        _alternate(tree, local, _QUICK_TREE)
    else:
        for _ in range(4):
            _raise_bound(relaxation, coverage, context, rounds=6)
            local.run(2e7 + 1e5 * len(local.best))

    sensors = len(local.best)
    if programme.effort < math.inf:
        _search_with_scip(coverage, context, tuning, nodes=1)
        programme.run()
    elif tree and sensors <= _MANY_SENSORS:
        if sensors > _FEW_SENSORS:
            _search_with_scip(coverage, context, tuning, nodes=_TRIAL_NODES)
        _alternate(tree, local, math.inf)
    else:
        if coverage.ratios.nnz <= _LARGE_MATRIX:
            _search_with_scip(coverage, context, tuning, nodes=1)
        local.run(1e7 * sensors)  # from here on SCIP may well never finish
        return _search_with_scip(coverage, context, tuning)
    return context.outcome()


def _raise_bound(relaxation: Relaxation, coverage: Coverage, context: Context, rounds: int) -> None:
    for _ in range(rounds):
        if not coverage.closed(context):
            coverage.prove(context, relaxation.run(1, math.inf, context).bound)


def _alternate(tree: Tree, local: LocalSearch, effort: float) -> None:
    """Gives the local search a share of the work, as a better cost spares the tree a whole pass."""
    portion = 2e7
    while effort > 0 and not tree.run(portion):
        effort -= portion
        portion = min(2 * portion, 1e10)
        local.run(portion / _TREE_PER_LOCAL_SEARCH)


def _search_with_scip(
    coverage: Coverage, context: Context, tuning: Tuning, nodes: int = -1
) -> Outcome:
    def solver(
        context: Context, program: Program, on_solution: OnSolution, on_bound: OnBound
    ) -> MipResult:
        with Mip(context, program) as mip:
            mip.start_from(coverage.indicator(context.placement or ()))
            mip.scip.setHeuristics(SCIP_PARAMSETTING.FAST)
            mip.scip.setParams({"presolving/maxrestarts": 0, "limits/nodes": nodes})
            if tuning.cuts is False:
                mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)
            if coverage.ratios.nnz > _LARGE_MATRIX:  # presolve would overrun the time limit
                mip.scip.setPresolve(SCIP_PARAMSETTING.OFF)
            return mip.solve(on_solution, on_bound)

    if coverage.closed(context):
        return context.outcome()
    return solve_program(solver, compact_program(coverage), coverage, context)
