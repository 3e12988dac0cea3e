"""`compact` and `highs`: Formulation 2 of Kim and Park, handed to a solver at its defaults.

    minimise Σ cⱼxⱼ   subject to   Σⱼ δᵢⱼxⱼ ≥ αᵢ for each cell i,   at most one xⱼ on each site,

with a binary x for each option, and δ = max(0, 1 − distance / range).
"""

import numpy as np
from scipy import sparse

from coverlab.context import Context, Outcome
from coverlab.mip import Mip, MipResult, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.problems.base import Params
from coverlab.problems.grid.covering import Covering, Floats, grid_method


@grid_method
def solve(covering: Covering, params: Params, context: Context) -> Outcome:
    with Mip(context, formulate(covering)) as mip:
        return run(mip, covering, context)


@grid_method
def solve_highs(covering: Covering, params: Params, context: Context) -> Outcome:
    result = solve_with_highs(context, formulate(covering))
    if result.values is not None:
        _report(covering, context, result.values)
    if result.bound is not None:
        _prove(covering, context, result.bound)
    return _outcome(context, result)


def formulate(covering: Covering) -> Program:
    rows = [demand_rows(covering, covering.ratios), one_per_site(covering)]
    return Program("min", covering.cost / unit_cost(covering), rows)


def demand_rows(covering: Covering, ratios: sparse.sparray) -> Rows:
    """Demands below 1 are scaled up to 1, since a solver's tolerance is absolute down there."""
    demand = covering.instance.demand
    cells = np.flatnonzero(demand)
    scale = 1 / np.minimum(demand[cells], 1)
    return Rows(sparse.diags_array(scale) @ ratios.tocsr()[cells], lower=demand[cells] * scale)


def one_per_site(covering: Covering) -> Rows:
    options = np.arange(len(covering.site))
    matrix = sparse.csr_array((np.ones(len(options)), (covering.site, options)))
    return Rows(matrix[np.flatnonzero(np.diff(matrix.indptr) > 1)], upper=1)


def unit_cost(covering: Covering) -> float:
    """What 1 stands for in the objective: costs below 1 are scaled up, as demands are."""
    return min(1.0, float(covering.cost.min()))


def run(mip: Mip, covering: Covering, context: Context) -> Outcome:
    """Solves a model whose first variables are the options."""
    result = mip.solve(
        lambda values: _report(covering, context, values),
        lambda bound: _prove(covering, context, bound),
    )
    return _outcome(context, result)


def _report(covering: Covering, context: Context, values: Floats) -> None:
    covering.report(context, np.flatnonzero(values[: len(covering.cost)] > 0.5))


def _prove(covering: Covering, context: Context, bound: float) -> None:
    covering.prove(context, bound * unit_cost(covering))


def _outcome(context: Context, result: MipResult) -> Outcome:
    if result.stop == "infeasible":
        raise RuntimeError("The solver found no placement, though the longest ranges make one.")
    return context.outcome(result.stop)
