"""What a Ray worker does with a run: it supervises it, and keeps the cluster's head informed.

What the head holds outlives the worker: the run's progress, its best placement, and whether its
node was about to run out of memory.
"""

import contextlib
import functools
import json
import math
import pickle
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import psutil

from coverlab.core.context import TracePoint
from coverlab.core.placement import Placement
from coverlab.inputs.files import InputFile
from coverlab.plugins.versions import forget_code
from coverlab.runner.events import Progress
from coverlab.runner.execution.cgroups import usable_memory
from coverlab.runner.execution.ray.client import TaskKeys
from coverlab.runner.execution.ray.internals import portable_writer
from coverlab.runner.execution.solver.messages import Job
from coverlab.runner.execution.solver.records import Attempt, thinned
from coverlab.runner.execution.solver.supervisor import Callbacks, Result, Snapshot, Supervisor
from coverlab.runner.execution.solver.verdict import real_bound

# After this long without a run, a worker ends its solver process.
IDLE_SECONDS = 4.0
REPORT_SECONDS = 1.0
_MOST_REPORTED_POINTS = 24
_FIRST_CHECKPOINT_SECONDS = 1.0
# The share of a run's time that may go to saving, and that a first try may lose.
_SAVING_SHARE = 0.05
_FULL_SHARE = 0.9
# The supervisor looks every 50 ms, so the growth of half a second is expected to go on as long.
_GROWTH_LOOKS = 10
# A kill frees memory, and the processes of a container do not all die at the same instant.
_CALM_SECONDS = 2.0

# Sets one of the head's values, or erases it if given None.
_Write = Callable[[bytes | None], None]


@dataclass(frozen=True)
class Task:
    """A try of a run, as the driver sends it. Given an `attempt`, it only has that evaluated.

    Files travel apart, and are known here by SHA-256. Each of the `plugins` has its name first.
    """

    config: Mapping[str, Any]
    plugins: Sequence[tuple[str, str]]
    inputs: Sequence[str]
    version: str
    retried: bool
    attempt: Attempt | None

    @property
    def files(self) -> list[str]:
        return [*(sha256 for _, sha256 in self.plugins), *self.inputs]

    def __call__(self, task_id: str, contents: Sequence[bytes]) -> Result:
        """`contents` are the bytes of `files`."""
        job, keys, write = self._job(contents), TaskKeys.of(task_id), portable_writer()
        forget_code()  # a worker of the caller's own cluster may serve one sweep after another
        warning = _ShortageWarning(functools.partial(write, keys.shortage))
        saver = Saver(functools.partial(write, keys.checkpoint), eager=self.retried)
        reporter = _Reporter(functools.partial(write, keys.progress), saver)

        def inform_head(snapshot: Snapshot) -> None:
            warning.look(snapshot)
            saver.look(snapshot)
            reporter.look(snapshot)

        with _SUPERVISOR.borrowed() as supervisor, warning, saver, reporter:
            if self.attempt:
                return supervisor.judge(job, self.attempt, Callbacks(on_look=warning.look))
            return supervisor.supervise(job, Callbacks(on_look=inform_head))

    def _job(self, contents: Sequence[bytes]) -> Job:
        data = dict(zip(self.files, contents, strict=True))
        plugins = [InputFile(name, sha256, data[sha256]) for name, sha256 in self.plugins]
        inputs = {sha256: data[sha256] for sha256 in self.inputs}
        return Job(self.config, inputs, plugins, self.version)


class _SharedSupervisor:
    """One for each worker, so that its process and that process's caches serve many runs.

    An idle worker ends the process, whose memory a run that was given the whole node may need.
    """

    def __init__(self) -> None:
        self._supervisor, self._lock = Supervisor(), threading.Lock()
        self._idle_since: float | None = None

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Supervisor]:
        with self._lock:
            if self._idle_since is None:
                threading.Thread(target=self._rest_when_idle, daemon=True).start()
            try:
                yield self._supervisor
            finally:
                self._idle_since = time.monotonic()

    def _rest_when_idle(self) -> None:
        while True:
            with self._lock:
                left = (self._idle_since or 0.0) + IDLE_SECONDS - time.monotonic()
                if left <= 0:
                    self._idle_since = None
                    return self._supervisor.close()
            time.sleep(left)


_SUPERVISOR = _SharedSupervisor()


class Checkpoint(NamedTuple):
    attempt: Attempt
    peak_memory: int

    @property
    def objective(self) -> float | None:
        """What the method claims for its placement."""
        has_placement = self.attempt.outcome.placement is not None
        return self.attempt.trace[-1].objective if has_placement else None


def read_checkpoint(data: bytes | None) -> Checkpoint | None:
    try:
        return pickle.loads(data) if data else None
    except Exception:  # the worker has other code
        return None


class _Sender:
    """Keeps a value with the head for the length of the block. A subclass renews it in `look`.

    A thread does the writing, since a silent head must not keep the supervisor from its limits.
    """

    def __init__(self, write: _Write) -> None:
        self._write = write
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # A worker that is told to exit gives no answer, and the driver then needs the value.
        if self._thread and kind is not SystemExit:
            if self._busy():
                self._thread.join()
            self._send(None)

    def _busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def _in_background(self, work: Callable[[], None]) -> None:
        self._thread = threading.Thread(target=work, daemon=True)
        try:
            self._thread.start()
        except RuntimeError:  # a full node has no room for a thread, just when it matters most
            work()

    def _send(self, value: bytes | None) -> None:
        with contextlib.suppress(Exception):  # a run must not fail for want of a spare copy
            self._write(value)


class Saver(_Sender):
    """Sends a `Checkpoint`. An `eager` one does so at each change.

    Otherwise a better placement is saved soon and other changes seldom, and a short run never is.
    """

    def __init__(self, write: _Write, *, eager: bool) -> None:
        super().__init__(write)
        self._eager, self._start = eager, time.monotonic()
        delay = 0.0 if eager else _FIRST_CHECKPOINT_SECONDS
        self._due = self._placement_due = self._start + delay
        self.saves = 0
        self._saved_placement: Placement | None = None
        self._saved_points = self._saved_peak = 0

    def holds_best(self, attempt: Attempt) -> bool:
        return attempt.outcome.placement is self._saved_placement

    def look(self, snapshot: Snapshot) -> None:
        attempt, peak = snapshot.attempt, snapshot.peak_memory
        changed = len(attempt.trace) > self._saved_points or peak > 1.05 * self._saved_peak
        due = self._due if self.holds_best(attempt) else self._placement_due
        if not changed or time.monotonic() < due or self._busy():
            return
        self._saved_points, self._saved_peak = len(attempt.trace), peak
        copy = replace(attempt, trace=attempt.trace[:], measures=attempt.measures.copy())
        self._in_background(lambda: self._save(copy, peak))

    def _save(self, attempt: Attempt, peak_memory: int) -> None:
        start = time.thread_time()
        attempt.trace = thinned(attempt.trace)
        self._send(pickle.dumps(Checkpoint(attempt, peak_memory)))
        self._saved_placement, self.saves = attempt.outcome.placement, self.saves + 1
        now, pause = time.monotonic(), (time.thread_time() - start) / _SAVING_SHARE
        if self._eager:
            self._due = self._placement_due = now + pause
        else:
            self._placement_due = now + max(pause, _FIRST_CHECKPOINT_SECONDS)
            self._due = max(self._placement_due, now + _SAVING_SHARE * (now - self._start))


class _Reporter(_Sender):
    """Sends the run's `Progress` once a second, so a short run never does."""

    def __init__(self, write: _Write, saver: Saver) -> None:
        super().__init__(write)
        self._saver, self._start = saver, time.monotonic()
        # Just after the first checkpoint, so that the first report can tell of it.
        self._due = self._start + _FIRST_CHECKPOINT_SECONDS + 0.2
        self._points: list[TracePoint] = []
        self._seen = 0

    def look(self, snapshot: Snapshot) -> None:
        now, attempt = time.monotonic(), snapshot.attempt
        if now < self._due or self._busy():
            return
        self._due = now + REPORT_SECONDS
        outline = thinned([*self._points, *attempt.trace[self._seen :]], _MOST_REPORTED_POINTS)
        self._points, self._seen = list(map(_finite, outline)), len(attempt.trace)
        progress = Progress(
            stage=snapshot.stage,
            host=socket.gethostname(),
            age=now - self._start,
            seconds=attempt.measures.get("seconds"),
            points=self._points,
            saves=self._saver.saves,
            saved=self._saver.holds_best(attempt),
        )
        self._in_background(lambda: self._send(json.dumps(progress).encode()))


def _finite(point: TracePoint) -> TracePoint:
    known = point.objective is not None and math.isfinite(point.objective)
    return TracePoint(point.seconds, point.objective if known else None, real_bound(point.bound))


class _ShortageWarning(_Sender):
    """Sends the run's size while its node is about to run out of memory, and still can tell.

    Kubernetes has the kernel kill a whole container at its limit. Without this warning, that could
    not be told from the loss of a spot machine.
    """

    def __init__(self, write: _Write) -> None:
        super().__init__(write)
        self._used: deque[int] = deque(maxlen=_GROWTH_LOOKS)
        self._short_at: float | None = None
        self._size = 0

    def look(self, snapshot: Snapshot) -> None:
        used, limit = usable_memory()
        self._used.append(used)
        if self._busy():
            return
        if used + (used - min(self._used)) > _FULL_SHARE * limit:
            renew = self._short_at is None or used > self._used[0] + limit / 100
            self._short_at = time.monotonic()
            if renew:
                self._in_background(lambda: self._warn(snapshot.peak_memory))
        elif self._short_at and time.monotonic() - self._short_at > _CALM_SECONDS:
            self._short_at = None
            self._in_background(lambda: self._send(None))

    def _warn(self, peak_memory: int) -> None:
        """The processes that a method starts fill the node too."""
        with contextlib.suppress(psutil.Error):
            family = psutil.Process().children(recursive=True)
            peak_memory = max(peak_memory, sum(each.memory_info().rss for each in family))
        self._size = max(self._size, peak_memory)
        self._send(str(self._size).encode())
