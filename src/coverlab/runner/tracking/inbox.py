"""The ids of finished runs, on their way from the driver to the mirror."""

import queue
import threading
from collections.abc import Iterable

# In place of an id: the sweep was cut off.
STOP = "stop"


class Inbox:
    def __init__(self) -> None:
        self._ids: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.ended, self.stopped = threading.Event(), False

    def fill(self, lines: Iterable[str]) -> None:
        for line in map(str.strip, lines):
            if line == STOP:
                self.stopped = True
                self.ended.set()
            else:
                self._ids.put(line)
        self.ended.set()

    def take(self) -> list[str]:
        return [self._ids.get() for _ in range(self._ids.qsize())]
