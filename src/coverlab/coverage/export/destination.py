"""What --out and --format ask for, checked before anything is built."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import PathLike, user_path
from coverlab.core.scratch import scratch_folder
from coverlab.outputs.saving import check_target, real_path
from coverlab.runner.config.spec import RunSpec

TABLES, INDEX = "tables", "index.csv"
FORMATS = ("mps", "lp", "cip", "mps.gz", "lp.gz", "cip.gz", TABLES)
_ENDING = re.compile(r"\.[A-Za-z][A-Za-z0-9]{0,6}")


@dataclass(frozen=True)
class Destination:
    """With `indexed`, `path` is a folder with an entry for each instance, and an index."""

    path: Path
    format: str
    indexed: bool

    @classmethod
    def of(cls, out: PathLike, wanted: str | None, specs: Sequence[RunSpec]) -> Self:
        if not os.fspath(out):
            raise InputError("--out is empty. Give a file such as model.mps, or a folder.")
        path, wanted = user_path(out), wanted and wanted.lower().removeprefix(".")
        if wanted and wanted not in FORMATS:
            raise InputError(f"--format cannot be {wanted!r}. {suggest(wanted, FORMATS)}")
        ending = None if os.fspath(out).endswith(os.sep) else _ending(path)
        if ending is None:
            _check_folder(path)
            return cls(path, wanted or TABLES, bool(wanted) or len(specs) > 1)
        if wanted not in (None, ending):
            raise InputError(f"--out {path} is a .{ending} file, but --format is {wanted}.")
        if len(specs) > 1:
            raise InputError(
                f"These overrides describe {len(specs):,} instances, but {path} can hold only "
                f"one. Give --out DIR --format {ending}, or give each key one value."
            )
        check_target("--out", path, [file.data for file in specs[0].files()])
        return cls(path, ending, indexed=False)

    def place_of(self, spec: RunSpec) -> Path:
        if not self.indexed:
            return self.path
        name = f"{spec.problem}-{spec.instance_id}"
        return self.path / (name if self.format == TABLES else f"{name}.{self.format}")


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


def _ending(path: Path) -> str | None:
    """A model's format, or None for a folder. A mistyped ending must not become a folder."""
    for ending in FORMATS[:-1]:
        if path.name.lower().endswith(f".{ending}"):
            return ending
    if _ENDING.fullmatch(path.suffix) and not os.path.isdir(path):  # noqa: PTH112 - never raises
        raise InputError(
            f"--out {path}: a model's file name must end in .mps, .lp or .cip, optionally "
            f"followed by .gz. For a folder of that name, write {path}{os.sep}."
        )
    return None


def _check_folder(path: Path) -> None:
    folder = real_path(path)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"--out {path} is a file. Give a folder, or a name such as model.mps.")
        if folder.exists() and (entry := next(folder.iterdir(), None)):
            raise InputError(
                f"--out {path} is not empty: it has {entry.name}. An export never overwrites "
                "files in a folder, so give a new folder, or remove this one first."
            )
    except OSError as error:
        raise InputError(f"--out {path} cannot be used: {error.strerror}.") from None
    check_target("--out", path / INDEX, [])
