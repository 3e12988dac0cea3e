"""One run in this process: build the instance, call the method, have the answer judged."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

from coverlab.core.clock import CLOCK
from coverlab.core.context import Context, Outcome, OutOfTime, SolverValue, Stopped
from coverlab.core.problem import Deferred, Method
from coverlab.core.record import Record
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec, Solver
from coverlab.runner.execution.solver.messages import Improvement, StageChange, Step
from coverlab.runner.execution.solver.records import (
    Attempt,
    Measures,
    failed_record,
    failure_of,
    judged_record,
)


def execute(spec: RunSpec, report: Callable[[Step], None] = lambda _: None) -> Record:
    """Always returns a record: an exception in a family's code becomes the status `error`.

    What goes to `report` lets a supervisor enforce limits and keep the best placement.
    """
    problem = get_problem(spec.problem)
    try:
        build, method = loaded(problem.build), problem.method(spec.method)
        method = replace(method, solve=loaded(method.solve))
        start = CLOCK.seconds()
        instance = build(spec.problem_params, spec.seed)
        instance_seconds = CLOCK.seconds() - start
    except Exception as error:
        return failed_record(spec, failure_of(error))
    report(StageChange("solving", {"instance_seconds": instance_seconds}))
    attempt = _solve(spec, method, instance, report)
    attempt.measures["instance_seconds"] = instance_seconds
    report(StageChange("judging", attempt.measures))
    return judged_record(spec, instance, attempt)


def loaded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Imports it, which must not count towards a run's time."""
    return function.load() if isinstance(function, Deferred) else function


def _solve(spec: RunSpec, method: Method, instance: Any, report: Callable[[Step], None]) -> Attempt:
    def report_progress(context: Context) -> None:
        report(Improvement(context.trace[-1], context.placement, _work_done(context)))

    solver_params = _WatchedParams.of(spec.solver)
    cpu_start = CLOCK.cpu_seconds()
    context = Context(
        sense=get_problem(spec.problem).sense_of(spec.problem_params),
        time_limit=spec.limits.time or math.inf,
        memory_limit=spec.limits.memory,
        gap_limit=spec.limits.gap,
        seed=spec.solver.seed,
        solver_params=solver_params,
        on_progress=report_progress,
    )
    attempt = _call(method, instance, spec.method_params, context)
    attempt.measures = {
        "seconds": context.elapsed(),
        "cpu_seconds": CLOCK.cpu_seconds() - cpu_start,
        **_work_done(context),
    }
    attempt.trace, attempt.metrics, outcome = context.trace, context.metrics, attempt.outcome
    if not attempt.failure:
        attempt.notes = [*attempt.notes, *solver_params.notes(method)]
    if outcome.placement is None and outcome.stop == "finished" and not outcome.reason:
        attempt.outcome = replace(outcome, reason=solver_params.blame())
    return attempt


def _call(method: Method, instance: Any, params: Any, context: Context) -> Attempt:
    """However the method ends, what it has told the context is kept."""
    try:
        outcome = method.solve(instance, params, context)
        if not isinstance(outcome, Outcome):
            raise TypeError(f"A method must return an Outcome, not {type(outcome).__name__}.")
        return Attempt(outcome)
    except OutOfTime:
        return Attempt(context.outcome("time_limit"))
    except Stopped as cause:
        outcome = context.outcome(reason=f"{cause} No placement had been found.")
        return Attempt(outcome, notes=[] if context.placement is None else [str(cause)])
    except (Exception, SystemExit) as error:
        return Attempt(context.outcome(), failure_of(error))


def _work_done(context: Context) -> Measures:
    work = Measures()
    if context.nodes is not None:
        work["nodes"] = int(context.nodes)
    if context.cuts is not None:
        work["cuts"] = int(context.cuts)
    if context.iterations is not None:
        work["iterations"] = int(context.iterations)
    return work


class _WatchedParams(dict[str, SolverValue]):
    """Tells whether `solver.params` reached SCIP, since a sweep over them otherwise compares noise.

    It notices being read, by `Mip` or by a plug-in that sets up SCIP itself.
    """

    _was_read = _has_presets = False

    @classmethod
    def of(cls, solver: Solver) -> Self:
        params = cls(solver.for_scip())
        params._has_presets = params.keys() != solver.params.keys()
        return params

    def __getitem__(self, name: str) -> SolverValue:
        self._was_read = True
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:
        self._was_read = True
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        self._was_read = True
        return super().get(name, default)

    def items(self) -> Any:
        self._was_read = True
        return super().items()

    def notes(self, method: Method) -> list[str]:
        if self._was_read or not self:
            return []
        cause = "ended without calling SCIP" if method.uses_scip else "never calls SCIP"
        ignored = "SCIP's settings" if self._has_presets else "solver.params"
        return [f"{method.name} {cause}, so {ignored} had no effect."]

    def blame(self) -> str | None:
        """The likely reason why a method ended without a placement."""
        limits = [name for name in self if name.startswith("limits/")] if self._was_read else []
        if not limits:
            return None
        return f"SCIP found no placement within {', '.join(limits)} of solver.params."
