"""Scratch folders that only their user can enter, and that outlast a kill only until the next.

A command holds a lock in its folder. The kernel releases it however the command ends, and knows
of it in every container, which is not true of a process id.
"""

import fcntl
import os
import shutil
import socket
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_OWNER = ".coverlab-owner"


@contextmanager
def scratch_folder(parent: Path | None = None, *, hidden: bool = False) -> Iterator[Path]:
    """By default it is in the system's temporary folder. Among a user's files it is `hidden`."""
    prefix = ".coverlab-" if hidden else "cl-"  # short, since Ray's sockets lie below it
    parent = parent or Path(tempfile.gettempdir())
    with suppress(OSError):
        for name in os.listdir(parent):  # noqa: PTH208 - there may be very many
            if name.startswith(prefix):
                _remove_if_abandoned(parent / name)
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
    owner = None
    try:
        owner = os.open(folder / _OWNER, os.O_WRONLY | os.O_CREAT, 0o600)
        with suppress(OSError):  # without a lock it stays unsigned, and no other command removes it
            if _locks(owner, folder / _OWNER):
                os.write(owner, f"{_boot()}\n{socket.gethostname()}".encode())
        yield folder
    finally:
        _remove(folder, owner)


def _remove_if_abandoned(folder: Path) -> None:
    with suppress(OSError):
        found = folder.lstat()
        if stat.S_IFMT(found.st_mode) != stat.S_IFDIR or found.st_uid != os.getuid():
            return
        with (folder / _OWNER).open("r+", errors="replace") as owner:
            boot, _, host = owner.read().partition("\n")
            # A network file system may hide another host's lock. A disk of our own cannot, so
            # there a folder from before a restart can go too.
            on_own_disk = host == socket.gethostname() and os.major(found.st_dev) != 0
            is_ours = on_own_disk or (boot and boot == _boot())
            if not (is_ours and _locks(owner.fileno(), folder / _OWNER)):
                return
        _remove(folder)


def _locks(descriptor: int, path: Path) -> bool:
    """Takes the lock, and checks that it keeps others out. On some file systems it does nothing."""
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with path.open("r+") as again:
        try:
            fcntl.flock(again, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _remove(folder: Path, owner: int | None = None) -> None:
    """The owner's file goes last, so that the next command finishes what a kill cuts short."""
    with suppress(OSError):
        for path in folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name != _OWNER:
                path.unlink(missing_ok=True)
    if owner is not None:
        os.close(owner)  # NFS cannot remove an open file
    shutil.rmtree(folder, ignore_errors=True)


def _boot() -> str:
    """Names the running kernel, on Linux."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
