"""The clock that times a run. It stands still while the run's kernels are compiled or loaded."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Listener:
    """Hears when the clock stops and starts, to keep a clock of its own in step."""

    def stopped(self) -> None: ...
    def started(self, skipped_seconds: float) -> None: ...


class _Clock:
    def __init__(self) -> None:
        self._skipped = self._skipped_cpu = 0.0
        self._standing = False
        self._listeners: list[Listener] = []

    def seconds(self) -> float:
        return time.perf_counter() - self._skipped

    def cpu_seconds(self) -> float:
        return time.process_time() - self._skipped_cpu

    @contextmanager
    def stopped(self) -> Iterator[None]:
        if self._standing:  # one kernel needs another
            yield
            return
        start, cpu_start, self._standing = time.perf_counter(), time.process_time(), True
        try:
            for listener in self._listeners:
                listener.stopped()
            yield
        finally:
            skipped, self._standing = time.perf_counter() - start, False
            self._skipped += skipped
            self._skipped_cpu += time.process_time() - cpu_start
            for listener in self._listeners:
                listener.started(skipped)

    @contextmanager
    def heard_by(self, listener: Listener) -> Iterator[None]:
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)


CLOCK = _Clock()
