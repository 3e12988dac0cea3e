"""Holds a run to its limits from outside, and saves what it had found when it must be stopped."""

import errno
import math
import time
from dataclasses import replace
from typing import Any, Literal, Self, cast

from coverlab.core.context import TracePoint
from coverlab.core.record import Record, Status
from coverlab.runner.config.common_keys import Limits
from coverlab.runner.execution.job import Job
from coverlab.runner.execution.memory import in_units
from coverlab.runner.execution.process import CappedLog, SolverProcess
from coverlab.runner.execution.run import Attempt, unjudged_record

GRACE_SECONDS = 3.0
STOPPED_FROM_OUTSIDE = f"Stopped from outside, {GRACE_SECONDS:g} s past limits.time."
# Beyond the time limit, for each stage that it does not count: making the instance, compiling
# a kernel, evaluating.
SET_UP_SECONDS = 120.0
_OUT_OF_MEMORY = "Its process was killed, because the machine ran out of memory."
NOTHING_FOUND = "Interrupted before any placement was found."
_POLL_SECONDS = 0.05
_DRAIN_SECONDS = 0.5
# A process that keeps more than this between runs would inflate the next run's peak.
_MOST_LEFT_OVER = 500 * 2**20

Stage = Literal["building", "solving", "judging"]


class Follower:
    """Hears how a supervised run goes, and may end it early."""

    def stage(self, stage: Stage, spent: float = 0.0) -> None:
        """`spent` is the time that the stage had taken before a kernel had to be compiled."""

    def progress(self, point: TracePoint) -> None: ...
    def looked(self, attempt: Attempt, peak_memory: int) -> None: ...

    def out_of_memory(self) -> None:
        """The run's process has been killed for lack of memory."""

    def interrupted(self) -> bool:
        """Whether to stop the method, and answer with its best placement so far."""
        return False


class Supervisor:
    """Runs jobs one after another in a process that it reuses, since imports take a second."""

    def __init__(self, started: SolverProcess | None = None) -> None:
        self._process = started

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._process:
            process, self._process = self._process, None
            process.kill()

    def run(self, job: Job, follower: Follower | None = None) -> Record:
        follower = follower or Follower()
        with job.opened() as spec:
            watch = _Watch(spec.limits, follower)
            record = self._ask(job, None, watch) or self.judge(job, watch.attempt, follower)
        peak = max(watch.peak, record.peak_memory or 0)
        if spec.limits.memory and peak > spec.limits.memory and not record.failed:
            # The peak came and went between two looks.
            record = replace(record, status="memory_limit", error=_over_memory(peak, spec.limits))
        return replace(record, peak_memory=peak or None, log=watch.log.text())

    def judge(self, job: Job, attempt: Attempt, follower: Follower | None = None) -> Record:
        """The record of an attempt whose process is gone."""
        follower = follower or Follower()
        with job.opened() as spec:
            if attempt.outcome.placement is None:
                return unjudged_record(spec, attempt)
            limits = spec.limits.model_copy(update={"memory": None})
            watch = _Watch(limits, follower, "judging")
            watch.attempt.measures.update(attempt.measures)
            if record := self._ask(job, attempt, watch):
                return replace(record, peak_memory=None)
            if not attempt.failure and attempt.outcome.stop == "finished":
                attempt = replace(attempt, failure=watch.attempt.failure)
            return unjudged_record(spec, attempt)

    def _ask(self, job: Job, attempt: Attempt | None, watch: "_Watch") -> Record | None:
        most = min(_MOST_LEFT_OVER, (watch.limits.memory or math.inf) / 2)
        if self._process and (not self._process.alive() or self._process.memory() > most):
            self.close()
        record = None
        try:
            self._process = self._process or SolverProcess()
            self._process.send((job, attempt))
            record = watch.follow(self._process)
        except (MemoryError, OSError) as error:
            if isinstance(error, OSError) and error.errno != errno.ENOMEM:
                raise
            watch.out_of_memory()  # on a full machine, the supervisor may be the first to ask
        finally:
            if record is None:
                self.close()
        return record


class _Watch:
    """Follows one job, keeping in `attempt` all that is needed should the process be lost."""

    def __init__(self, limits: Limits, follower: Follower, stage: Stage = "building") -> None:
        self.limits, self.attempt, self.log, self.peak = limits, Attempt(), CappedLog(), 0
        self._follower, self._cpu_before = follower, 0.0
        self._interrupted_at: float | None = None
        self._enter(stage)

    def follow(self, process: SolverProcess) -> Record | None:
        next_look = time.monotonic() + _POLL_SECONDS
        while True:
            try:
                kind, content = process.receive(_POLL_SECONDS, self.log) or (None, None)
            except EOFError:
                # A batch system or a service manager signals every process at once.
                if self._must_yield(unread=False):
                    return self._interrupt(process)
                cause = f"Its process {process.cause_of_death()}."
                if process.killed_by_kernel():
                    return self.out_of_memory()
                return self._stop(process, "crashed", cause)
            if kind == "record":
                return cast(Record, content)
            if kind:
                self._note(kind, content, process)
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + _POLL_SECONDS
                if breach := self._breach(process):
                    return self._stop(process, *breach)
                self._follower.looked(self.attempt, self.peak)
                if self._must_yield(unread=bool(kind)):
                    return self._interrupt(process)

    def out_of_memory(self) -> Record | None:
        self._follower.out_of_memory()
        return self._stop(None, "crashed", _OUT_OF_MEMORY)  # asking the process would take memory

    def _enter(self, stage: Stage, spent: float = 0.0) -> None:
        self._stage, self._since = stage, time.monotonic() - spent
        self._follower.stage(stage, spent)

    def _note(self, kind: Any, content: Any, process: SolverProcess) -> None:
        attempt = self.attempt
        if kind == "progress":
            point, placement, work = content
            placement = attempt.outcome.placement if placement is None else placement
            attempt.outcome = replace(attempt.outcome, placement=placement, bound=point.bound)
            attempt.trace.append(point)
            attempt.measures.update(work)
            self._follower.progress(point)
            return
        # A method that stops to compile is being prepared again, and then solves on.
        attempt.measures.update(content)
        self._enter(kind, attempt.measures.pop("seconds", 0.0) if kind == "solving" else 0.0)
        if kind == "solving":
            self._cpu_before = process.cpu_seconds() - attempt.measures.pop("cpu_seconds", 0.0)

    def _breach(self, process: SolverProcess) -> tuple[Status, str] | None:
        self.peak = max(self.peak, process.memory())
        if self.limits.memory and self.peak > self.limits.memory:
            return "memory_limit", _over_memory(self.peak, self.limits)
        over = time.monotonic() - self._since - (self.limits.time or math.inf)
        if self._stage == "solving" and over > GRACE_SECONDS:
            return "time_limit", STOPPED_FROM_OUTSIDE
        if over > SET_UP_SECONDS:
            task = "Preparing the run" if self._stage == "building" else "The evaluator"
            return "error", f"{task} took {SET_UP_SECONDS:g} s longer than limits.time."
        # Whoever sent a signal may not be there to send another.
        patience = SET_UP_SECONDS + 2 * self.attempt.measures.get("instance_seconds", 0.0)
        if self._interrupted_at and time.monotonic() - self._interrupted_at > patience:
            return "error", f"Interrupted, and the evaluator did not finish in {patience:.0f} s."
        return None

    def _must_yield(self, *, unread: bool) -> bool:
        """The evaluator may finish. Unread messages get a moment, as one may hold a placement."""
        if not self._follower.interrupted():
            return False
        self._interrupted_at = self._interrupted_at or time.monotonic()
        waited = time.monotonic() - self._interrupted_at
        return self._stage != "judging" and (not unread or waited > _DRAIN_SECONDS)

    def _interrupt(self, process: SolverProcess) -> Record | None:
        self._measure(process)
        if self.attempt.outcome.placement is None:
            self.attempt.failure = ("error", NOTHING_FOUND)
        else:
            self.attempt.notes = ["Interrupted. This is the best placement found so far."]
        return None

    def _measure(self, process: SolverProcess | None) -> None:
        attempt = self.attempt
        if self._stage == "solving":
            attempt.measures["seconds"] = time.monotonic() - self._since
            if process and (cpu := process.cpu_seconds()) > 0:
                attempt.measures["cpu_seconds"] = cpu - self._cpu_before

    def _stop(self, process: SolverProcess | None, status: Status, reason: str) -> Record | None:
        self._measure(process)
        attempt = self.attempt
        if status == "time_limit":
            attempt.outcome = replace(attempt.outcome, stop="time_limit", reason=reason)
        else:
            attempt.failure = (status, reason)
        return None


def _over_memory(peak: int, limits: Limits) -> str:
    return f"It used {in_units(peak)}, and limits.memory is {in_units(limits.memory or 0)}."
