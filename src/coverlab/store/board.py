"""What each sweep is doing now, for `status` and the MLflow mirror: a file that its driver renews.

The driver holds a lock for as long as it lives, which the system frees however it ends. So a board
whose lock is free was left by a driver that died.
"""

import contextlib
import fcntl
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

from coverlab.errors import StoreError
from coverlab.execution.progress import Progress
from coverlab.store.experiments import Result
from coverlab.store.store import Store
from coverlab.sweep.spec import Labels

_FOLDER = ".sweeps"
_RENEW_SECONDS = 5.0
_SILENT_SECONDS = 60.0

DriverState = Literal["alive", "silent", "dead"]


class Entry(NamedTuple):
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
        """False if it has finished since the board was written. `held` is its experiment's."""
        return (held[self.run_id].finished_at if self.run_id in held else None) == self.replaces


@dataclass(frozen=True)
class Board:
    """`token` names the sweep. `heard` is when its driver last wrote, in seconds since 1970."""

    token: str
    experiment: str
    host: str
    pid: int
    due: int
    finished: int = 0
    stage: str = "Starting"
    running: Sequence[Entry] = field(default_factory=list)
    heard: float = 0.0
    driver: DriverState = "alive"


class OwnBoard:
    """A driver's board, for the length of the block."""

    def __init__(self, store: Store, experiment: str, due: int) -> None:
        self._changed, self._ended = threading.Event(), False
        self.token = secrets.token_hex(6)
        self._board = Board(self.token, experiment, socket.gethostname(), os.getpid(), due)
        self._path = store.path / _FOLDER / f"{self.token}.json"
        # A thread, so that the board stays fresh while the driver waits for Ray.
        self._thread = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> Self:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = self._path.with_suffix(".lock").open("wb")
            fcntl.flock(self._lock, fcntl.LOCK_EX)
        except OSError as error:
            raise StoreError(f"Cannot write to {self._path.parent}: {error.strerror}.") from None
        self._write()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended = True
        self._changed.set()
        self._thread.join()
        _delete(self._path)
        self._lock.close()

    def show(self, **changes: Any) -> None:
        self._board = replace(self._board, **changes)
        self._changed.set()

    def _renew(self) -> None:
        while not self._ended:
            self._changed.wait(_RENEW_SECONDS)
            self._changed.clear()
            self._write()

    def _write(self) -> None:
        scratch = self._path.with_suffix(".part")
        with contextlib.suppress(OSError):  # a sweep must not fail for want of an audience
            scratch.write_text(json.dumps(vars(self._board) | {"heard": time.time()}))
            scratch.replace(self._path)


def read_boards(store: Store) -> list[Board]:
    paths = sorted((store.path / _FOLDER).glob("*.json"))
    return [board for path in paths if (board := read_board(store, path.stem))]


def read_board(store: Store, token: str) -> Board | None:
    path = store.path / _FOLDER / f"{token}.json"
    # The lock first: a driver that ends in good order deletes its board before it lets go.
    locked = _is_locked(path.with_suffix(".lock"))
    try:
        board = Board(**json.loads(path.read_bytes()))
        running = [Entry._make([*entry[:-1], Progress.of(entry[-1])]) for entry in board.running]
    except (OSError, ValueError, TypeError):
        return None
    fresh = time.time() - board.heard < _SILENT_SECONDS
    # Some file systems of clusters do not show one host's locks to another.
    alive = locked or (fresh and board.host != socket.gethostname())
    state: DriverState = "dead" if not alive else "alive" if fresh else "silent"
    return replace(board, token=token, running=running, driver=state)


def clear_dead(store: Store, experiment: str) -> None:
    for board in read_boards(store):
        if board.experiment == experiment and board.driver == "dead":
            _delete(store.path / _FOLDER / f"{board.token}.json")


def _is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _delete(board: Path) -> None:
    for suffix in (".json", ".part", ".lock"):
        with contextlib.suppress(OSError):
            board.with_suffix(suffix).unlink()
