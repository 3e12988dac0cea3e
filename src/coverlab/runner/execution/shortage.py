"""Tells the head that a node is about to run out of memory, while the node still can.

Kubernetes has the kernel kill a whole container at its limit. Without this warning, that could not
be told from the loss of a spot machine.
"""

import contextlib
import time
from collections import deque

import psutil

from coverlab.runner.execution.cgroups import usable_memory
from coverlab.runner.execution.checkpoint import Sender
from coverlab.runner.execution.ray_calls import shortage_key
from coverlab.runner.execution.run import Attempt

_FULL = 0.9
# The supervisor looks every 50 ms, so the growth of half a second is expected to go on as long.
_LOOKS = 10
# A kill frees memory, and the processes of a container do not all die at the same instant.
_CALM_SECONDS = 2.0


class ShortageWarning(Sender):
    """The warning holds the size of the run, and is withdrawn once the shortage has passed."""

    def __init__(self, task: str) -> None:
        super().__init__(shortage_key(task))
        self._used: deque[int] = deque(maxlen=_LOOKS)
        self._short_at: float | None = None
        self._size = 0
        self.killed = False

    def out_of_memory(self) -> None:
        self.killed = True

    def looked(self, attempt: Attempt, peak_memory: int) -> None:
        used, limit = usable_memory()
        self._used.append(used)
        if self._busy():
            return
        if used + (used - min(self._used)) > _FULL * limit:
            renew = self._short_at is None or used > self._used[0] + limit / 100
            self._short_at = time.monotonic()
            if renew:
                self._in_background(self._warn, peak_memory)
        elif self._short_at and time.monotonic() - self._short_at > _CALM_SECONDS:
            self._short_at = None
            self._in_background(self._send, None)

    def _warn(self, peak_memory: int) -> None:
        """The processes that a method starts fill the node too."""
        with contextlib.suppress(psutil.Error):
            family = psutil.Process().children(recursive=True)
            peak_memory = max(peak_memory, sum(each.memory_info().rss for each in family))
        self._size = max(self._size, peak_memory)
        self._send(str(self._size).encode())
