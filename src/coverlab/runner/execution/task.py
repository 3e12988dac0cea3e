"""What a Ray worker does with a run."""

import pickle
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from coverlab.core.record import Record
from coverlab.inputs.files import InputFile
from coverlab.plugins.versions import forget_code
from coverlab.runner.execution.checkpoint import Saver
from coverlab.runner.execution.job import Job
from coverlab.runner.execution.progress import Reporter
from coverlab.runner.execution.shortage import ShortageWarning
from coverlab.runner.execution.supervisor import Supervisor

# A file's name and SHA-256.
Label = tuple[str, str]
IDLE_SECONDS = 4.0


def run_task(
    config: Mapping[str, Any],
    plugins: Sequence[Label],
    inputs: Sequence[Label],
    *contents: bytes,
    version: str,
    retried: bool = False,
    attempt: bytes | None = None,
) -> tuple[Record, bool]:
    """`contents` are the bytes of the plug-ins, then those of the inputs.

    Given the pickled `attempt` of an earlier try, it only has that evaluated. With the record comes
    whether the run was killed for lack of memory.
    """
    import ray

    labelled = zip([*plugins, *inputs], contents, strict=True)
    files = [InputFile(name, sha256, data) for (name, sha256), data in labelled]
    by_hash = {file.sha256: file.data for file in files[len(plugins) :]}
    job = Job(config, by_hash, files[: len(plugins)], version)
    forget_code()  # a worker of the caller's own cluster may serve one sweep after another
    task = ray.get_runtime_context().get_task_id()
    with _SHARED.borrowed() as supervisor, ShortageWarning(task) as warning:
        if attempt is not None:
            return supervisor.judge(job, pickle.loads(attempt), warning), warning.killed
        with Saver(task, eager=retried) as saver, Reporter(task, saver, warning) as reporter:
            return supervisor.run(job, reporter), warning.killed


class _SharedSupervisor:
    """One for each worker, so that its process and that process's caches serve many runs.

    An idle worker ends the process, whose memory a run that was given the whole node may need.
    """

    def __init__(self) -> None:
        self._supervisor, self._lock = Supervisor(), threading.Lock()
        self._idle_since: float | None = None

    @contextmanager
    def borrowed(self) -> Iterator[Supervisor]:
        with self._lock:
            if self._idle_since is None:
                threading.Thread(target=self._rest_when_idle, daemon=True).start()
            try:
                yield self._supervisor
            finally:
                self._idle_since = time.monotonic()

    def _rest_when_idle(self) -> None:
        while True:
            with self._lock:
                left = (self._idle_since or 0.0) + IDLE_SECONDS - time.monotonic()
                if left <= 0:
                    self._idle_since = None
                    return self._supervisor.close()
            time.sleep(left)


_SHARED = _SharedSupervisor()
