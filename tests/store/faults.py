"""Stops a command between two of its writes, and compares stores."""

import itertools
from contextlib import contextmanager
from pathlib import Path

import pytest


class Killed(BaseException):
    """No handler of the product catches it, so the files are as a kill would leave them."""


@contextmanager
def killed_at(step):
    """Every change to a store's data is a rename or a deletion. The one of this number fails."""
    steps = itertools.count()

    def counted(change):
        def attempt(path, *arguments, **options):
            if path.name != ".lock" and next(steps) == step:
                raise Killed
            return change(path, *arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, counted(getattr(Path, name)))
        yield


def contents(folder, *, every=False):
    """The files' bytes. Locks, scratch files and ledgers, whose names are random, only if asked."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        name: (folder / name).read_bytes()
        for name in files
        if every or not name.parts[0].startswith((".", "ledger"))
    }
