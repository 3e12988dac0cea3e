"""One run in this process: build the instance, call the method, have the answer judged."""

import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from coverlab.core.clock import CLOCK
from coverlab.core.context import Context, Outcome, OutOfTime, Stopped, TracePoint
from coverlab.core.errors import InputError
from coverlab.core.problem import Deferred, Method
from coverlab.core.record import CRS, READ_AS, Record, Status
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.environment import describe_environment
from coverlab.runner.execution.solver_params import WatchedParams
from coverlab.runner.execution.verdict import Verdict, judge

MAX_TRACE_POINTS = 500


@dataclass
class Attempt:
    """What a method did, before the evaluator has seen it. `failure` overrides the status."""

    outcome: Outcome = field(default_factory=Outcome)
    failure: tuple[Status, str] | None = None
    trace: list[TracePoint] = field(default_factory=list)
    metrics: Mapping[str, float] = field(default_factory=dict)
    measures: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


class Observer:
    """Hears of a run's stages, so that a supervisor can enforce limits and save its progress."""

    def solving(self, instance_seconds: float) -> None: ...
    def progress(self, context: Context) -> None: ...
    def judging(self, attempt: Attempt) -> None: ...


def execute(spec: RunSpec, observer: Observer | None = None) -> Record:
    """Always returns a record: an exception in a family's code becomes the status `error`."""
    observer = observer or Observer()
    problem = get_problem(spec.problem)
    try:
        build, solve = _loaded(problem.build), _loaded(problem.method(spec.method).solve)
        start = CLOCK.seconds()
        instance = build(spec.problem_params, spec.seed)
        instance_seconds = CLOCK.seconds() - start
    except Exception as error:
        return unjudged_record(spec, Attempt(failure=_failure(error)))
    observer.solving(instance_seconds)
    attempt = _attempt(spec, replace(problem.method(spec.method), solve=solve), instance, observer)
    attempt.measures["instance_seconds"] = instance_seconds
    observer.judging(attempt)
    return judged_record(spec, instance, attempt)


def judged_record(spec: RunSpec, instance: Any, attempt: Attempt) -> Record:
    problem = get_problem(spec.problem)
    sense = problem.sense_of(spec.problem_params)
    try:
        verdict = judge(problem, instance, attempt.outcome, sense, spec.limits.gap)
        if attempt.failure and verdict.status != "invalid":
            verdict = replace(verdict, status=attempt.failure[0], error=attempt.failure[1])
        return verdict_record(spec, attempt, verdict)
    except Exception as error:
        return unjudged_record(spec, Attempt(failure=_failure(error), measures=attempt.measures))


def unjudged_record(spec: RunSpec, attempt: Attempt) -> Record:
    """The record of a run that ended with no placement for the evaluator."""
    status, reason = attempt.failure or (attempt.outcome.stop, attempt.outcome.reason)
    if status == "finished":
        status, reason = "error", "The evaluator did not finish."
    return verdict_record(spec, attempt, Verdict(status, bound=attempt.outcome.bound, error=reason))


def _attempt(spec: RunSpec, method: Method, instance: Any, observer: Observer) -> Attempt:
    solver_params = WatchedParams.of(spec.solver)
    cpu_start = CLOCK.cpu_seconds()
    context = Context(
        sense=get_problem(spec.problem).sense_of(spec.problem_params),
        time_limit=spec.limits.time or math.inf,
        memory_limit=spec.limits.memory,
        gap_limit=spec.limits.gap,
        seed=spec.solver.seed,
        solver_params=solver_params,
        on_progress=observer.progress,
    )
    failure, notes = None, []
    try:
        outcome = method.solve(instance, spec.method_params, context)
        if not isinstance(outcome, Outcome):
            raise TypeError(f"A method must return an Outcome, not {type(outcome).__name__}.")
    except OutOfTime:
        outcome = context.outcome("time_limit")
    except Stopped as cause:
        outcome = context.outcome(reason=f"{cause} No placement had been found.")
        notes = [] if context.placement is None else [str(cause)]
    except (Exception, SystemExit) as error:
        outcome, failure = context.outcome(), _failure(error)
    measures = {"seconds": context.elapsed(), "cpu_seconds": CLOCK.cpu_seconds() - cpu_start}
    measures |= work_done(context)
    notes += [] if failure else solver_params.notes(method)
    if outcome.placement is None and outcome.stop == "finished" and not outcome.reason:
        outcome = replace(outcome, reason=solver_params.blame())
    return Attempt(outcome, failure, context.trace, context.metrics, measures, notes)


def work_done(context: Context) -> dict[str, Any]:
    counts = {"nodes": context.nodes, "cuts": context.cuts, "iterations": context.iterations}
    return {name: int(count) for name, count in counts.items() if count is not None}


def _loaded(function: Callable[..., Any]) -> Callable[..., Any]:
    return function.load() if isinstance(function, Deferred) else function


def _failure(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, InputError):
        return "error", str(error)
    summary = f"{type(error).__name__}: {error}".splitlines()[0]
    status: Status = "memory_limit" if isinstance(error, MemoryError) else "error"
    return status, f"{summary}\n{''.join(traceback.format_exception(error))}"


def verdict_record(spec: RunSpec, attempt: Attempt, verdict: Verdict) -> Record:
    metrics = {**attempt.metrics, **verdict.metrics}
    end = TracePoint(attempt.measures.get("seconds", 0.0), verdict.objective, verdict.bound)
    has_end = verdict.objective is not None or verdict.bound is not None
    reading = {READ_AS: list(map(str, verdict.read_as)), CRS: verdict.crs and str(verdict.crs)}
    return Record(
        run_id=spec.run_id,
        instance_id=spec.instance_id,
        experiment=None,
        problem=spec.problem,
        method=spec.method,
        seed=spec.seed,
        status=verdict.status,
        sense=get_problem(spec.problem).sense_of(spec.problem_params),
        objective=verdict.objective,
        bound=verdict.bound,
        gap=verdict.gap,
        tolerance=verdict.tolerance,
        metrics={
            str(k): float(v) for k, v in metrics.items() if v is not None and math.isfinite(v)
        },
        placement=verdict.placement,
        config=spec.config,
        environment=describe_environment(spec.problem, spec.method)
        | {key: value for key, value in reading.items() if value},
        error=verdict.error and verdict.error.encode(errors="replace").decode(),
        notes=[*verdict.notes, *attempt.notes],
        finished_at=datetime.now(UTC).isoformat(timespec="microseconds"),
        trace=[*thinned(attempt.trace), *([end] if has_end else [])],
        **attempt.measures,
    )


def thinned(trace: Sequence[TracePoint], most: int = MAX_TRACE_POINTS) -> Sequence[TracePoint]:
    """Keeps the first point, and the last in each of this many equal slices of the run's time."""
    if len(trace) < most:
        return trace
    width = max(trace[-1].seconds, 1e-9) / (most - 3)
    return [trace[0], *{int(point.seconds / width): point for point in trace[1:]}.values()]
