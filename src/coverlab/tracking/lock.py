"""The lock under which a SQLite database is opened, and a server is written.

On some file systems of clusters, flock and SQLite's own locks hold only on one host. Even a reader
then does harm, since it takes the journal of a write that is under way for a dead writer's, and
rolls it back. Creating a file is atomic there too, so the lock is a file that its holder renews.
"""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import SoftFileLease, Timeout

from coverlab.store import Store
from coverlab.tracking.location import DATABASE
from coverlab.tracking.sqlite_file import sqlite_path

POLL_SECONDS = 0.02
# The lock of a holder that was killed on another host is taken after so long. On its own, at once.
_LEASE_SECONDS = 30.0


class MirrorLock:
    """MLflow can neither upsert a run nor be created twice. A holder can take the lock again."""

    def __init__(self, store: Store, uri: str | None = None) -> None:
        database = sqlite_path(uri) if uri else store.path / DATABASE
        # A server has another lock than the store's database, since `ui` takes that to answer.
        guarded = database.resolve() if database else store.path / "mlflow-server"
        self._path: Path = guarded.with_name(f".{guarded.name}.lease")
        self._lease = SoftFileLease(self._path, lease_duration=_LEASE_SECONDS, thread_local=False)
        self._first_seen: dict[int, float] = {}

    def __enter__(self) -> None:
        while not self.try_acquire():
            time.sleep(POLL_SECONDS)

    def __exit__(self, *_: object) -> None:
        self._lease.release()

    def try_acquire(self) -> bool:
        try:
            self._lease.acquire(blocking=False)
        except Timeout:
            self._break_if_left_empty()
            return False
        return True

    @contextlib.contextmanager
    def for_reading(self) -> Iterator[None]:
        """Does without the lock on a disk that is read-only or full, where no write can begin."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):
                held.enter_context(self)
            yield

    def _break_if_left_empty(self) -> None:
        """A host that fails can leave the file empty, and filelock would wait for that for ever."""
        with contextlib.suppress(FileNotFoundError):
            found, now = self._path.stat(), time.monotonic()
            since = self._first_seen.get(found.st_ctime_ns, now)
            self._first_seen = {found.st_ctime_ns: since}
            if found.st_size == 0 and now - since > _LEASE_SECONDS:
                self._path.unlink()
