"""The process in which methods run. It serves one supervisor, and dies with it."""

import faulthandler
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any, cast

from coverlab.core.clock import CLOCK, Listener
from coverlab.core.collector import importing
from coverlab.core.context import Context, Placement
from coverlab.core.record import Record
from coverlab.core.streams import flush_streams
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import code_version
from coverlab.runner.execution.compiling import exclude_compiling
from coverlab.runner.execution.job import Job
from coverlab.runner.execution.memory import Meter, release_memory
from coverlab.runner.execution.orphans import die_with
from coverlab.runner.execution.preloading import defer_numpy_tools, preload
from coverlab.runner.execution.run import (
    Attempt,
    Observer,
    execute,
    judged_record,
    unjudged_record,
    work_done,
)


class _Reporter(Observer, Listener):
    """Sends each step on at once, since the next may be a crash."""

    def __init__(self, connection: Connection) -> None:
        self._send = connection.send
        self._placement: Placement | None = None
        self._method_start: tuple[float, float] | None = None

    def solving(self, instance_seconds: float) -> None:
        self._method_start = CLOCK.seconds(), CLOCK.cpu_seconds()
        self._send(("solving", {"instance_seconds": instance_seconds}))

    def stopped(self) -> None:
        if self._method_start:
            wall, cpu = self._method_start
            spent = {"seconds": CLOCK.seconds() - wall, "cpu_seconds": CLOCK.cpu_seconds() - cpu}
            self._send(("building", spent))

    def started(self, skipped_seconds: float) -> None:
        if self._method_start:
            self._send(("solving", {}))

    def progress(self, context: Context) -> None:
        changed, self._placement = context.placement is not self._placement, context.placement
        placement = context.placement if changed else None
        self._send(("progress", (context.trace[-1], placement, work_done(context))))

    def judging(self, attempt: Attempt) -> None:
        self._method_start = None
        self._send(("judging", attempt.measures))


def serve(connection: Connection, memory_notes: Connection, likely: Sequence[str]) -> None:
    meter = Meter(memory_notes.send)
    exclude_compiling(meter)
    with importing():
        defer_numpy_tools()
        if likely:
            preload(*likely)
        request = _next_request(connection)
        if request:
            with request[0].opened() as spec:
                preload(spec.problem, spec.method)
    while request:
        meter.reset()
        record = replace(_answer(*request, connection), peak_memory=meter.peak())
        flush_streams()
        release_memory(generation=1)
        connection.send(("record", record))
        request = _next_request(connection)


def _next_request(connection: Connection) -> tuple[Job, Attempt | None] | None:
    try:
        return cast(tuple[Job, Attempt | None], connection.recv())
    except EOFError:
        return None


def _answer(job: Job, attempt: Attempt | None, connection: Connection) -> Record:
    """Runs the job, or only judges the attempt that an earlier process did not survive."""
    with job.opened() as spec:
        if job.version not in (None, code_version(spec.problem, spec.method)):
            return unjudged_record(spec, Attempt(failure=("error", "It has other code.")))
        if attempt is None:
            reporter = _Reporter(connection)
            with CLOCK.heard_by(reporter):
                return execute(spec, reporter)
        instance = get_problem(spec.problem).build(spec.problem_params, spec.seed)
        return judged_record(spec, instance, attempt)


if __name__ == "__main__":
    parent, *pipes = map(int, sys.argv[1:4])
    die_with(parent)
    faulthandler.enable()
    stdout: Any = sys.stdout
    stdout.reconfigure(line_buffering=True, errors="replace")
    for pipe in pipes:
        os.set_inheritable(pipe, False)
    serve(Connection(pipes[0]), Connection(pipes[1]), sys.argv[4:])
