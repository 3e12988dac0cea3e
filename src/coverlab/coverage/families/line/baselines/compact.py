"""The two models that SCIP solves whole.

Both minimise Σ fᵢyᵢ + tᵢ subject to Σ xᵢ = L, 0 ≤ xᵢ ≤ uᵢyᵢ and binary y, with

    compact:      bᵢxᵢ² ≤ tᵢ      the MIQP
    perspective:  bᵢxᵢ² ≤ tᵢyᵢ    a rotated cone

SCIP takes no quadratic objective. The MIQP has a row for each sensor, because on a single row with
20,000 squares SCIP spends minutes without looking at its clock.
"""

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.line.baselines.formulation import (
    Formulation,
    closed,
    solved,
    stopping_gap,
)
from coverlab.coverage.families.line.filling import infeasibility, report
from coverlab.coverage.families.line.instance import Instance
from coverlab.mip import Mip

# As with `DEAREST`, a lower cost keeps the bound valid. Placements are priced at the true one.
_STIFFEST = 1e10


def solve_compact(instance: Instance, params: Params, context: Context) -> Outcome:
    return _build_and_solve(instance, context, cone=False)


def solve_perspective(instance: Instance, params: Params, context: Context) -> Outcome:
    return _build_and_solve(instance, context, cone=True)


def _build_and_solve(instance: Instance, context: Context, *, cone: bool) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    model = Formulation(instance)
    # With tᵢ in units of fᵢ it is near yᵢ at the optimum, where SCIP cuts the cone best.
    units = np.maximum(model.scaled.fixed, 1)
    with Mip(context, model.program(units)) as mip:
        quadratic = np.minimum(model.scaled.quadratic, _STIFFEST)
        for site, b in enumerate((quadratic / units).tolist()):
            context.check_time()
            y, x, t = mip.variables[site :: model.count]
            mip.scip.addCons(b * x * x <= (t * y if cone else t))
        if cone:  # on hundreds of equal cones, the search for symmetry ignores the time limit
            mip.scip.setParam("misc/usesymmetry", 0)
        return _solve(instance, model, mip)


def _solve(instance: Instance, model: Formulation, mip: Mip) -> Outcome:
    """Solves once, and again only if SCIP's optimum owed its value to the feasibility tolerance."""
    context = mip.context
    while True:
        result = mip.solve(
            lambda values: report(instance, model.chosen(values), context),
            lambda bound: model.prove(bound, context),
            gap=stopping_gap(context),
        )
        if result.stop == "infeasible":
            return model.exhausted(context)
        if result.values is None or not solved(mip) or closed(context):
            return context.outcome(result.stop)
        mip.reopen()
        mip.scip.setParam("numerics/feastol", 1e-8)
        mip.add_rows(model.exclude(model.chosen(result.values)))
