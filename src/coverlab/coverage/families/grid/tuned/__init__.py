"""The engine's local search and Lagrangian bound, then the exact search that suits the field.

- `dynamic_programme`, for one short range on a narrow field;
- `tree`, a search of its own, for fields that take few sensors;
- SCIP, started from the best placement, for the rest.

Every stage is bounded by work and not by the clock, so a run repeats exactly.
"""

import functools
import math

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.grid.baselines import compact
from coverlab.coverage.families.grid.coverage import Coverage, Indices, grid_method
from coverlab.coverage.families.grid.tuned import tree
from coverlab.coverage.families.grid.tuned.dynamic_programme import DynamicProgramme
from coverlab.coverage.families.grid.tuned.improve import Improver, cover_of
from coverlab.coverage.families.grid.tuned.tiers import solve_in_tiers
from coverlab.coverage.tuned_params import tuning_of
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


@grid_method
def solve(coverage: Coverage, params: Params, context: Context) -> Outcome:
    tuning = tuning_of(params)
    if tuning.reductions:
        coverage = coverage.of_types(_useful_types(coverage))
    return solve_in_tiers(coverage, context, functools.partial(_search, tuning))


def _search(tuning: Tuning, coverage: Coverage, context: Context) -> Outcome:
    cover = cover_of(coverage)
    relaxation = Relaxation(cover)

    def bound(rounds: int) -> None:
        for _ in range(rounds):
            if not coverage.closed(context):
                coverage.prove(context, relaxation.run(1, math.inf, context).bound)

    coverage.prove(context, relaxation.best.bound)
    improver = Improver(coverage, cover, context, tuning.search_effort)
    bound(2)
    programme = DynamicProgramme(coverage, context)
    if programme.effort <= _QUICK_PROGRAMME:
        improver.run(programme.effort / 300)
        programme.run()
        return context.outcome()

    improver.run(1e6)
    worth_trying = len(improver.best) <= 2 * _MANY_SENSORS and tree.fits(coverage, context)
    search = tree.Tree(coverage, context) if worth_trying else None
    if search:
        _alternate(search, improver, _QUICK_TREE)
    else:
        for _ in range(4):
            bound(6)
            improver.run(2e7 + 1e5 * len(improver.best))

    sensors = len(improver.best)
    if programme.effort < math.inf:
        _search_with_scip(coverage, context, tuning, nodes=1)
        programme.run()
    elif search and sensors <= _MANY_SENSORS:
        if sensors > _FEW_SENSORS:
            _search_with_scip(coverage, context, tuning, nodes=_TRIAL_NODES)
        _alternate(search, improver, math.inf)
    else:
        if coverage.ratios.nnz <= _LARGE_MATRIX:
            _search_with_scip(coverage, context, tuning, nodes=1)
        improver.run(1e7 * sensors)  # from here on SCIP may well never finish
        return _search_with_scip(coverage, context, tuning)
    return context.outcome()


def _alternate(search: tree.Tree, improver: Improver, effort: float) -> None:
    """Gives the local search a share of the work, as a better cost spares the tree a whole pass."""
    portion = 2e7
    while effort > 0 and not search.run(portion):
        effort -= portion
        portion = min(2 * portion, 1e10)
        improver.run(portion / _TREE_PER_LOCAL_SEARCH)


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
    return compact.run(solver, compact.formulate(coverage), coverage, context)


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
