"""Locks that hold across hosts, as `flock` does not on some file systems of clusters.

Creating a file is atomic there too, so the lock is a file that its holder renews.
"""

import contextlib
import math
import time
from pathlib import Path

from filelock import SoftFileLease, Timeout

# The lock of a holder that was killed on another host is taken after so long. On its own, at once.
LEASE_SECONDS = 20.0
POLL_SECONDS = 0.02


class Lease:
    """A holder can take it again, from any of its threads."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lease = SoftFileLease(path, lease_duration=LEASE_SECONDS, thread_local=False)
        self._first_seen: dict[int, float] = {}

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def acquire(self, patience: float = math.inf) -> bool:
        """Whether it got the lock within so many seconds."""
        deadline = time.monotonic() + patience
        while True:
            with contextlib.suppress(Timeout):
                self._lease.acquire(blocking=False)
                return True
            self._break_if_left_empty()
            if time.monotonic() >= deadline:
                return False
            time.sleep(POLL_SECONDS)

    def release(self) -> None:
        self._lease.release()

    def _break_if_left_empty(self) -> None:
        """A host that fails can leave the file empty, and filelock would wait for that for ever."""
        with contextlib.suppress(FileNotFoundError):
            found, now = self._path.stat(), time.monotonic()
            since = self._first_seen.get(found.st_ctime_ns, now)
            self._first_seen = {found.st_ctime_ns: since}
            if found.st_size == 0 and now - since > LEASE_SECONDS:
                self._path.unlink()
