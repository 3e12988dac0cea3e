"""Stops a command between two of its writes, and compares stores."""

import contextlib
import itertools
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from coverlab.runner.store import Store


class Killed(BaseException):
    """No handler of the product catches it, so the files are as a kill would leave them."""


@contextmanager
def before_step(step, act):
    """Every change to a store's data is a rename or a deletion. `act` precedes one of them."""
    steps = itertools.count()

    def counted(change):
        def attempt(path, *arguments, **options):
            if not path.name.startswith(".") and next(steps) == step:
                act()
            return change(path, *arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, counted(getattr(Path, name)))
        yield


def an_hour_later(monkeypatch):
    monkeypatch.setattr("coverlab.runner.store.files._ABANDONED_SECONDS", -1)


def killed_at(step):
    def kill():
        raise Killed

    return before_step(step, kill)


@contextmanager
def small_disk(folder, size):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system is not allowed")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk):
    with contextlib.suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while file.write(bytes(4096)):
            pass


def contents(folder, *, every=False):
    """The files' bytes. Locks, scratch files and histories only if asked."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        name: (folder / name).read_bytes()
        for name in files
        if every or not name.parts[0].startswith((".", "ledger"))
    }


def all_results(path):
    """Each run's whole records, the latest first."""
    store = Store(path)
    found = store.results(None)
    ids = [result.result_id for own in found.values() for result in own]
    records = {record.result_id: record for record in store.whole_records(ids)}
    return {run_id: [records[each.result_id] for each in own] for run_id, own in found.items()}


def plain(path, folder, column="run_id"):
    """What a program that reads the folder as a plain dataset finds in the column."""
    if not any((Path(path) / folder).glob("*.parquet")):
        return []
    return sorted(pq.read_table(Path(path) / folder)[column].to_pylist())


def assert_tidy(path):
    found = all_results(path).values()
    latest, others = [own[0] for own in found], [each for own in found for each in own[1:]]
    assert plain(path, "runs", "result_id") == sorted(each.result_id for each in latest)
    assert plain(path, "traces") == sorted(each.run_id for each in latest for _ in each.trace)
    assert plain(path, "logs") == sorted(each.run_id for each in latest if each.log)
    assert plain(path, "versions", "result_id") == sorted(each.result_id for each in others)
    assert plain(path, "incoming") == []


def meaning(path):
    """All that a store holds, whatever its files are called."""
    others = (Path(path) / name for name in ("inputs", "unfinished"))
    return all_results(path), Store(path).listings(), list(map(contents, others))
