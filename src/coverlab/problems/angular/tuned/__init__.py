"""Presolve, swap search and Lagrangian probing narrow the instance. Branch and cut ends it.

    minimise Σ wᵢθᵢ  with  θᵢ ≥ 1 − Σ pᵢⱼxⱼ,  the budget and site limits

and the cuts of `cuts`, added on demand, which make θᵢ the true miss probability. The first rows
are exact for sure sensors, and nearly so when p is near 1.
"""

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.context import Context, Outcome, SolverValue, Stop
from coverlab.mip import Mip
from coverlab.mip.program import Values
from coverlab.problems.angular.baselines.greedy import choose_greedily
from coverlab.problems.angular.baselines.rows import chosen_in, cost_scale, first_model
from coverlab.problems.angular.coverage import Columns, Coverage, find_coverage
from coverlab.problems.angular.instance import Instance
from coverlab.problems.angular.tuned.cuts import Separator
from coverlab.problems.angular.tuned.incumbent import Incumbent
from coverlab.problems.angular.tuned.lagrange import relax
from coverlab.problems.angular.tuned.presolve import keep_columns, presolve
from coverlab.problems.angular.tuned.probing import probe
from coverlab.problems.angular.tuned.safe_search import is_beyond_scip, search_safely
from coverlab.problems.base import Params

_NARROWING_ROUNDS = 8
# Work for the search before SCIP starts, in units of rows × entries. The first LP costs about 15.
_FIRST_EFFORT, _LAST_EFFORT = 0.4, 1.6
# Work for the search beside SCIP, in passes over the matrix for each LP iteration.
_SEARCH_SHARE = 0.3
_SETTINGS: dict[str, SolverValue] = {
    "lp/initalgorithm": "p",
    "lp/pricing": "q",
    "misc/usesymmetry": 0,
    "conflict/enable": False,
}


def solve(instance: Instance, _: Params, context: Context) -> Outcome:
    coverage = presolve(find_coverage(instance), context)
    chosen = choose_greedily(coverage, context)
    coverage.report(context, chosen)
    context.proved(coverage.offset if instance.budget else context.objective or 0.0)
    if not coverage.closed(context):
        coverage, chosen = _narrow(coverage, chosen, context)
    if coverage.closed(context):
        return context.outcome()
    if coverage.sure and is_beyond_scip(coverage, context):
        search_safely(coverage, chosen, context)
        return context.outcome()
    return context.outcome(_branch_and_cut(coverage, chosen, context))


def _narrow(coverage: Coverage, chosen: Columns, context: Context) -> tuple[Coverage, Columns]:
    """Alternates searching with dropping the columns that no better placement can use."""
    effort = _FIRST_EFFORT
    for _ in range(_NARROWING_ROUNDS):
        best = Incumbent(coverage, context, chosen)
        best.descend()
        relaxation = relax(coverage, context, context.objective or 0.0)
        coverage.prove(context, relaxation.bound - coverage.rounding)
        best.round(relaxation.usage)
        if not coverage.closed(context):
            best.anneal(effort * len(coverage.weights) * coverage.detect.nnz)
        if coverage.closed(context):
            break
        context.check_time()
        cutoff = (context.objective or 0.0) + coverage.tolerance(context) + coverage.rounding
        kept = probe(coverage, relaxation, cutoff, context)
        kept[best.chosen] = True
        options = coverage.options[best.chosen]
        coverage = presolve(keep_columns(coverage, kept), context, protected=options)
        chosen = np.searchsorted(coverage.options, options)
        if effort >= _LAST_EFFORT and kept.mean() > 0.9:
            break
        effort = min(2 * effort, _LAST_EFFORT)
    return coverage, chosen


def _branch_and_cut(coverage: Coverage, chosen: Columns, context: Context) -> Stop:
    best, n = Incumbent(coverage, context, chosen), len(coverage.options)
    scale = cost_scale(coverage)
    with Mip(context, first_model(coverage, scale.factor)) as mip:

        def search(lp_values: Values) -> Values | None:
            work = _SEARCH_SHARE * mip.scip.getNLPIterations() * coverage.detect.nnz
            return best.values() if best.keep_up(lp_values[:n], work) else None

        _configure(mip, coverage.tolerance(context) * scale.factor / 4)
        if not coverage.sure:
            mip.add_lazy_rows(Separator(coverage.detect))
        mip.add_heuristic(search, in_cut_loop=True)
        mip.start_from(best.values())
        return mip.solve(
            lambda values: best.offer(chosen_in(coverage, values)),
            lambda bound: coverage.prove(context, scale.bound(bound)),
        ).stop


def _configure(mip: Mip, absolute_gap: float) -> None:
    """SCIP's own heuristics, presolve and cuts find little here that ours have not."""
    mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    mip.scip.setPresolve(SCIP_PARAMSETTING.OFF)
    mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)
    mip.scip.setParams({**_SETTINGS, "limits/absgap": absolute_gap})
