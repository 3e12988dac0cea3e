"""Keeps Numba's compiling out of a run's memory, which must not depend on the state of a cache.

It covers any use of Numba, a plug-in's too, and costs nothing to a run that does not import it.
"""

import os
import sys
import threading
from typing import Any

from coverlab.runner.execution.memory import Meter


def exclude_compiling(meter: Meter) -> None:
    sys.meta_path.insert(0, _ImportWatcher(meter))


class _ImportWatcher:
    """Finds no module. It only notices that Numba's compiler is being imported."""

    def __init__(self, meter: Meter) -> None:
        self._meter: Meter | None = meter

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name == "numba.core.compiler" and self._meter:
            meter, self._meter = self._meter, None
            _listen(meter)


def _listen(meter: Meter) -> None:
    from numba.core import event

    class Compiling(event.Listener, threading.local):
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

    listener = Compiling()
    for kind in ("numba:compiler_lock", "numba:compile", "numba:run_pass"):
        event.register(kind, listener)
