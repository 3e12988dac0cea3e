"""Puts a file where the user asked for it, and loses neither it nor an earlier one."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from coverlab.cli.display import printable
from coverlab.errors import InputError
from coverlab.paths import user_path
from coverlab.sweep.spec import RunSpec


def check_path(option: str, path: Path, spec: RunSpec | None) -> None:
    try:
        _try_writing(real_path(path))
    except OSError as error:
        raise InputError(
            f"{option} {path} cannot be written: {error.strerror}. Give another path."
        ) from None
    if spec and any(_holds(real_path(path), file.data) for file in spec.files()):
        raise InputError(f"{option} {path} would overwrite an input. Give another name.")
    if others := _other_layers(real_path(path)):
        raise InputError(
            f"{option} {path} would replace a GeoPackage that has the layer {others[0]!r}. "
            "Give another name."
        )


def deliver(path: Path, data: bytes, last_resort: Callable[[], str] | None = None) -> bool:
    """A path may go bad during a long run. The answer is then kept somewhere else."""
    try:
        _save(real_path(path), data)
    except OSError as error:
        say(f"error: Cannot write {path}: {error.strerror}.")
        keep_elsewhere(path.suffix, data, last_resort)
        return False
    say(f"Wrote {path}")
    return True


def keep_elsewhere(suffix: str, data: bytes, last_resort: Callable[[], str] | None) -> None:
    try:
        with tempfile.NamedTemporaryFile(prefix="coverlab-", suffix=suffix, delete=False) as spare:
            spare.write(data)
        say(f"Wrote {spare.name} instead.")
    except OSError:
        if last_resort:
            say(f"It would have held:\n{last_resort()}")


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(user_path(path)))


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # as with `2>&1 | head`, or a closed terminal
        print(printable(text), file=sys.stderr)


def _other_layers(target: Path) -> list[str]:
    """People keep a whole project in one GeoPackage, and may expect a layer to be added."""
    if target.suffix.lower() != ".gpkg" or not target.is_file():
        return []
    import sqlite3

    try:
        opened = sqlite3.connect(f"{target.as_uri()}?immutable=1", uri=True)
        with contextlib.closing(opened) as database:
            layers = database.execute("SELECT table_name FROM gpkg_contents").fetchall()
    except sqlite3.Error:
        return []
    return [name for (name,) in layers if name not in ("sensors", "targets")]


def _try_writing(target: Path) -> None:
    """Raises what writing would, and leaves nothing behind."""
    folder = next(parent for parent in target.parents if parent.exists())
    tempfile.TemporaryFile(dir=folder).close()
    if max(len(os.fsencode(name)) for name in target.parts) > os.pathconf(folder, "PC_NAME_MAX"):
        raise OSError(errno.ENAMETOOLONG, "File name too long")
    if target.exists() and not target.is_file():
        raise OSError(errno.EEXIST, "It is a folder" if target.is_dir() else "It is no plain file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "It is read-only")


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _save(target: Path, data: bytes) -> None:
    """A full disk leaves an earlier file of that name whole."""
    scratch = target.with_name(f".coverlab-{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(data)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
