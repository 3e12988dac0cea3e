"""Methods propose, the evaluator decides: from an outcome to a status."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from coverlab.core.context import Outcome, Sense, relative_gap
from coverlab.core.placement import InvalidPlacement, Placement, plain_sensor
from coverlab.core.problem import Evaluation, Problem, reading_entries
from coverlab.core.record import Status, within_tolerance

_INFINITIES = (1e20, 1e30, 1e100, sys.float_info.max)  # how solvers write "no bound"
# A bound that differs from the objective by this share is the same number, summed in another order.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Verdict:
    """The fields of a record that rest on the evaluator."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    tolerance: float | None = None
    placement: Placement | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    notes: Sequence[str] = ()
    environment: Mapping[str, Any] = field(default_factory=dict)


def judge(
    problem: Problem, instance: Any, outcome: Outcome, sense: Sense, gap_limit: float
) -> Verdict:
    if outcome.placement is None:
        lines, notes = problem.reading(instance)
        return replace(_without_placement(outcome), environment=reading_entries(lines), notes=notes)
    try:
        verdict = _accept(problem.evaluate(instance, outcome.placement))
    except InvalidPlacement as refusal:
        return Verdict("invalid", error=f"The evaluator refused the placement. {refusal}")
    if outcome.stop == "infeasible":
        reason = "The method reports infeasibility, but its placement is feasible."
        return replace(verdict, status="invalid", error=reason)
    if outcome.stop != "finished":
        verdict = replace(verdict, status=outcome.stop, error=outcome.reason)
    bound = real_bound(outcome.bound, verdict)
    return verdict if bound is None else _with_bound(verdict, bound, sense, gap_limit)


def _without_placement(outcome: Outcome) -> Verdict:
    bound = real_bound(outcome.bound)
    if outcome.stop == "finished":
        reason = outcome.reason or "The method ended without a placement."
        return Verdict("error", bound=bound, error=reason)
    bound = None if outcome.stop == "infeasible" else bound
    return Verdict(outcome.stop, bound=bound, error=outcome.reason)


def real_bound(bound: float | None, verdict: Verdict | None = None) -> float | None:
    """The bound, unless it stands for infinity. A cost of exactly 1e20 is still a cost."""
    if bound is None or not math.isfinite(bound):
        return None
    met = verdict and within_tolerance(verdict.objective, bound, verdict.tolerance)
    return float(bound) if met or abs(bound) not in _INFINITIES else None


def _accept(evaluation: Evaluation) -> Verdict:
    if not math.isfinite(evaluation.objective):
        raise InvalidPlacement(f"Its objective is {evaluation.objective}.")
    return Verdict(
        "feasible",
        float(evaluation.objective),
        tolerance=float(evaluation.tolerance),
        placement=[plain_sensor(sensor) for sensor in evaluation.placement],
        metrics=evaluation.metrics,
        notes=evaluation.notes,
        environment=evaluation.environment,
    )


def _with_bound(verdict: Verdict, bound: float, sense: Sense, gap_limit: float) -> Verdict:
    objective, tolerance = verdict.objective or 0.0, verdict.tolerance or 0.0
    room = objective - bound if sense == "min" else bound - objective
    if room < -tolerance:
        reason = f"The bound {bound!r} crosses the verified objective {objective!r}."
        return replace(verdict, status="invalid", bound=bound, error=reason)
    if room <= min(tolerance, _ROUNDING * abs(objective)):
        return replace(verdict, status="optimal", bound=objective, gap=0.0, error=None)
    gap = relative_gap(objective, bound)
    if room <= gap_limit * max(abs(objective), abs(bound)) + tolerance:
        return replace(verdict, status="optimal", bound=bound, gap=gap, error=None)
    return replace(verdict, bound=bound, gap=gap)
