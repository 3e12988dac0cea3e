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
from collections.abc import Iterator
from typing import Any

_GATHER_SECONDS = 0.2


def main() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    request = json.loads(sys.stdin.readline())
    finished: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(finished, request["parent"]), daemon=True).start()

    def answer(**fields: Any) -> None:
        print(json.dumps(fields), file=answers)

    try:
        from coverlab.store import Store
        from coverlab.tracking.database import replace_if_unusable
        from coverlab.tracking.mirror import Mirror, mirror_lock

        answer()
        store, names, written = Store(request["store"]), request["experiments"], 0
        if request["uri"] is None:
            with mirror_lock(store):
                notice = replace_if_unusable(store, answer, hurry=request["hurry"])
            if notice:
                answer(notice=notice)
                names += [each.name for each in store.listings() if each.name not in names]
        for name in names:
            mirror = Mirror(store, request["uri"], name, answer)
            written += sum(map(mirror.update, _batches(finished)))
            written += mirror.update(store.listing(name).run_ids)
            mirror.summarise()
        answer(written=written)
    except Exception as error:
        answer(error=f"{type(error).__name__}: {error}".splitlines()[0][:300])


def _listen(finished: "queue.SimpleQueue[str | None]", parent: int) -> None:
    for line in sys.stdin:
        finished.put(line.strip())
    finished.put(None)
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _batches(finished: "queue.SimpleQueue[str | None]") -> Iterator[list[str]]:
    while True:
        batch = [finished.get()]
        if batch[0] is not None:
            time.sleep(_GATHER_SECONDS)
        while not finished.empty():
            batch.append(finished.get())
        yield [run_id for run_id in batch if run_id]
        if batch[-1] is None:
            finished.put(None)  # for the next experiment
            return


if __name__ == "__main__":
    main()
