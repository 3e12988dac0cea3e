"""What every method must do, as checks that any test runner can call.

    @pytest.mark.parametrize("case", conformance_cases(plugins=["my_method.py"]), ids=str)
    def test_conformance(case):
        case.check()

The instances are the family's own `small` and `hard` parameters.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.problem import Method, Problem
from coverlab.core.record import Record
from coverlab.coverage.survey import CheckedSurvey
from coverlab.inputs.files import InputFile
from coverlab.plugins.loading import plugin_files, using_plugins
from coverlab.plugins.registry import (
    get_problem,
    is_relaxed,
    plugged_in,
    plugins_behind,
    problem_names,
)
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.contradictions import find_contradictions
from coverlab.runner.execution.failures import FailureKind
from coverlab.runner.execution.solver.messages import Job
from coverlab.runner.execution.solver.run import execute
from coverlab.runner.execution.solver.supervisor import Supervisor
from coverlab.testing.runs import PluginPaths

_SEED = 1
_TIME_LIMIT = 0.5
# Only keeps a broken method from hanging the tests, even on a busy machine.
_AMPLE_TIME = 120
_FIRST_RUNS: dict[object, Record] = {}
# Its process starts with the first case that needs it, and serves the others too.
_SUPERVISOR = Supervisor()


@dataclass(frozen=True)
class Case:
    """One check of one method on one instance. `check` raises AssertionError if it fails."""

    name: str
    rule: Callable[[RunSpec], None]
    spec: RunSpec
    plugins: tuple[InputFile, ...]

    def check(self) -> None:
        with using_plugins(self.plugins):
            self.rule(self.spec)

    def __str__(self) -> str:
        return self.name


def conformance_cases(
    problem: str | None = None,
    method: str | None = None,
    *,
    plugins: PluginPaths = (),
) -> list[Case]:
    """Returns the checks for the named family and method.

    If neither is named, it returns the checks for the plug-ins, or for everything if there are no
    plug-ins.
    """
    with plugged_in(plugins):
        only_plugins = bool(plugins) and problem is None and method is None
        cases = [
            case
            for family in map(get_problem, problem_names() if problem is None else [problem])
            for own in family.methods
            if method in (None, own.name)
            and (not only_plugins or plugins_behind(family.name, own.name))
            for case in _cases(family, own)
        ]
    if not cases:
        raise InputError(
            "There is nothing to check: either the method does not exist, or it does not apply "
            "to any of the test instances."
        )
    return cases


def _cases(problem: Problem, method: Method) -> Iterator[Case]:
    kinds = (
        ("small", problem.small or [{}], _answers_soundly, _AMPLE_TIME),
        ("hard", problem.hard, _stops_in_time, _TIME_LIMIT),
    )
    for kind, instances, rule, seconds in kinds:
        for index, params in enumerate(instances):
            spec = _spec(problem, method, params, seconds)
            if not method.unsuitable(spec.problem_params):
                yield Case(
                    f"{problem.name}-{method.name}-{kind}{index}", rule, spec, plugin_files()
                )


def _spec(problem: Problem, method: Method, params: Mapping[str, Any], seconds: float) -> RunSpec:
    config = {"problem": {"name": problem.name, **params}, "method": {"name": method.name}}
    return RunSpec.from_config(config | {"seed": _SEED, "limits": {"time": seconds}})


def _answers_soundly(spec: RunSpec) -> None:
    """A feasible placement, a valid bound, a proof if it is exact, and the same answer twice."""
    problem = get_problem(spec.problem)
    first, second = _first_run(spec), execute(spec)
    exact = problem.method(spec.method).exact
    allowed = ("optimal", "infeasible") if exact else ("optimal", "feasible", "infeasible")
    _require(first.status in allowed, f"it ended as {first.status}: {first.error}")
    _require(_answer(first) == _answer(second), "two runs gave different answers")
    _require_sound_trace(first)
    if spec.method == problem.default_method:
        _require_sound_survey(problem, spec, first)
    others = (m for m in problem.methods if m.exact and m.name != spec.method)
    if peer := next((m for m in others if not m.unsuitable(spec.problem_params)), None):
        rival = RunSpec.from_config(
            spec.config | {"method": {"name": peer.name}}, Job.of(spec).files
        )
        found = find_contradictions([first, _first_run(rival)])
        _require(not found, " ".join(map(str, found)))


def _stops_in_time(spec: RunSpec) -> None:
    """It ends by itself at the time limit, and what it has by then is valid."""
    record, failure = _SUPERVISOR.supervise(Job.of(spec))
    _require(not record.failed, f"it ended as {record.status}: {record.error}")
    _require(failure is not FailureKind.OVER_TIME, "it ignored the time limit")
    _require_sound_trace(record)


def _first_run(spec: RunSpec) -> Record:
    """Remembered, since one exact method is the peer of all the others."""
    key = (spec.run_id, plugin_files())
    if key not in _FIRST_RUNS:
        _FIRST_RUNS[key] = execute(spec)
    return _FIRST_RUNS[key]


def _require_sound_trace(record: Record) -> None:
    if record.objective is None or is_relaxed(record):
        return
    sign, slack = 1 if record.sense == "min" else -1, record.tolerance or 0.0
    for point in record.trace:
        if point.bound is not None:
            crosses = sign * (point.bound - record.objective) > slack
            _require(
                not crosses,
                f"it reported the bound {point.bound}, which excludes its own objective "
                f"{record.objective}",
            )
        if point.objective is not None:
            better = sign * (record.objective - point.objective) > slack
            _require(
                not better,
                f"it reported the objective {point.objective}, but ended with {record.objective}",
            )


def _require_sound_survey(problem: Problem, spec: RunSpec, record: Record) -> None:
    """The family's survey, if it has one, takes the answer and also an empty placement."""
    if problem.survey is None:
        return
    instance = problem.build(spec.problem_params, spec.seed)
    for placement in ((), record.placement or ()):
        try:
            CheckedSurvey(problem.survey(instance, placement), placement)
        except InputError as error:
            raise AssertionError(f"The family does not conform: {error}") from None


def _answer(record: Record) -> tuple[Any, ...]:
    return record.status, record.objective, record.bound, record.nodes, record.placement


def _require(condition: bool, failure: str) -> None:
    if not condition:
        raise AssertionError(f"The method does not conform: {failure}")
