"""Holds a run to its limits from outside, and keeps what it had found when it must be stopped."""

import errno
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast

from coverlab.core.context import Outcome
from coverlab.core.problem import READING_KEYS
from coverlab.core.record import Record
from coverlab.runner.config.spec import Limits, RunSpec
from coverlab.runner.events import Emit, Improved, Stage, StageBegan
from coverlab.runner.execution.failures import Failure, FailureKind
from coverlab.runner.execution.solver.memory import in_units
from coverlab.runner.execution.solver.messages import Improvement, Job, Request, StageChange
from coverlab.runner.execution.solver.process import CappedLog, SolverProcess
from coverlab.runner.execution.solver.records import CUT_OFF, Attempt, Measures, unjudged_record

_GRACE_SECONDS = 3.0
# Beyond the time limit, for each stage that it does not count: making the instance, compiling
# a kernel, evaluating.
_SET_UP_SECONDS = 120.0
_POLL_SECONDS = 0.05
_DRAIN_SECONDS = 0.5
# A process that keeps more than this between runs would inflate the next run's peak.
_MOST_LEFT_OVER = 500 * 2**20

_OVER_TIME = Failure(
    FailureKind.OVER_TIME, f"Stopped from outside, {_GRACE_SECONDS:g} s past limits.time."
)
_OUT_OF_MEMORY = Failure(
    FailureKind.OUT_OF_MEMORY, "Its process was killed, because the machine ran out of memory."
)
_NOTHING_FOUND = Failure(FailureKind.ERROR, "Interrupted before any placement was found.")


class Snapshot(NamedTuple):
    """A run as the supervisor sees it. The attempt goes on changing, so copy it to keep it."""

    stage: Stage
    attempt: Attempt
    peak_memory: int


@dataclass(frozen=True)
class Callbacks:
    """How a caller takes part in a run.

    `emit` gets `StageBegan` and `Improved`. The other two are called twenty times a second, and
    `interrupted` says whether to stop the method and answer with its best placement so far.
    """

    emit: Emit = lambda _: None
    interrupted: Callable[[], bool] = lambda: False
    on_look: Callable[[Snapshot], None] = lambda _: None


class Result(NamedTuple):
    """`failure` tells why the solver process died or had to be killed, if it did."""

    record: Record
    failure: FailureKind | None = None


_NO_CALLBACKS = Callbacks()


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

    def run(self, job: Job, callbacks: Callbacks = _NO_CALLBACKS) -> Record:
        return self.supervise(job, callbacks).record

    def supervise(self, job: Job, callbacks: Callbacks = _NO_CALLBACKS) -> Result:
        """Like `run`, for a caller that acts on the kind of a failure."""
        with job.opened() as spec:
            monitor = _Monitor(spec.limits, callbacks, "building", Attempt())
            record = self._ask(Request(job), monitor)
            failure = monitor.failure.kind if monitor.failure else None
            if record is None:
                record, second_failure = self.judge(job, monitor.last_attempt(), callbacks)
                if second_failure is FailureKind.OUT_OF_MEMORY or failure is None:
                    failure = second_failure
        peak = max(monitor.peak, record.peak_memory or 0)
        if (excess := _over_memory(peak, spec.limits)) and not record.failed:
            # The peak came and went between two looks.
            record = replace(record, status=excess.status, error=excess.message)
        return Result(replace(record, peak_memory=peak or None, log=monitor.log.text()), failure)

    def judge(self, job: Job, attempt: Attempt, callbacks: Callbacks = _NO_CALLBACKS) -> Result:
        """For an attempt whose process is gone."""
        with job.opened() as spec:
            if attempt.outcome.placement is None:
                return Result(unjudged_record(spec, attempt))
            limits = spec.limits.model_copy(update={"memory": None})
            monitor = _Monitor(limits, callbacks, "judging", attempt)
            if record := self._ask(Request(job, attempt), monitor):
                return Result(replace(record, peak_memory=None))
            failure = monitor.failure
            if not attempt.failure and attempt.outcome.stop == "finished":
                attempt = replace(attempt, failure=failure)
            return Result(unjudged_record(spec, attempt), failure.kind if failure else None)

    def _ask(self, request: Request, monitor: "_Monitor") -> Record | None:
        """None if the process gives no record. It is then ended."""
        most = min(_MOST_LEFT_OVER, (monitor.limits.memory or math.inf) / 2)
        if self._process and (not self._process.alive() or self._process.memory() > most):
            self.close()
        record = None
        try:
            self._process = self._process or SolverProcess()
            self._process.send(request)
            record = monitor.follow(self._process)
        except (MemoryError, OSError) as error:
            if isinstance(error, OSError) and error.errno != errno.ENOMEM:
                raise
            monitor.out_of_memory()  # on a full machine, the supervisor may be the first to ask
        finally:
            if record is None:
                self.close()
        return record


def checked_record(
    spec: RunSpec, claimed: Record, supervisor: Supervisor, callbacks: Callbacks = _NO_CALLBACKS
) -> Record | None:
    """The evaluator's verdict on a `claimed_record`, or None if the evaluator itself failed."""
    values = {name: getattr(claimed, name) for name in Measures.__optional_keys__}
    measures = cast(Measures, {name: v for name, v in values.items() if v is not None})
    outcome = Outcome(claimed.placement, claimed.bound)
    attempt = Attempt(outcome, CUT_OFF, list(claimed.trace), measures=measures)
    record = supervisor.judge(Job.of(spec), attempt, callbacks).record
    if record.objective is None and record.status != "invalid":
        return None
    reading = {key: value for key, value in record.environment.items() if key in READING_KEYS}
    return replace(
        record,
        run_id=claimed.run_id,
        instance_id=claimed.instance_id,
        experiment=claimed.experiment,
        finished_at=claimed.finished_at,
        environment={**claimed.environment, **reading},
    )


class _Monitor:
    """Follows one request, and keeps all that is needed should the process be lost."""

    def __init__(
        self, limits: Limits, callbacks: Callbacks, stage: Stage, attempt: Attempt
    ) -> None:
        self.limits, self.log, self.peak = limits, CappedLog(), 0
        self.failure: Failure | None = None
        self._callbacks, self._attempt, self._cpu_before = callbacks, attempt, 0.0
        self._interrupted_at: float | None = None
        self._enter(stage)

    def follow(self, process: SolverProcess) -> Record | None:
        """None if the process died, or must be ended. Unless it was interrupted, see `failure`."""
        next_look = time.monotonic() + _POLL_SECONDS
        while True:
            try:
                message = process.receive(_POLL_SECONDS, self.log)
            except EOFError:
                self._note_death(process)
                return None
            match message:
                case Record():
                    return message
                case StageChange():
                    self._note_stage(message, process)
                case Improvement():
                    self._note_improvement(message)
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + _POLL_SECONDS
                if self._must_end(process, unread=message is not None):
                    self._measure(process)
                    return None

    def out_of_memory(self) -> None:
        self.failure = _OUT_OF_MEMORY
        self._measure_time()  # asking the process would take memory

    def last_attempt(self) -> Attempt:
        """What the method had done when `follow` gave no record."""
        attempt, failure = self._attempt, self.failure
        if failure and failure.kind is FailureKind.OVER_TIME:  # its bound may still be a proof
            outcome = replace(attempt.outcome, stop="time_limit", reason=failure.message)
            return replace(attempt, outcome=outcome)
        if failure or attempt.outcome.placement is None:
            return replace(attempt, failure=failure or _NOTHING_FOUND)
        return replace(attempt, notes=["Interrupted. This is the best placement found so far."])

    def _enter(self, stage: Stage, spent: float = 0.0) -> None:
        self._stage, self._since = stage, time.monotonic() - spent
        self._callbacks.emit(StageBegan(stage, spent))

    def _note_stage(self, change: StageChange, process: SolverProcess) -> None:
        measures = self._attempt.measures
        measures.update(change.measures)
        if change.stage == "solving":  # perhaps again, after a kernel has been compiled
            self._enter("solving", measures.pop("seconds", 0.0))
            self._cpu_before = process.cpu_seconds() - measures.pop("cpu_seconds", 0.0)
        else:
            self._enter(change.stage)

    def _note_improvement(self, improvement: Improvement) -> None:
        attempt, (point, placement, measures) = self._attempt, improvement
        placement = attempt.outcome.placement if placement is None else placement
        attempt.outcome = replace(attempt.outcome, placement=placement, bound=point.bound)
        attempt.trace.append(point)
        attempt.measures.update(measures)
        self._callbacks.emit(Improved(point))

    def _note_death(self, process: SolverProcess) -> None:
        # A batch system or a service manager signals every process at once.
        if not self._must_yield(unread=False):
            cause = f"Its process {process.cause_of_death()}."
            if process.killed_by_kernel():
                self.out_of_memory()
                return
            self.failure = Failure(FailureKind.CRASH, cause)
        self._measure(process)

    def _must_end(self, process: SolverProcess, *, unread: bool) -> bool:
        self.peak = max(self.peak, process.memory())
        self.failure = _over_memory(self.peak, self.limits) or self._over_time()
        if self.failure:
            return True
        self._measure_time()
        self._callbacks.on_look(Snapshot(self._stage, self._attempt, self.peak))
        return self._must_yield(unread=unread)

    def _over_time(self) -> Failure | None:
        over = time.monotonic() - self._since - (self.limits.time or math.inf)
        if self._stage == "solving" and over > _GRACE_SECONDS:
            return _OVER_TIME
        if over > _SET_UP_SECONDS:
            task = "Preparing the run" if self._stage == "building" else "The evaluator"
            message = f"{task} took {_SET_UP_SECONDS:g} s longer than limits.time."
            return Failure(FailureKind.ERROR, message)
        # Whoever sent a signal may not be there to send another.
        patience = _SET_UP_SECONDS + 2 * self._attempt.measures.get("instance_seconds", 0.0)
        if self._interrupted_at and time.monotonic() - self._interrupted_at > patience:
            message = f"Interrupted, and the evaluator did not finish in {patience:.0f} s."
            return Failure(FailureKind.ERROR, message)
        return None

    def _must_yield(self, *, unread: bool) -> bool:
        """The evaluator may finish. Unread messages get a moment, as one may hold a placement."""
        if not self._callbacks.interrupted():
            return False
        self._interrupted_at = self._interrupted_at or time.monotonic()
        waited = time.monotonic() - self._interrupted_at
        return self._stage != "judging" and (not unread or waited > _DRAIN_SECONDS)

    def _measure(self, process: SolverProcess) -> None:
        self._measure_time()
        if self._stage == "solving" and (cpu := process.cpu_seconds()) > 0:
            self._attempt.measures["cpu_seconds"] = cpu - self._cpu_before

    def _measure_time(self) -> None:
        if self._stage == "solving":
            self._attempt.measures["seconds"] = time.monotonic() - self._since


def _over_memory(peak: int, limits: Limits) -> Failure | None:
    if not limits.memory or peak <= limits.memory:
        return None
    message = f"It used {in_units(peak)}, and limits.memory is {in_units(limits.memory)}."
    return Failure(FailureKind.OVER_MEMORY, message)
