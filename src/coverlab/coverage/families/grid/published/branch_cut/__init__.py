"""`branch_cut`: the algorithm of Kim and Park on Formulation 2, as SCIP plug-ins.

From the bound of `pattern`, search depth first. At each node add one violated inequality at a
time, of the first kind that has one: Gomory, lifted cover, lifted GUB cover. Then branch on the
most fractional option, and prune any node that is a mirror image of an earlier one.
"""

import functools
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, SCIP_LPSOLSTAT, SCIP_PARAMSETTING

from coverlab.core.context import Context, Outcome, SolverValue
from coverlab.coverage.families.grid.baselines import compact
from coverlab.coverage.families.grid.coverage import Coverage, grid_method
from coverlab.coverage.families.grid.params import BranchCutParams
from coverlab.coverage.families.grid.published.branch_cut.search import (
    DepthFirst,
    IsomorphismPruning,
    MostFractional,
)
from coverlab.coverage.families.grid.published.branch_cut.separators import make_separators
from coverlab.coverage.families.grid.published.pattern import place_pattern
from coverlab.coverage.families.grid.published.symmetry import symmetries
from coverlab.mip import Mip, MipResult, Program
from coverlab.mip.program import OnBound, OnSolution

# Pruning needs every node to keep all the improving placements that its branchings allow, and
# the separators need SCIP's variables to be the options.
_REQUIRED: dict[str, SolverValue] = {
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "conflict/enable": False,
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "constraints/components/propfreq": -1,
}
# A round adds one cut, so SCIP's patience with rounds that gain little would end them at once.
_ROUNDS: dict[str, SolverValue] = {
    "separating/maxstallroundsroot": -1,
    "separating/maxstallrounds": 5,
}


@grid_method
def solve(coverage: Coverage, params: BranchCutParams, context: Context) -> Outcome:
    start = place_pattern(coverage, context)
    coverage.report(context, start)
    context.metrics["pattern_cost"] = float(coverage.cost[start].sum())
    solver = functools.partial(_search, coverage, params)
    return compact.run(solver, compact.formulate(coverage), coverage, context)


def _search(
    coverage: Coverage,
    params: BranchCutParams,
    context: Context,
    program: Program,
    on_solution: OnSolution,
    on_bound: OnBound,
) -> MipResult:
    with Mip(context, program) as mip:
        mip.scip.setPresolve(SCIP_PARAMSETTING.OFF)
        mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)
        mip.scip.setParams(_ROUNDS)
        mip.require(_REQUIRED)
        mip.start_from(coverage.indicator(context.placement or ()))

        separators = make_separators(mip, coverage)
        pruning = IsomorphismPruning(symmetries(coverage))
        if params.cuts:
            for rank, separator in enumerate(separators):
                separator.include(priority=len(separators) - rank)
        if params.isomorphism:
            pruning.include(mip.scip)
        MostFractional().include(mip.scip)
        DepthFirst().include(mip.scip)

        _record_relaxation(mip, coverage, context)
        result = mip.solve(on_solution, on_bound)
    counts = {f"{each.kind}_cuts": each.added for each in separators}
    for name, count in (counts | {"pruned_nodes": pruning.pruned}).items():
        context.metrics[name] = context.metrics.get(name, 0.0) + count
    return result


def _record_relaxation(mip: Mip, coverage: Coverage, context: Context) -> None:
    """Keeps the value of the root's first LP, before any cut, as the metric `lp_bound`."""

    def record(scip: Any, event: Any) -> None:
        if scip.getDepth() == 0 and scip.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL:
            context.metrics.setdefault("lp_bound", float(coverage.cost @ mip.values()))

    mip.scip.attachEventHandlerCallback(record, [SCIP_EVENTTYPE.FIRSTLPSOLVED], "relaxation")
