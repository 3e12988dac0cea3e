"""The peak memory of one run, in a process that is reused.

What Numba takes to compile is left out, since a run's memory must not depend on a cache's state.
"""

import contextlib
import ctypes
import gc
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil


class Meter:
    """Measures this process, less what it took between `pause` and `resume`.

    `tell` gets None at a pause, and afterwards the bytes to take off any reading from outside.
    """

    def __init__(self, tell: Callable[[int | None], None]) -> None:
        self._tell = tell
        self._earlier_peak = self._excluded = self._size_at_pause = 0

    def reset(self) -> None:
        self._earlier_peak = 0
        _reset_peak()

    def peak(self) -> int:
        return max(self._earlier_peak, _peak() - self._excluded)

    def pause(self) -> None:
        self._earlier_peak = self.peak()
        self._tell(None)
        release_memory(generation=2)
        self._size_at_pause = _size()

    def resume(self) -> None:
        release_memory(generation=2)
        self._excluded = max(0, self._excluded + _size() - self._size_at_pause)
        _reset_peak()
        self._tell(self._excluded)


def exclude_compiling(meter: Meter) -> None:
    """It covers any use of Numba, a plug-in's too, and costs nothing to a run without it."""
    sys.meta_path.insert(0, _ImportWatcher(meter))


class _ImportWatcher:
    """Finds no module. It only notices that Numba's compiler is being imported."""

    def __init__(self, meter: Meter) -> None:
        self._meter: Meter | None = meter

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name == "numba.core.compiler" and self._meter:
            meter, self._meter = self._meter, None
            _pause_while_compiling(meter)


def _pause_while_compiling(meter: Meter) -> None:
    from numba.core import event

    class CompilerListener(event.Listener, threading.local):
        """From the start of compiling until the lock is released. Loading takes only the lock."""

        depth, paused, process = 0, False, os.getpid()

        def on_start(self, happening: Any) -> None:
            self.depth += 1
            ours = os.getpid() == self.process  # a method may fork
            if happening.kind != "numba:compiler_lock" and ours and not self.paused:
                self.paused = True
                meter.pause()

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.paused and not self.depth:
                self.paused = False
                meter.resume()

    listener = CompilerListener()
    for kind in ("numba:compiler_lock", "numba:compile", "numba:run_pass"):
        event.register(kind, listener)


def release_memory(generation: int) -> None:
    gc.collect(generation)
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def kernel_kills() -> int:
    """How many processes Linux has killed for lack of memory since it started."""
    return _proc_number("/proc/vmstat", "oom_kill") or 0


def in_units(size: float) -> str:
    return f"{size / 2**30:.3g}GB" if size >= 2**30 else f"{size / 2**20:.0f}MB"


def _size() -> int:
    return int(psutil.Process().memory_info().rss)


def _peak() -> int:
    """The peak since the last reset. Without /proc, the present size: the supervisor samples."""
    return 1024 * (_proc_number("/proc/self/status", "VmHWM:") or 0) or _size()


def _reset_peak() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _proc_number(path: str, name: str) -> int | None:
    with contextlib.suppress(OSError):
        if match := re.search(rf"^{name}\s+(\d+)", Path(path).read_text(), re.MULTILINE):
            return int(match[1])
    return None
