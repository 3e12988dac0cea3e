"""What each sweep is doing now, for `status` and the MLflow mirror: a file that its driver renews.

On the driver's own host, its process shows whether it lives. Elsewhere only the file's age does.
"""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import psutil

from coverlab.runner.config.spec import Labels
from coverlab.runner.events import Progress
from coverlab.runner.store.files import writing_to
from coverlab.runner.store.listing import Result
from coverlab.runner.store.store import Store

_FOLDER = ".sweeps"
_RENEW_SECONDS = 5.0
_SILENT_SECONDS = 60.0
DriverState = Literal["alive", "silent", "dead"]


class RunningTry(NamedTuple):
    """A try that is under way. `swept` has its values of the swept keys, as key=value.

    `replaces` is the `finished_at` of the stored run that it redoes.
    """

    run_id: str
    instance_id: str
    config: Mapping[str, Any]
    labels: Labels
    swept: Sequence[str]
    task: str
    replaces: str | None
    progress: Progress

    def is_due(self, held: Mapping[str, Result]) -> bool:
        """False if it has finished since the status was written. `held` is its experiment's."""
        return (held[self.run_id].finished_at if self.run_id in held else None) == self.replaces


@dataclass(frozen=True)
class SweepStatus:
    """`token` names the sweep. `heard` is when its driver last wrote, in seconds since 1970.

    `pid` counts among the processes of `namespace`. `path` tells the status from a copy of it.
    """

    token: str
    experiment: str
    host: str
    pid: int
    due: int
    finished: int = 0
    stage: str = "Starting"
    running: Sequence[RunningTry] = field(default_factory=list)
    heard: float = 0.0
    driver: DriverState = "alive"
    namespace: str = ""
    path: str = ""


class StatusWriter:
    """Keeps a driver's status on disk, for the length of the block."""

    def __init__(self, store: Store, experiment: str, due: int) -> None:
        self._changed, self._ended = threading.Event(), False
        self.token = secrets.token_hex(6)
        self._path = store.path / _FOLDER / f"{self.token}.json"
        self._status = SweepStatus(
            self.token,
            experiment,
            socket.gethostname(),
            os.getpid(),
            due,
            namespace=_namespace(),
            path=str(self._path.resolve()),
        )
        # A thread, so that the status stays fresh while the driver waits for Ray.
        self._thread = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> Self:
        with writing_to(self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
        self._write()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended = True
        self._changed.set()
        self._thread.join()
        _delete(self._path)

    def show(self, **changes: Any) -> None:
        self._status = replace(self._status, **changes)
        self._changed.set()

    def _renew(self) -> None:
        while not self._ended:
            self._changed.wait(_RENEW_SECONDS)
            self._changed.clear()
            self._write()

    def _write(self) -> None:
        scratch = self._path.with_suffix(".part")
        with contextlib.suppress(OSError):  # a sweep must not fail over what only shows it
            scratch.write_text(json.dumps(vars(self._status) | {"heard": time.time()}))
            scratch.replace(self._path)


def read_statuses(store: Store) -> list[SweepStatus]:
    paths = sorted((store.path / _FOLDER).glob("*.json"))
    return [status for path in paths if (status := read_status(store, path.stem))]


def read_status(store: Store, token: str) -> SweepStatus | None:
    path = store.path / _FOLDER / f"{token}.json"
    try:
        status = SweepStatus(**json.loads(path.read_bytes()))
        running = [
            RunningTry._make([*entry[:-1], Progress.of(entry[-1])]) for entry in status.running
        ]
    except (OSError, ValueError, TypeError):
        return None
    fresh = time.time() - status.heard < _SILENT_SECONDS
    is_local = (status.host, status.namespace or _namespace()) == (
        socket.gethostname(),
        _namespace(),
    )
    alive = _is_running(status, path) if is_local else fresh
    if not (alive or path.exists()):  # it has just ended in good order
        return None
    state: DriverState = "dead" if not alive else "alive" if fresh else "silent"
    return replace(status, token=token, running=running, driver=state)


def clear_dead_statuses(store: Store, experiment: str) -> None:
    for status in read_statuses(store):
        if status.experiment == experiment and status.driver == "dead":
            _delete(store.path / _FOLDER / f"{status.token}.json")


def _is_running(status: SweepStatus, path: Path) -> bool:
    try:
        process = psutil.Process(status.pid)
        # A process that began after the last write has only inherited the number.
        is_same = process.create_time() < status.heard + _RENEW_SECONDS
        is_live = is_same and process.status() != psutil.STATUS_ZOMBIE
        return is_live and (not status.path or path.samefile(status.path))
    except (psutil.Error, OSError):
        return False


def _namespace() -> str:
    """Containers may share a host's name, but not its processes."""
    link = Path("/proc/self/ns/pid")
    return str(link.readlink()) if link.is_symlink() else ""


def _delete(path: Path) -> None:
    for suffix in (".json", ".part"):
        with contextlib.suppress(OSError):
            path.with_suffix(suffix).unlink()
