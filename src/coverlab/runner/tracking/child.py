"""The process that writes to MLflow, so that a slow or broken MLflow cannot hold up a sweep.

Its input is a line of JSON, then run ids as they finish, then the end. It answers with lines of
JSON: a sign of life after each step, any notice, and finally how many runs it wrote or
why it failed.
"""

import json
import os
import queue
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any

from coverlab.core.collector import collect_rarely
from coverlab.runner.tracking.redaction import cause_of

# In place of an id: the sweep was cut off.
STOP = "stop"
# If the driver is killed, this is the time left to close the runs that were under way.
_LAST_SECONDS = 1.0


class _FinishedRuns:
    """The ids that the driver has sent, until they are mirrored."""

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


def main() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    request, finished = json.loads(sys.stdin.readline()), _FinishedRuns()
    threading.Thread(target=_listen, args=(finished, request["parent"]), daemon=True).start()

    def answer(**fields: Any) -> None:
        if os.getppid() == request["parent"]:
            print(json.dumps(fields), file=answers)

    try:
        collect_rarely()
        if request["uri"] is None:
            _import_lean()
        from coverlab.runner.store import Store
        from coverlab.runner.tracking.sync import Synchroniser

        answer()
        store, names = Store(request["store"]), request["experiments"]
        sync = Synchroniser(
            store, request["uri"], names, answer, with_inputs=request["with_inputs"]
        )
        sync.check_database(hurry=request["sweep"] is not None)
        if request["sweep"]:
            token, swept = request["sweep"]
            sync.follow(token, swept, finished.take, finished.ended)
        if request["only_remove"]:
            sync.remove()
        elif not finished.stopped:
            sync.catch_up()
        answer(written=sync.written)
    except Exception as error:
        answer(error=cause_of(error))


class _WithoutExtras:
    """Hides pandas and SciPy, which MLflow and Arrow load if they can, and we do not need."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in ("pandas", "scipy"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def _import_lean() -> None:
    """Only for the store's own database: a plug-in for the user's server may need anything."""
    sys.meta_path.insert(0, finder := _WithoutExtras())
    try:
        import mlflow  # noqa: F401
        import pyarrow

        pyarrow.array([])  # it looks for pandas once, at its first array
    finally:
        sys.meta_path.remove(finder)


def _listen(finished: _FinishedRuns, parent: int) -> None:
    finished.fill(sys.stdin)
    while os.getppid() == parent:
        time.sleep(0.5)
    finished.stopped = True
    time.sleep(_LAST_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
