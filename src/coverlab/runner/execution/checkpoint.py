"""A run's progress, kept with the cluster's head so that it outlives the worker."""

import contextlib
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

from coverlab.core.context import Placement
from coverlab.runner.execution.ray_calls import checkpoint_key
from coverlab.runner.execution.ray_internals import portable_writer
from coverlab.runner.execution.run import Attempt, thinned
from coverlab.runner.execution.supervisor import Follower, Stage

# The share of a run's time that may go to saving, and that a first try may lose.
_SHARE = 0.05
FIRST_SECONDS = 1.0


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


class Sender(Follower):
    """Keeps a value with the head for the length of the block.

    A thread does the writing, since a silent head must not keep the supervisor from its limits.
    """

    def __init__(self, key: str) -> None:
        self._key, self._write = key, portable_writer()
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

    def _in_background(self, work: Callable[..., object], *arguments: object) -> None:
        self._thread = threading.Thread(target=work, args=arguments, daemon=True)
        try:
            self._thread.start()
        except RuntimeError:  # a full node has no room for a thread, just when it matters most
            work(*arguments)

    def _send(self, value: bytes | None) -> None:
        with contextlib.suppress(Exception):  # a run must not fail for want of a spare copy
            self._write(self._key, value)


class Saver(Sender):
    """A first try saves a better placement soon and other changes seldom. A short one never does.

    An `eager` one saves each change.
    """

    def __init__(self, task: str, *, eager: bool) -> None:
        super().__init__(checkpoint_key(task))
        self._eager, self._start = eager, time.monotonic()
        self._due = self._placement_due = self._start + (0.0 if eager else FIRST_SECONDS)
        self.saves = 0
        self._saved_placement: Placement | None = None
        self._solving_since: float | None = None
        self._saved_points = self._saved_peak = 0

    def stage(self, stage: Stage, spent: float = 0.0) -> None:
        self._solving_since = time.monotonic() - spent if stage == "solving" else None

    def holds_best(self, attempt: Attempt) -> bool:
        return attempt.outcome.placement is self._saved_placement

    def looked(self, attempt: Attempt, peak_memory: int) -> None:
        changed = len(attempt.trace) > self._saved_points or peak_memory > 1.05 * self._saved_peak
        due = self._due if self.holds_best(attempt) else self._placement_due
        if not changed or time.monotonic() < due or self._busy():
            return
        self._saved_points, self._saved_peak = len(attempt.trace), peak_memory
        copy = replace(attempt, trace=attempt.trace[:], measures=dict(attempt.measures))
        if self._solving_since:
            copy.measures["seconds"] = time.monotonic() - self._solving_since
        self._in_background(self._save, copy, peak_memory)

    def _save(self, attempt: Attempt, peak_memory: int) -> None:
        start = time.thread_time()
        attempt.trace = list(thinned(attempt.trace))
        self._send(pickle.dumps(Checkpoint(attempt, peak_memory)))
        self._saved_placement, self.saves = attempt.outcome.placement, self.saves + 1
        now, pause = time.monotonic(), (time.thread_time() - start) / _SHARE
        if self._eager:
            self._due = self._placement_due = now + pause
        else:
            self._placement_due = now + max(pause, FIRST_SECONDS)
            self._due = max(self._placement_due, now + _SHARE * (now - self._start))
