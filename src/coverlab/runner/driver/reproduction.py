"""Runs logged configs again, and compares the answers. It writes to no store."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coverlab.core.context import Outcome
from coverlab.core.errors import InputError
from coverlab.core.placement import sensor_dict
from coverlab.core.problem import READING_KEYS
from coverlab.core.record import CODE, FAMILY_VERSION, REUSED_FROM, VERSION, Record
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import changed_code, code_version
from coverlab.runner.config.spec import RunSpec, flatten
from coverlab.runner.contradictions import find_contradictions
from coverlab.runner.driver.logged_runs import LoggedRun, plugin_options, rebuild_spec
from coverlab.runner.events import Emit, Notice
from coverlab.runner.execution.solver.messages import Job
from coverlab.runner.execution.solver.supervisor import Supervisor
from coverlab.runner.execution.solver.verdict import judge

_LIMITS = ("time_limit", "memory_limit")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Check:
    """`judged` is false for what a limit makes depend on the machine."""

    name: str
    logged: Any
    now: Any
    matches: bool
    judged: bool = True


@dataclass(frozen=True)
class Reproduction:
    """`remarks` explain the verdict. `limited` says that a run was cut off at a limit."""

    again: Record
    logged: Record | None = None
    checks: Sequence[Check] = ()
    remarks: Sequence[str] = ()
    limited: bool = False

    @property
    def differs(self) -> bool:
        return any(check.judged and not check.matches for check in self.checks)

    @property
    def environment(self) -> dict[str, tuple[Any, Any]]:
        """What differs, with its logged and its present value."""
        if self.logged is None:
            return {}
        then, now = _environment(self.logged), _environment(self.again)
        return {k: (then.get(k), now.get(k)) for k in then | now if then.get(k) != now.get(k)}


def reproduce(runs: Sequence[LoggedRun], emit: Emit) -> Iterator[Reproduction]:
    """Checks every config and fetches its files before the first run starts."""
    for text in _version_notices(runs):
        emit(Notice(text))
    with Supervisor() as supervisor:
        for run in runs:
            spec = rebuild_spec(run)
            again = supervisor.run(Job.of(spec))
            yield compare(spec, run.record, again) if run.record else Reproduction(again)


def compare(spec: RunSpec, logged: Record, again: Record) -> Reproduction:
    doubt = _instance_doubt(spec, logged)
    remarks = [doubt] if doubt else []
    limited = (_was_cut_off(logged) or _was_cut_off(again)) and not any(
        record.failed and record.status not in _LIMITS for record in (logged, again)
    )
    # Today's tolerance counts: a looser one in the log could pass off a wrong optimum as the same.
    tolerance = again.tolerance or logged.tolerance or 0.0
    checks = [Check("instance", logged.instance_id, again.instance_id, not doubt)]
    for name in ("status", "objective", "bound", "nodes"):
        then, now = getattr(logged, name), getattr(again, name)
        near = name in ("objective", "bound") and _near(then, now, tolerance)
        # A method may plan its search by the time limit, and a reused run had another.
        judged = not (limited or (name == "nodes" and REUSED_FROM in logged.environment))
        checks.append(Check(name, then, now, near or then == now, judged))
    if limited:
        crossed = find_contradictions([logged, replace(again, instance_id=logged.instance_id)])
        checks.append(Check("consistent bounds", None, None, not crossed))
        remarks.append(
            "A run stopped at its limit, so how far it got depends on the machine. It counts as "
            "reproduced if the bounds are consistent: neither run's bound may cross the other's "
            "objective."
        )
        if logged.bound is None and again.bound is None:
            remarks.append("Neither run has a bound, so only the instance is confirmed.")
    return Reproduction(again, logged, checks, remarks, limited)


def _version_notices(runs: Sequence[LoggedRun]) -> list[str]:
    notices = {}
    for run in runs:
        spec, logged = rebuild_spec(run), run.record
        if logged and logged.version != code_version(spec.problem, spec.method):
            kept = plugin_options(run)
            advice = f" The logged plug-in code runs with: {kept}" if kept else ""
            notices[spec.method, logged.version] = (
                f"The logged runs of {spec.method} came from a different version of the code: "
                f"{changed_code(logged)}. They are compared with the present one.{advice}"
            )
    return list(dict.fromkeys(notices.values()))


def _was_cut_off(record: Record) -> bool:
    """A heuristic may stop at its time limit and still end as "feasible"."""
    limit = record.config["limits"].get("time")
    at_limit = record.status == "feasible" and limit and (record.seconds or 0.0) >= limit
    return record.status in _LIMITS or bool(at_limit)


def _instance_doubt(spec: RunSpec, logged: Record) -> str | None:
    """Equal ids show only equal keys. The logged placement tests the instance itself."""
    if spec.instance_id != logged.instance_id:
        return "The config describes a different instance from that of the logged run."
    if logged.placement is None:
        return None
    problem = get_problem(spec.problem)
    try:
        instance = problem.build(spec.problem_params, spec.seed)
        verdict = judge(problem, instance, Outcome(logged.placement), logged.sense, 0.0)
    except Exception as error:
        cause = error if isinstance(error, InputError) else repr(error)
        return f"The instance could not be rebuilt and checked: {cause}"
    if verdict.objective is None:
        return f"The logged placement is no longer feasible. {verdict.error}"
    if not _near(verdict.objective, logged.objective, verdict.tolerance or 0.0):
        return f"The logged placement now has the objective {verdict.objective:.10g}."
    for then, now in zip(logged.placement, verdict.placement or (), strict=False):
        for name, value in sensor_dict(then).items():
            if not _alike(value, getattr(now, name)):
                return f"A logged sensor's {name} was {value!r}, and is now {getattr(now, name)!r}."
    return None


def _alike(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    return bool(first == second)


def _near(first: float | None, second: float | None, tolerance: float) -> bool:
    return first is not None and second is not None and abs(first - second) <= tolerance


def _environment(record: Record) -> dict[str, Any]:
    """The version stands for all that is known of the code."""
    unlisted = (REUSED_FROM, *READING_KEYS, VERSION, FAMILY_VERSION, CODE, "plugins")
    facts = {name: value for name, value in record.environment.items() if name not in unlisted}
    return {"version": record.version, **flatten(facts)}
