"""The published models: for SCIP and HiGHS, and with names for `export`.

χ_p says that pan p is active, and α_t active pans see target t. The pans are the first columns.

    linear       max Σ ψ_t − ρ Σ χ_p
    quadratic    min Σ (k_t − ψ_t)² + ρ Σ χ_p
    prioritized  min Σ k_t (k_t − ψ_t)² + ρ Σ χ_p
    balanced     min Σ (k_t − ψ_t)² + Σ (ψ_t − μ_g)² / m_g + ρ Σ χ_p

with ψ_t ≤ α_t, ψ_t in {0, …, k_t} and one pan per camera; t's group g has m_g targets and the mean
μ_g. The published α_t / n ≤ ψ_t is implied by ψ_t = min(α_t, k_t) and only costs time.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscipopt import quicksum
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Placement, Sensor
from coverlab.core.problem import Params
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import (
    can_overshoot,
    report,
    report_bound,
    round_up,
)
from coverlab.coverage.families.heterogeneous.params import resolve_penalty
from coverlab.mip import Mip, NamedModel, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.program import numbered

_LEGEND = (
    "place_s<site>_k<sector>: this camera is on, and faces this sector.",
    "views_t<target>: how many cameras see this target, up to its requirement.",
)
_BALANCED = (
    "full_t<target>: the target has all the views that it requires.",
    "mean_r<requirement>: the mean views of the targets with this requirement.",
)


def solve_compact(instance: Instance, params: Params, context: Context) -> Outcome:
    reporter = _Reporter(instance, context)
    with Mip(context, _linear_part(instance, reporter.weight)) as mip:
        if instance.objective != "linear":
            _add_squares(mip, instance)
        result = mip.solve(reporter.found, reporter.proved, gap=reporter.gap)
    return context.outcome(result.stop)


def solve_highs(instance: Instance, params: Params, context: Context) -> Outcome:
    reporter = _Reporter(instance, context)
    program = _linear_part(instance, reporter.weight)
    result = solve_with_highs(context, program, reporter.found, reporter.proved, gap=reporter.gap)
    return context.outcome(result.stop)


class _Reporter:
    """Tells the run of a solver's solutions and bounds. In the model, `weight` is the penalty."""

    def __init__(self, instance: Instance, context: Context) -> None:
        self._instance, self._context = instance, context
        self.weight = instance.penalty
        if instance.penalty and instance.objective != "balanced":
            # Every ρ below 1/n has the same optima (Lemma 3.1), but a solver cannot tell a ρ
            # that is nearly 0 or nearly 1/n from these limits.
            cameras = len(instance.sites)
            usual = resolve_penalty(None, cameras)
            self.weight = min(max(instance.penalty, usual), 1 / (cameras + 1))
        self.gap = context.gap_limit if self.weight == instance.penalty else 0.0

    def found(self, values: Floats) -> None:
        pans = np.flatnonzero(values[: len(self._instance.options)] > 0.5)
        report(self._instance, pans, self._context)

    def proved(self, bound: float) -> None:
        instance = self._instance
        if instance.objective == "linear":
            bound = int(instance.requirement.sum()) - bound
        if instance.objective != "balanced":
            whole, active = round_up(bound, self.weight, len(instance.sites))
            bound = whole + instance.penalty * active
        report_bound(instance, max(0.0, bound), self._context)


def _linear_part(instance: Instance, penalty: float) -> Program:
    """The model without its squares. The columns are χ, ψ and the switches of `exact_coverage`."""
    (pans, targets), required = instance.sees.shape, instance.requirement
    surplus = sparse.hstack([instance.sees.T, -sparse.eye_array(targets)], format="csr")
    risky = np.flatnonzero(can_overshoot(instance))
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


def one_pan_each(camera: Integers, must_be_on: np.ndarray | None = None) -> Rows:
    """At most one pan per camera; exactly one where `must_be_on` marks its pans."""
    _, first, row = np.unique(camera, return_index=True, return_inverse=True)
    matrix = sparse.csr_array(
        (np.ones(len(camera)), (row, np.arange(len(camera)))), shape=(len(first), len(camera))
    )
    lower = -np.inf if must_be_on is None else np.where(must_be_on[first], 1, -np.inf)
    return Rows(matrix, lower, 1)


def exact_coverage(surplus: sparse.csr_array, required: Integers) -> list[Rows]:
    """Makes ψ = min(α, k), where under-reporting ψ could lower a variance.

    Each row of `surplus` is α − ψ for one target. A new binary column per target, after those of
    `surplus`, allows α > ψ and forces ψ = k.
    """
    if not len(required):
        return []
    seen = surplus.maximum(0)
    allow = sparse.diags_array(-np.maximum(seen.sum(axis=1), 1), dtype=np.float64)
    force = sparse.diags_array(-required, dtype=np.float64)
    return [
        Rows(sparse.hstack([surplus, allow]), upper=0),
        Rows(sparse.hstack([seen - surplus, force]), lower=0),
    ]


def _add_squares(mip: Mip, instance: Instance) -> None:
    """SCIP's objective is linear, so each square gets a variable that bounds it.

    One variable for their sum would be far slower. So would squares of ψ − μ, so a variance stands
    as Σ ψ²/m − μ².
    """
    mip.scip.setParam("nlp/disable", True)  # SCIP needs no NLP here, and is faster without
    objective, required, pans = instance.objective, instance.requirement, len(instance.options)
    for k in np.unique(required).tolist():
        members = [mip.variables[pans + t] for t in np.flatnonzero(required == k)]
        for achieved in members:
            mip.context.check_time()
            square = (k - achieved) ** 2
            if objective == "balanced":
                square += achieved**2 / len(members)
            cost = mip.scip.addVar(obj=k if objective == "prioritized" else 1)
            mip.scip.addCons(square <= cost)
        if objective == "balanced":
            _subtract_squared_mean(mip.scip, members, k)


def _subtract_squared_mean(scip: Any, members: list[Any], required: int) -> None:
    mean = scip.addVar(ub=required)
    scip.addCons(quicksum(members) == len(members) * mean)
    scip.addCons(scip.addVar(ub=required**2, obj=-1) <= mean**2)


def named_model(instance: Instance) -> NamedModel:
    """The squares stand in the objective, where they are convex."""
    base = _without_squares(instance)
    if instance.objective == "linear":
        return base
    program, required = base.program, instance.requirement
    views = len(instance.options) + np.arange(len(required))
    weights = required if instance.objective == "prioritized" else np.ones(len(required))
    diagonal = np.zeros(len(program.cost))
    diagonal[views] = weights
    program.cost[views] = -2.0 * weights * required
    program.offset = float((weights * required**2).sum())
    squared = replace(base, squares=sparse.diags_array(diagonal))
    return _with_variances(instance, squared) if instance.objective == "balanced" else squared


def _without_squares(instance: Instance) -> NamedModel:
    sites, sectors = np.divmod(instance.options, instance.sectors)
    targets, switched = range(len(instance.targets)), np.flatnonzero(can_overshoot(instance))

    def placement(values: Floats) -> Placement:
        chosen = np.flatnonzero(values[: len(sites)])
        return [Sensor(int(sites[pan]), sector=int(sectors[pan])) for pan in chosen]

    return NamedModel(
        _linear_part(instance, instance.penalty),
        [
            *numbered("place_s{}_k{}", sites, sectors),
            *numbered("views_t{}", targets),
            *numbered("full_t{}", switched),
        ],
        [
            *numbered("cover_t{}", targets),
            *numbered("room_s{}", np.unique(sites)),
            *numbered("surplus_t{}", switched),
            *numbered("fill_t{}", switched),
        ],
        placement,
        legend=_LEGEND,
    )


def _with_variances(instance: Instance, base: NamedModel) -> NamedModel:
    """Adds each group's mean μ, and Σ (ψ − μ)² / m."""
    required, group, size = np.unique(instance.requirement, return_inverse=True, return_counts=True)
    old, targets = base.program, np.arange(len(group))
    width = len(old.cost) + len(size)
    views, means = (
        sparse.csr_array((np.ones(len(group)), (targets, columns)), (len(group), width))
        for columns in (len(instance.options) + targets, len(old.cost) + group)
    )
    apart, members = views - means, sparse.csr_array((np.ones(len(group)), (group, targets)))
    squares = sparse.block_diag([base.squares, sparse.csr_array((len(size), len(size)))])
    program = Program(
        "min",
        np.append(old.cost, np.zeros(len(size))),
        [*old.rows, Rows(members @ apart, 0, 0)],
        upper=np.append(old.upper, required),
        integer=np.arange(width) < len(old.cost),
        offset=old.offset,
    )
    return NamedModel(
        program,
        [*base.variables, *numbered("mean_r{}", required)],
        [*base.rows, *numbered("sum_views_r{}", required)],
        base.placement,
        squares + apart.T @ sparse.diags_array(1 / size[group]) @ apart,
        legend=[*_LEGEND, *_BALANCED],
    )
