"""The process that writes to MLflow, so that a slow or broken MLflow cannot hold up a sweep.

Its input is a line of JSON, then run ids as they finish, then the end. It answers with lines of
JSON: a sign of life after each step, any notice, and finally how many runs it wrote or
why it failed.
"""

import json
import os
import sys
import threading
import time
from typing import Any

from coverlab.core.collector import collect_rarely
from coverlab.runner.tracking.inbox import Inbox
from coverlab.runner.tracking.redaction import cause_of

# If the driver is killed, this is the time left to close the runs that were under way.
_LAST_SECONDS = 1.0


def main() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    request, inbox = json.loads(sys.stdin.readline()), Inbox()
    threading.Thread(target=_listen, args=(inbox, request["parent"]), daemon=True).start()

    def answer(**fields: Any) -> None:
        if os.getppid() == request["parent"]:
            print(json.dumps(fields), file=answers)

    try:
        collect_rarely()
        if request["uri"] is None:
            _import_lean()
        from coverlab.runner.store import Store
        from coverlab.runner.tracking.duties import Duties

        answer()
        store, names = Store(request["store"]), request["experiments"]
        duties = Duties(store, request["uri"], names, answer, with_inputs=request["with_inputs"])
        duties.check_database(hurry=request["sweep"] is not None)
        if request["sweep"]:
            duties.follow(inbox, *request["sweep"])
        if request["only_remove"]:
            duties.remove()
        elif not inbox.stopped:
            duties.catch_up()
        answer(written=duties.written)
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


def _listen(inbox: Inbox, parent: int) -> None:
    inbox.fill(sys.stdin)
    while os.getppid() == parent:
        time.sleep(0.5)
    inbox.stopped = True
    time.sleep(_LAST_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
