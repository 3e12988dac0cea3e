"""The textbook model at the solver's default settings.

    minimise Σ wᵢξᵢ  with  ξᵢ ≥ ηᵢ − Σ_{j sure of i} xⱼ,  ηᵢ ≥ exp(−βᵢ),  βᵢ = Σ_{j unsure} μᵢⱼxⱼ

and the budget and site limits. A target without unsure options has ηᵢ = 1, so for sensors that
never miss this is the linear model of maximal covering.
"""

import numpy as np
from pyscipopt import exp
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.angular.baselines.rows import (
    budget_rows,
    cost_scale,
    reporters,
    split_by_certainty,
)
from coverlab.coverage.families.angular.coverage import Coverage, find_coverage
from coverlab.coverage.families.angular.instance import Instance
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.highs import solve_with_highs


def solve(instance: Instance, _: Params, context: Context) -> Outcome:
    coverage = find_coverage(instance)
    program, unsure = linear_part(coverage, cost_scale(coverage).factor)
    with Mip(context, program) as mip:
        extra = mip.variables[len(mip.variables) - 2 * unsure :]
        for eta, beta in zip(extra[:unsure], extra[unsure:], strict=True):
            context.check_time()
            mip.scip.addCons(eta >= exp(-beta))
        result = mip.solve(*reporters(coverage, context))
    return context.outcome(result.stop)


def solve_highs(instance: Instance, _: Params, context: Context) -> Outcome:
    coverage = find_coverage(instance)
    program, unsure = linear_part(coverage, cost_scale(coverage).factor)
    if unsure:
        raise ValueError(
            "HiGHS cannot solve the model when sensors may miss, because it is nonlinear."
        )
    result = solve_with_highs(context, program, *reporters(coverage, context))
    return context.outcome(result.stop)


def linear_part(coverage: Coverage, factor: float) -> tuple[Program, int]:
    """The program in (x, ξ, η, β) with its costs times `factor`, and how many η it has."""
    m, n = coverage.detect.shape
    sure, strength = split_by_certainty(coverage)
    is_unsure = np.diff(strength.indptr) > 0
    unsure = np.flatnonzero(is_unsure)
    u, identity = len(unsure), sparse.eye_array(m, format="csr")
    covering = sparse.hstack([sure, identity, -identity[:, unsure]])
    sums = sparse.hstack([strength[unsure], sparse.csr_array((u, m + u)), -sparse.eye_array(u)])
    costs = coverage.instance.weights * factor
    program = Program(
        "min",
        np.concatenate([np.zeros(n), costs, np.zeros(2 * u)]),
        [*budget_rows(coverage), Rows(covering, lower=~is_unsure), Rows(sums, 0, 0)],
        upper=np.concatenate([np.ones(n + m + u), strength[unsure].sum(axis=1)]),
        integer=np.arange(n + m + 2 * u) < n,
    )
    return program, u
