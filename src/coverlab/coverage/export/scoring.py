"""The evaluator's word on a placement that was made elsewhere, as a record."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from coverlab.core.context import Placement
from coverlab.core.problem import InvalidPlacement, Problem
from coverlab.core.record import CHECK, Record
from coverlab.core.wording import count
from coverlab.coverage.broken import BrokenRules
from coverlab.coverage.brought import Brought
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.execution.run import Attempt, verdict_record
from coverlab.runner.execution.verdict import Verdict, plain_sensor

# Solvers write six digits or more, and meet their rows to about that.
_CLAIM_TOLERANCE = 1e-5
_NUMBERS = re.compile(r"[-+]?\d[\d.e+-]*")


@dataclass(frozen=True)
class Scored:
    """`instance` and `placement` are what a map is drawn from: there each sensor has a site."""

    record: Record
    instance: Any
    placement: Placement


def score(spec: RunSpec, problem: Problem, brought: Brought) -> Scored:
    rules = list(brought.broken)
    try:
        evaluation = problem.evaluate(brought.instance, brought.placement)
    except BrokenRules as broken:
        evaluation, rules = broken.evaluation, [*rules, *broken.rules]
    except InvalidPlacement as refusal:
        return unscored(spec, problem, brought.instance, [*rules, str(refusal)])
    placement = [plain_sensor(sensor) for sensor in evaluation.placement]
    first_added = math.inf if brought.first_added is None else brought.first_added
    has_objective = math.isfinite(evaluation.objective)
    if not (has_objective or rules):
        rules.append(f"Its objective is {evaluation.objective}.")
    located = [replace(s, site=None) if (s.site or 0) >= first_added else s for s in placement]
    metrics = dict(evaluation.metrics)
    if "off_grid" in metrics:  # the evaluator took the added sites for candidates
        metrics["off_grid"] = sum(sensor.site is None for sensor in located)
    verdict = Verdict(
        "invalid" if rules else "feasible",
        float(evaluation.objective) if has_objective else None,
        tolerance=float(evaluation.tolerance) if has_objective else None,
        placement=located,
        metrics=metrics,
        error=_in_words(rules),
        notes=evaluation.notes,
        read_as=evaluation.read_as,
        crs=evaluation.crs,
    )
    return Scored(_record(spec, verdict), brought.instance, placement)


def unscored(spec: RunSpec, problem: Problem, instance: Any, rules: Sequence[str]) -> Scored:
    read_as, notes = problem.reading(instance)
    verdict = Verdict("invalid", error=_in_words(rules), read_as=read_as, notes=notes)
    return Scored(_record(spec, verdict), instance, [])


def with_claim(record: Record, claimed: float | None, name: str) -> Record:
    """A solver's own objective is shown, and never trusted."""
    if claimed is None or not math.isfinite(claimed):
        return record
    record = replace(record, metrics={**record.metrics, "claimed_objective": claimed})
    if record.objective is None:
        return record
    allowed = max(record.tolerance or 0, _CLAIM_TOLERANCE * abs(record.objective))
    if abs(claimed - record.objective) <= allowed:
        return record
    note = (
        f"{name} claims the objective {claimed:.10g}, but the evaluator finds "
        f"{record.objective:.10g} for its sensors."
    )
    return record.with_notes([note])


def _record(spec: RunSpec, verdict: Verdict) -> Record:
    """No method ran, so the record has neither a run's id nor its settings."""
    record = verdict_record(spec, Attempt(), verdict)
    config = {key: record.config[key] for key in ("problem", "seed")}
    run_id = content_id(config | {"placement": record.to_dict()["placement"]})
    return replace(record, run_id=run_id, method=CHECK, config=config, trace=())


def _in_words(rules: Sequence[str]) -> str | None:
    """One line for each rule. A rule that many sensors break is told for the first."""
    if not rules:
        return None
    alike: dict[str, list[str]] = {}
    for rule in rules:
        alike.setdefault(_NUMBERS.sub("", rule), []).append(rule)
    lines = [
        first + f" The same applies to {count(len(more), 'more case')}." * bool(more)
        for first, *more in alike.values()
    ]
    if len(lines) == 1:
        return f"The placement violates a constraint. {lines[0]}"
    return "\n- ".join([f"The placement violates {len(lines)} constraints.", *lines])
