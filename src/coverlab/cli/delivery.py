"""Puts a file where the user asked for it, and loses neither it nor an earlier one."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from coverlab.cli.display import printable
from coverlab.core.errors import InputError
from coverlab.core.scratch import scratch_folder
from coverlab.outputs.saving import check_target, real_path, replacing
from coverlab.runner.config.spec import RunSpec


def check_path(option: str, path: Path, spec: RunSpec | None) -> None:
    check_target(option, path, [file.data for file in spec.files()] if spec else [])
    if others := _other_layers(real_path(path)):
        raise InputError(
            f"{option} {path} would replace a GeoPackage that has the layer {others[0]!r}. "
            "Give another name."
        )


def deliver(path: Path, data: bytes, last_resort: Callable[[], str] | None = None) -> bool:
    """A path may go bad during a long run. The answer is then kept somewhere else."""
    try:
        with replacing(real_path(path)) as scratch:
            scratch.write_bytes(data)
    except OSError as error:
        say(f"error: Cannot write {path}: {error.strerror}.")
        keep_elsewhere(path.suffix, data, last_resort)
        return False
    say(f"Wrote {path}")
    return True


def keep_elsewhere(suffix: str, data: bytes, last_resort: Callable[[], str] | None) -> None:
    try:
        with scratch_folder() as folder:
            # It is the user's to keep, so it leaves the folder once it is whole.
            handle, scratch = tempfile.mkstemp(prefix="coverlab-", suffix=suffix, dir=folder)
            with os.fdopen(handle, "wb") as file:
                file.write(data)
            spare = Path(scratch).rename(folder.with_name(Path(scratch).name))
        say(f"Wrote {spare} instead.")
    except OSError:
        if last_resort:
            say(f"The file would have contained:\n{last_resort()}")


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
