"""The two models that SCIP solves whole, at its default settings.

    compact:      minimise Σ fᵢyᵢ + t   subject to  Σ bᵢxᵢ² ≤ t
    perspective:  minimise Σ fᵢyᵢ + tᵢ  subject to  bᵢxᵢ² ≤ tᵢyᵢ, a rotated cone for each sensor

Both have Σ xᵢ = L, 0 ≤ xᵢ ≤ uᵢyᵢ and binary y.
"""

import numpy as np
from pyscipopt import quicksum

from coverlab.context import Context, Outcome
from coverlab.mip import Mip
from coverlab.problems.base import Params
from coverlab.problems.line.filling import infeasibility, report
from coverlab.problems.line.formulation import Formulation, closed, solved, stopping_gap
from coverlab.problems.line.instance import Instance


def solve_compact(instance: Instance, params: Params, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    model = Formulation(instance)
    with Mip(context, model.program([1.0])) as mip:
        *diameters, total = mip.variables[model.count :]
        terms = zip(model.scaled.quadratic.tolist(), diameters, strict=True)
        mip.scip.addCons(quicksum(b * x * x for b, x in terms) <= total)
        return _solve(instance, model, mip)


def solve_perspective(instance: Instance, params: Params, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    model = Formulation(instance)
    # With tᵢ in units of fᵢ it is near yᵢ at the optimum, where SCIP cuts the cone best.
    units = np.maximum(model.scaled.fixed, 1)
    with Mip(context, model.program(units)) as mip:
        for site, b in enumerate((model.scaled.quadratic / units).tolist()):
            context.check_time()
            y, x, t = mip.variables[site :: model.count]
            mip.scip.addCons(b * x * x <= t * y)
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
