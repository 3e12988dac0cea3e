"""The clock that times a run. It stands still while the run's kernels are compiled or loaded."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Timer:
    """Another measure of a run's time, such as a solver's limit, that must keep in step."""

    def stopped(self) -> None: ...
    def started(self, skipped_seconds: float) -> None: ...


class _Clock:
    def __init__(self) -> None:
        self._skipped = self._skipped_cpu = 0.0
        self._standing = False
        self._timers: list[Timer] = []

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
            for timer in self._timers:
                timer.stopped()
            yield
        finally:
            skipped, self._standing = time.perf_counter() - start, False
            self._skipped += skipped
            self._skipped_cpu += time.process_time() - cpu_start
            for timer in self._timers:
                timer.started(skipped)

    @contextmanager
    def in_step_with(self, timer: Timer) -> Iterator[None]:
        self._timers.append(timer)
        try:
            yield
        finally:
            self._timers.remove(timer)


CLOCK = _Clock()
