"""`compact` and `highs`: Formulation 2 of Kim and Park, handed to a solver at its defaults.

    minimise Σ cⱼxⱼ   subject to   Σⱼ δᵢⱼxⱼ ≥ αᵢ for each cell i,   at most one xⱼ on each site,

with a binary x for each option, and δ = max(0, 1 − distance / range).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.grid.coverage import Coverage, Floats, grid_method
from coverlab.mip import Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.model import solve_with_scip
from coverlab.mip.program import Solver
from coverlab.mip.scale import CostScale


@grid_method
def solve(coverage: Coverage, params: Params, context: Context) -> Outcome:
    return run(solve_with_scip, formulate(coverage), coverage, context)


@grid_method
def solve_highs(coverage: Coverage, params: Params, context: Context) -> Outcome:
    return run(solve_with_highs, formulate(coverage), coverage, context)


def formulate(coverage: Coverage) -> Program:
    rows = [demand_rows(coverage, coverage.ratios), one_per_site(coverage)]
    return Program("min", coverage.cost * cost_scale(coverage).factor, rows)


def demand_rows(coverage: Coverage, ratios: sparse.sparray) -> Rows:
    """Demands below 1 are scaled up to 1, since a solver's tolerance is absolute down there."""
    demand = coverage.instance.demand
    cells = np.flatnonzero(demand)
    scale = 1 / np.minimum(demand[cells], 1)
    return Rows(sparse.diags_array(scale) @ ratios.tocsr()[cells], lower=demand[cells] * scale)


def one_per_site(coverage: Coverage) -> Rows:
    options = np.arange(len(coverage.site))
    matrix = sparse.csr_array((np.ones(len(options)), (coverage.site, options)))
    return Rows(matrix[np.flatnonzero(np.diff(matrix.indptr) > 1)], upper=1)


def cost_scale(coverage: Coverage) -> CostScale:
    step = coverage.step or coverage.instance.resolution.step
    tolerance = step / 4 or coverage.instance.tolerance(0.0)
    return CostScale.of(float(coverage.cost.max()), tolerance)


def run(solver: Solver, program: Program, coverage: Coverage, context: Context) -> Outcome:
    """Solves a program whose first variables are the options.

    Within its tolerance a solver may accept a placement that falls just short. Such a placement
    is not reported, and if the solver ends on one, it starts again with all of them ruled out.
    """
    refusals: list[Rows] = []
    scale = cost_scale(coverage)

    def report(values: Floats) -> None:
        chosen = values[: len(coverage.cost)] > 0.5
        if rows := _rows_against(coverage, chosen):
            refusals.append(rows)
        else:
            coverage.report(context, np.flatnonzero(chosen))

    def prove(bound: float) -> None:
        coverage.prove(context, scale.bound(bound))

    while True:
        result = solver(context, program, report, prove)
        if result.stop == "infeasible":
            raise RuntimeError(
                "The solver found no placement, although sensors with the longest range would "
                "cover the field."
            )
        if result.stop != "finished" or not refusals or coverage.closed(context):
            return context.outcome(result.stop)
        program.rows.extend(refusals)
        refusals.clear()


def _rows_against(coverage: Coverage, chosen: NDArray[np.bool_]) -> Rows | None:
    """Each cell that the chosen options leave short needs one of its other options."""
    short = np.flatnonzero(coverage.ratios[:, chosen].sum(axis=1) < coverage.need)
    if not len(short):
        return None
    return Rows(coverage.ratios[short].multiply(~chosen) > 0, lower=1)
