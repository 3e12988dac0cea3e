"""File operations that stay sound through a crash, a full disk and writers on other hosts."""

import contextlib
import errno
import math
import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from filelock import SoftFileLease, Timeout

from coverlab.core.errors import InputError, StoreError

SCRATCH = ".scratch"
_ABANDONED_SECONDS = 3600
# The lock of a holder that was killed on another host is taken after so long. On its own, at once.
LEASE_SECONDS = 20.0
POLL_SECONDS = 0.02


class DiskFullError(StoreError):
    """The disk or the user's quota is full."""


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):  # NFS, when another host has deleted it
            raise FileNotFoundError(path) from None
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def list_folder(folder: Path) -> dict[str, int]:
    """The inode of each name. A folder that does not exist is empty."""
    try:
        with os.scandir(folder) as entries:
            return {entry.name: entry.inode() for entry in entries}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None


def file_size(path: Path) -> int:
    """0 if another command has just deleted it."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Explains why the block could not change `path`."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some disk space" if is_full else "Check the folder and its permissions"
        raise (DiskFullError if is_full else StoreError)(
            f"Cannot write {path}: {error.strerror}. Stored runs are safe. "
            f"{advice}, then run the same command again."
        ) from None


class Change:
    """Renames and deletions that are made, in order, once all their files have been written.

    The files wait in `scratch` under random names, where no reader or other writer meets them.
    """

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._steps: list[tuple[Path, Path | None]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        try:
            if failure is None:
                self._commit()
        finally:
            for source, _ in self._steps:
                if source.parent == self._scratch:
                    with contextlib.suppress(OSError):
                        source.unlink()

    def write(self, path: Path, data: bytes) -> None:
        waiting = self._scratch / f"{secrets.token_hex(8)}.part"
        self._steps.append((waiting, path))
        with writing_to(path):
            for folder in (self._scratch, path.parent):
                folder.mkdir(parents=True, exist_ok=True)
            with waiting.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())

    def move(self, source: Path, path: Path) -> None:
        self._steps.append((source, path))

    def delete(self, path: Path) -> None:
        self._steps.append((path, None))

    def _commit(self) -> None:
        unsynced: set[Path] = set()
        for source, path in self._steps:
            with writing_to(path or source):
                if path is None or path.exists():
                    # After a power cut, a new file must be there if what it replaces is gone.
                    while unsynced:
                        _sync(unsynced.pop())
                else:
                    unsynced.add(path.parent)
                if path is None:
                    source.unlink(missing_ok=True)
                elif source.parent == self._scratch:
                    source.replace(path)
                else:
                    with contextlib.suppress(FileNotFoundError):  # another writer has moved it
                        source.replace(path)
        self._steps = []


def _sync(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def clear_scratch(scratch: Path) -> None:
    """Deletes what killed commands have left."""
    for path in scratch.glob("*.part"):
        with contextlib.suppress(OSError):
            if is_abandoned(path):
                path.unlink()


def is_abandoned(path: Path) -> bool:
    """Whether it is too old to be part of a change that is still under way."""
    return time.time() - path.stat().st_ctime > _ABANDONED_SECONDS


class Lease:
    """A lock that holds across hosts, as `flock` does not on some file systems of clusters.

    Creating a file is atomic there too, so the lock is a file that its holder renews. A holder can
    take it again, from any of its threads.
    """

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
