"""Holds a run to its limits from outside, and saves what it had found when it must be stopped."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, cast

from coverlab.context import TracePoint
from coverlab.execution.job import Job
from coverlab.execution.memory import in_units
from coverlab.execution.process import CappedLog, SolverProcess
from coverlab.execution.run import Attempt, unjudged_record
from coverlab.record import Record, Status
from coverlab.sweep.settings import Limits

GRACE_SECONDS = 3.0
STOPPED_FROM_OUTSIDE = f"Stopped from outside, {GRACE_SECONDS:g} s past limits.time."
# Beyond the time limit, for each stage that it does not count: making the instance, evaluating.
SET_UP_SECONDS = 120.0
_POLL_SECONDS = 0.05
# A process that keeps more than this between runs would inflate the next run's peak.
_MOST_LEFT_OVER = 500 * 2**20


class Supervisor:
    """Runs jobs one after another in a process that it reuses, since imports take a second."""

    def __init__(self) -> None:
        self._process: SolverProcess | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._process:
            process, self._process = self._process, None
            process.kill()

    def run(self, job: Job, on_progress: Callable[[TracePoint], None] | None = None) -> Record:
        with job.opened() as spec:
            watch = _Watch(spec.limits, on_progress)
            record = self._ask(job, None, watch)
            if record is None and watch.attempt.outcome.placement is not None:
                checking = _Watch(spec.limits.model_copy(update={"memory": None}), None)
                if record := self._ask(job, watch.attempt, checking):
                    record = replace(record, peak_memory=None)
            record = record or unjudged_record(spec, watch.attempt)
        peak = max(watch.peak, record.peak_memory or 0)
        if spec.limits.memory and peak > spec.limits.memory and not record.failed:
            # The peak came and went between two looks.
            record = replace(record, status="memory_limit", error=_over_memory(peak, spec.limits))
        return replace(record, peak_memory=peak or None, log=watch.log.text())

    def _ask(self, job: Job, attempt: Attempt | None, watch: "_Watch") -> Record | None:
        most = min(_MOST_LEFT_OVER, (watch.limits.memory or math.inf) / 2)
        if self._process and (not self._process.alive() or self._process.memory() > most):
            self.close()
        self._process = self._process or SolverProcess()
        record = None
        try:
            self._process.send((job, attempt))
            record = watch.follow(self._process)
        finally:
            if record is None:
                self.close()
        return record


class _Watch:
    """Follows one job, keeping in `attempt` all that is needed should the process be lost."""

    def __init__(self, limits: Limits, on_progress: Callable[[TracePoint], None] | None) -> None:
        self.limits, self.attempt, self.log, self.peak = limits, Attempt(), CappedLog(), 0
        self._on_progress = on_progress
        self._stage, self._since, self._cpu_before = "building", time.monotonic(), 0.0

    def follow(self, process: SolverProcess) -> Record | None:
        next_look = time.monotonic() + _POLL_SECONDS
        while True:
            try:
                kind, content = process.receive(_POLL_SECONDS, self.log) or (None, None)
            except EOFError:
                return self._stop(process, "crashed", f"Its process {process.cause_of_death()}.")
            if kind == "record":
                return cast(Record, content)
            if kind:
                self._note(kind, content, process)
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + _POLL_SECONDS
                if breach := self._breach(process):
                    return self._stop(process, *breach)

    def _note(self, kind: str, content: Any, process: SolverProcess) -> None:
        attempt = self.attempt
        if kind == "progress":
            point, placement, work = content
            placement = attempt.outcome.placement if placement is None else placement
            attempt.outcome = replace(attempt.outcome, placement=placement, bound=point.bound)
            attempt.trace.append(point)
            attempt.measures.update(work)
            if self._on_progress:
                self._on_progress(point)
            return
        self._stage, self._since = kind, time.monotonic()
        if kind == "solving":
            attempt.measures["instance_seconds"] = content
            self._cpu_before = process.cpu_seconds()
        else:
            attempt.measures.update(content)

    def _breach(self, process: SolverProcess) -> tuple[Status, str] | None:
        self.peak = max(self.peak, process.memory())
        if self.limits.memory and self.peak > self.limits.memory:
            return "memory_limit", _over_memory(self.peak, self.limits)
        over = time.monotonic() - self._since - (self.limits.time or math.inf)
        if self._stage == "solving" and over > GRACE_SECONDS:
            return "time_limit", STOPPED_FROM_OUTSIDE
        if over > SET_UP_SECONDS:
            task = "Making the instance" if self._stage == "building" else "The evaluator"
            return "error", f"{task} took {SET_UP_SECONDS:g} s longer than limits.time."
        return None

    def _stop(self, process: SolverProcess, status: Status, reason: str) -> Record | None:
        attempt = self.attempt
        if self._stage == "solving":
            attempt.measures["seconds"] = time.monotonic() - self._since
            if (cpu := process.cpu_seconds()) > 0:
                attempt.measures["cpu_seconds"] = cpu - self._cpu_before
        if status == "time_limit":
            attempt.outcome = replace(attempt.outcome, stop="time_limit", reason=reason)
        else:
            attempt.failure = (status, reason)
        return None


def _over_memory(peak: int, limits: Limits) -> str:
    return f"It used {in_units(peak)}, and limits.memory is {in_units(limits.memory or 0)}."
