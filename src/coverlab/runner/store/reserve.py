"""Disk space that a store sets aside, since removing a run means rewriting the files it shares."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from coverlab.runner.store.atomic import file_size
from coverlab.runner.store.segments import BESIDE, FOLDERS

_FILE, _LEAST_BYTES = ".reserve", 2**20


def keep_reserve(store: Path) -> None:
    with contextlib.suppress(OSError):
        folders = (store / name for name in (*FOLDERS, *BESIDE, "experiments"))
        largest = (max(map(file_size, folder.glob("*.*")), default=0) for folder in folders)
        wanted = _LEAST_BYTES + sum(largest)
        # A nearly full disk is better spent on results.
        _fill(
            store / _FILE,
            min(wanted, file_size(store / _FILE) + shutil.disk_usage(store).free // 4),
        )


@contextlib.contextmanager
def using_reserve(store: Path) -> Iterator[None]:
    size = file_size(store / _FILE)
    with contextlib.suppress(OSError):
        (store / _FILE).unlink()
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            _fill(store / _FILE, size)


def _fill(path: Path, size: int) -> None:
    if (lacking := size - file_size(path)) > 0:
        with path.open("ab") as file:
            file.write(os.urandom(lacking))  # which no file system can compress
