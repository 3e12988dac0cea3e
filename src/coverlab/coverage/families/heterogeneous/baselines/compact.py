"""The published models. χ_p says that pan p is active; target t is seen by α_t of them.

    linear       max Σ ψ_t − ρ Σ χ_p
    quadratic    min Σ (k_t − ψ_t)² + ρ Σ χ_p
    prioritized  min Σ k_t (k_t − ψ_t)² + ρ Σ χ_p
    balanced     min Σ (k_t − ψ_t)² + Σ (ψ_t − μ_g)² / m_g + ρ Σ χ_p

with ψ_t ≤ α_t, ψ_t in {0, …, k_t} and one pan per camera; t's group g has m_g targets and the mean
μ_g. The published α_t / n ≤ ψ_t is implied by ψ_t = min(α_t, k_t) and only costs time.
"""

from typing import Any

import numpy as np
from pyscipopt import quicksum
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.heterogeneous.baselines.rows import exact_coverage, one_pan_each
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import (
    can_overshoot,
    groups,
    report,
    report_bound,
    round_up,
)
from coverlab.coverage.families.heterogeneous.params import resolve_penalty
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.highs import solve_with_highs


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    model = _Model(instance, context)
    with Mip(context, linear_part(instance, model.weight)) as mip:
        if instance.objective != "linear":
            model.add_squares(mip)
        result = mip.solve(model.found, model.proved, gap=model.gap)
    return context.outcome(result.stop)


def solve_highs(instance: Instance, params: Params, context: Context) -> Outcome:
    model = _Model(instance, context)
    program = linear_part(instance, model.weight)
    result = solve_with_highs(context, program, model.found, model.proved, gap=model.gap)
    return context.outcome(result.stop)


def linear_part(instance: Instance, penalty: float) -> Program:
    """The model without its squares. The columns are χ, ψ and the switches of `exact_coverage`."""
    (pans, targets), required = instance.sees.shape, instance.requirement
    surplus = sparse.hstack([instance.sees.T, -sparse.eye_array(targets)], format="csr")
    risky = switched_targets(instance)
    rows = [Rows(surplus, lower=0), one_pan_each(instance.camera)]
    rows += exact_coverage(surplus[risky], required[risky])
    linear = instance.objective == "linear"
    costs = [-penalty, 1, 0] if linear else [penalty, 0, 0]
    return Program(
        "max" if linear else "min",
        np.repeat(costs, [pans, targets, len(risky)]),
        rows,
        upper=np.concatenate([np.ones(pans), required, np.ones(len(risky))]),
    )


def switched_targets(instance: Instance) -> Integers:
    """Those whose ψ a solver could gain from under-reporting."""
    group, size = groups(instance.requirement)
    risky = can_overshoot(instance.requirement, size[group])
    return np.flatnonzero(risky & (instance.objective == "balanced"))


class _Model:
    """What a solver needs beside the linear part. `weight` stands for the penalty."""

    def __init__(self, instance: Instance, context: Context) -> None:
        self.instance, self.context = instance, context
        self.pans = instance.sees.shape[0]
        self.weight = instance.penalty
        if instance.penalty and instance.objective != "balanced":
            # Every ρ below 1/n has the same optima (Lemma 3.1), but a solver cannot tell a ρ
            # that is nearly 0 or nearly 1/n from these limits.
            cameras = len(instance.sites)
            usual = resolve_penalty(None, cameras)
            self.weight = min(max(instance.penalty, usual), 1 / (cameras + 1))
        self.gap = context.gap_limit if self.weight == instance.penalty else 0.0

    def add_squares(self, mip: Mip) -> None:
        """SCIP's objective is linear, so each square gets a variable that bounds it.

        One variable for their sum would be far slower. So would squares of ψ − μ, so a variance
        stands as Σ ψ²/m − μ².
        """
        # SCIP needs no NLP here, and is faster without.
        mip.scip.setParam("nlp/disable", True)
        objective, required = self.instance.objective, self.instance.requirement
        for k in np.unique(required).tolist():
            members = [mip.variables[self.pans + t] for t in np.flatnonzero(required == k)]
            for achieved in members:
                self.context.check_time()
                square = (k - achieved) ** 2
                if objective == "balanced":
                    square += achieved**2 / len(members)
                cost = mip.scip.addVar(obj=k if objective == "prioritized" else 1)
                mip.scip.addCons(square <= cost)
            if objective == "balanced":
                _subtract_squared_mean(mip.scip, members, k)

    def found(self, values: Floats) -> None:
        report(self.instance, np.flatnonzero(values[: self.pans] > 0.5), self.context)

    def proved(self, bound: float) -> None:
        instance = self.instance
        if instance.objective == "linear":
            bound = int(instance.requirement.sum()) - bound
        if instance.objective != "balanced":
            whole, active = round_up(bound, self.weight, len(instance.sites))
            bound = whole + instance.penalty * active
        report_bound(instance, max(0.0, bound), self.context)


def _subtract_squared_mean(scip: Any, members: list[Any], required: int) -> None:
    mean = scip.addVar(ub=required)
    scip.addCons(quicksum(members) == len(members) * mean)
    scip.addCons(scip.addVar(ub=required**2, obj=-1) <= mean**2)
