"""The solver process, in which methods run. It serves one supervisor, and dies with it."""

import contextlib
import faulthandler
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import LazyLoader, find_spec, module_from_spec
from multiprocessing.connection import Connection
from typing import Any

from coverlab.core.clock import CLOCK, Timer
from coverlab.core.collector import importing
from coverlab.core.placement import Placement
from coverlab.core.record import Record
from coverlab.core.streams import flush_streams
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import code_version
from coverlab.runner.execution.failures import Failure, FailureKind
from coverlab.runner.execution.orphans import die_with
from coverlab.runner.execution.solver.memory import Meter, exclude_compiling, release_memory
from coverlab.runner.execution.solver.messages import Improvement, Request, StageChange, Step
from coverlab.runner.execution.solver.records import (
    Measures,
    describe_environment,
    failed_record,
    judged_record,
)
from coverlab.runner.execution.solver.run import execute, loaded


def _serve(connection: Connection, memory_notes: Connection, likely: Sequence[str]) -> None:
    meter = Meter(memory_notes.send)
    exclude_compiling(meter)
    with importing():
        _defer_numpy_tools()
        if likely:
            _preload(*likely)
        request = _next_request(connection)
        if request:
            with request.job.opened() as spec:
                _preload(spec.problem, spec.method)
    while request:
        meter.reset()
        record = replace(_answer(request, connection), peak_memory=meter.peak())
        flush_streams()
        release_memory(generation=1)
        connection.send(record)
        request = _next_request(connection)


def _defer_numpy_tools() -> None:
    """SciPy imports everything in NumPy. This makes two large tools wait for their first use."""
    import numpy

    for name in ("f2py", "testing"):
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])


def _preload(problem_name: str, method_name: str | None = None) -> None:
    """Imports what such a run needs. A wrong guess is harmless, and the run reports any fault."""
    with contextlib.suppress(Exception):
        problem = get_problem(problem_name)
        method = problem.method(method_name or problem.default_method)
        for function in (problem.build, method.solve, problem.evaluate):
            loaded(function)
        describe_environment(problem.name, method.name)


def _next_request(connection: Connection) -> Request | None:
    try:
        return connection.recv()
    except EOFError:
        return None


def _answer(request: Request, connection: Connection) -> Record:
    with request.job.opened() as spec:
        if request.job.version not in (None, code_version(spec.problem, spec.method)):
            return failed_record(spec, Failure(FailureKind.ERROR, "It has other code."))
        if request.attempt is None:
            steps = _StepSender(connection)
            with CLOCK.in_step_with(steps):
                return execute(spec, steps.send)
        instance = get_problem(spec.problem).build(spec.problem_params, spec.seed)
        return judged_record(spec, instance, request.attempt)


class _StepSender(Timer):
    """Sends each step on at once, since the next may be a crash. Pauses of the clock count too."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sent_placement: Placement | None = None
        # Wall and CPU time, for as long as the method runs.
        self._method_start: tuple[float, float] | None = None

    def send(self, step: Step) -> None:
        match step:
            case StageChange("solving"):
                self._method_start = CLOCK.seconds(), CLOCK.cpu_seconds()
            case StageChange():
                self._method_start = None
            case Improvement(placement=placement) if placement is self._sent_placement:
                step = step._replace(placement=None)
            case Improvement(placement=placement):
                self._sent_placement = placement
        self._connection.send(step)

    def stopped(self) -> None:
        if self._method_start:
            wall, cpu = self._method_start
            spent = Measures(seconds=CLOCK.seconds() - wall, cpu_seconds=CLOCK.cpu_seconds() - cpu)
            self._connection.send(StageChange("building", spent))

    def started(self, skipped_seconds: float) -> None:
        if self._method_start:
            self._connection.send(StageChange("solving", {}))


if __name__ == "__main__":
    parent, *pipes = map(int, sys.argv[1:4])
    die_with(parent)
    faulthandler.enable()
    stdout: Any = sys.stdout
    stdout.reconfigure(line_buffering=True, errors="replace")
    for pipe in pipes:
        os.set_inheritable(pipe, False)
    _serve(Connection(pipes[0]), Connection(pipes[1]), sys.argv[4:])
