"""Makes a run's record from what its method did, the evaluator's verdict and the machine."""

import functools
import math
import platform
import socket
import subprocess
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

from coverlab.core.context import Outcome, TracePoint
from coverlab.core.errors import InputError
from coverlab.core.placement import plain_sensor
from coverlab.core.record import Record
from coverlab.plugins.loading import Plugin, active_plugins
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import describe_code
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.failures import Failure, FailureKind
from coverlab.runner.execution.solver.verdict import Verdict, judge, real_bound

CUT_OFF = Failure(
    FailureKind.INTERRUPTED,
    "This run has not finished, and does not count as done. This is its best result so far.",
)
_MOST_TRACE_POINTS = 500
_LIBRARIES = ("coverlab", "pyscipopt", "highspy", "numpy", "scipy", "numba", "ray")
_PACKAGE = Path(__file__).parents[3]


class Measures(TypedDict, total=False):
    """The fields of a record that are measured while the run goes on."""

    seconds: float
    instance_seconds: float
    cpu_seconds: float
    nodes: int
    cuts: int
    iterations: int


@dataclass
class Attempt:
    """What a method did, before the evaluator has seen it. `failure` overrides the status."""

    outcome: Outcome = field(default_factory=Outcome)
    failure: Failure | None = None
    trace: list[TracePoint] = field(default_factory=list)
    metrics: Mapping[str, float] = field(default_factory=dict)
    measures: Measures = field(default_factory=Measures)
    notes: Sequence[str] = ()


def judged_record(spec: RunSpec, instance: Any, attempt: Attempt) -> Record:
    problem, failure = get_problem(spec.problem), attempt.failure
    sense = problem.sense_of(spec.problem_params)
    try:
        verdict = judge(problem, instance, attempt.outcome, sense, spec.limits.gap)
        if failure and verdict.status != "invalid":
            verdict = replace(verdict, status=failure.status, error=failure.message)
        return verdict_record(spec, attempt, verdict)
    except Exception as error:
        return unjudged_record(spec, Attempt(failure=failure_of(error), measures=attempt.measures))


def unjudged_record(spec: RunSpec, attempt: Attempt) -> Record:
    """The record of a run that ended with no placement for the evaluator."""
    outcome = attempt.outcome
    if attempt.failure:
        verdict = Verdict(attempt.failure.status, error=attempt.failure.message)
    elif outcome.stop == "finished":
        verdict = Verdict("error", error="The evaluator did not finish.")
    else:
        verdict = Verdict(outcome.stop, error=outcome.reason)
    return verdict_record(spec, attempt, replace(verdict, bound=outcome.bound))


def failed_record(spec: RunSpec, failure: Failure) -> Record:
    return unjudged_record(spec, Attempt(failure=failure))


def claimed_record(spec: RunSpec, attempt: Attempt, host: str | None) -> Record | None:
    """For a run that is still going on `host`, or None if what it reports makes no sense.

    The objective and the placement are the method's word.
    """
    try:
        record = unjudged_record(spec, replace(attempt, failure=CUT_OFF))
        if attempt.outcome.placement is not None:
            placement = list(map(plain_sensor, attempt.outcome.placement))
            record = replace(record, objective=attempt.trace[-1].objective, placement=placement)
    except Exception:  # whatever a method reports, the sweep goes on
        return None
    return replace(
        record,
        bound=real_bound(record.bound),
        trace=attempt.trace,
        # The rest would describe the driver's machine.
        environment={"host": host, **describe_code(spec.problem, spec.method)},
    )


def verdict_record(spec: RunSpec, attempt: Attempt, verdict: Verdict) -> Record:
    metrics = {**attempt.metrics, **verdict.metrics}
    trace = thinned(attempt.trace)
    if verdict.objective is not None or verdict.bound is not None:
        seconds = attempt.measures.get("seconds", 0.0)
        trace.append(TracePoint(seconds, verdict.objective, verdict.bound))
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
        environment={**describe_environment(spec.problem, spec.method), **verdict.environment},
        error=verdict.error and verdict.error.encode(errors="replace").decode(),
        notes=[*verdict.notes, *attempt.notes],
        finished_at=datetime.now(UTC).isoformat(timespec="microseconds"),
        trace=trace,
        **attempt.measures,
    )


def failure_of(error: BaseException) -> Failure:
    """For an exception in a family's code."""
    if isinstance(error, InputError):
        return Failure(FailureKind.ERROR, str(error))
    kind = FailureKind.OVER_MEMORY if isinstance(error, MemoryError) else FailureKind.ERROR
    summary = f"{type(error).__name__}: {error}".splitlines()[0]
    return Failure(kind, f"{summary}\n{''.join(traceback.format_exception(error))}")


def thinned(trace: Sequence[TracePoint], most: int = _MOST_TRACE_POINTS) -> list[TracePoint]:
    """Keeps the first point, and the last in each of this many equal slices of the run's time."""
    if len(trace) < most:
        return list(trace)
    width = max(trace[-1].seconds, 1e-9) / (most - 3)
    return [trace[0], *{int(point.seconds / width): point for point in trace[1:]}.values()]


def describe_environment(problem: str, method: str) -> dict[str, Any]:
    """Where and with what code this process would make such a run."""
    libraries, code = family_libraries(problem), describe_code(problem, method)
    return {**_machine(), **libraries, "git_commit": _git_commit(), **code}


def family_libraries(problem: str) -> Mapping[str, str]:
    return _libraries(problem, active_plugins())


@functools.cache
def _libraries(problem: str, _plugins: tuple[Plugin, ...]) -> Mapping[str, str]:
    """Looking a version up reads the disk, which must not happen for each run."""
    return get_problem(problem).libraries()


@functools.cache
def _machine() -> dict[str, str | None]:
    from pyscipopt import Model

    scip = Model()
    return {
        "host": socket.gethostname(),
        "cpu": _cpu(),
        "platform": platform.platform(),
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in _LIBRARIES},
        "scip": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
    }


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@functools.cache
def _git_commit() -> str | None:
    """The commit of coverlab's own checkout. An installed wheel has none."""
    checkout = _PACKAGE.parents[1]
    if _PACKAGE.parent.name != "src" or not (checkout / ".git").exists():
        return None
    try:
        answer = subprocess.run(
            ["git", "-C", str(checkout), "rev-parse", "--verify", "HEAD"],
            capture_output=True,
            text=True,
            timeout=10,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return answer.stdout.strip() or None
