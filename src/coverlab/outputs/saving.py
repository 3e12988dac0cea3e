"""Writes files and folders so that neither an input nor an earlier file of that name is lost."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike, user_path
from coverlab.core.scratch import scratch_folder


def real_path(path: PathLike) -> Path:
    return Path(os.path.realpath(user_path(path)))


def check_target(option: str, path: Path, inputs: Iterable[bytes]) -> None:
    """`inputs` are the contents of the input files."""
    try:
        _try_writing(real_path(path))
    except OSError as error:
        raise InputError(
            f"{option} {path} cannot be written: {error.strerror}. Give another path."
        ) from None
    if any(_holds(real_path(path), data) for data in inputs):
        raise InputError(f"{option} {path} would overwrite an input. Give another name.")


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write to. A full disk leaves an earlier file of the target's name whole."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(target.parent, hidden=True) as folder:
        scratch = folder / "part"
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)


@contextlib.contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` once all of them are written.

    The folder itself is not replaced, since it may be the working directory or a mount point.
    """
    with kept_if_used(folder), scratch_folder(folder, hidden=True) as scratch:
        (files := scratch / "files").mkdir()
        yield files
        for file in list(files.iterdir()):
            file.rename(folder / file.name)


@contextlib.contextmanager
def kept_if_used(folder: Path) -> Iterator[None]:
    """Creates the folder, and at the end removes what it has created if that is still empty."""
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for each in new:
                each.rmdir()


def _try_writing(target: Path) -> None:
    """Raises what writing would, and leaves nothing behind."""
    folder = next(parent for parent in target.parents if parent.exists())
    tempfile.TemporaryFile(dir=folder).close()
    if max(len(os.fsencode(name)) for name in target.parts) > os.pathconf(folder, "PC_NAME_MAX"):
        raise OSError(errno.ENAMETOOLONG, "File name too long")
    if target.exists() and not target.is_file():
        raise OSError(
            errno.EEXIST, "It is a folder" if target.is_dir() else "It is not a regular file"
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "It is read-only")


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data
