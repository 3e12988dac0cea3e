"""Mirrors on hosts that do not see each other's flock, nor SQLite's own locks."""

import os
import subprocess
import sys
from tempfile import mkdtemp

import pytest

from coverlab.runner.tracking.destination import MirrorLock
from tests.commands import PATIENCE, start
from tests.runner.report.stores import made, store_of
from tests.runner.tracking.databases import mirrored_runs, query

pytestmark = pytest.mark.xdist_group("database")
# SQLite has a way of opening files that takes no locks, and this makes it the default.
NO_LOCKS = """
import _sqlite3, ctypes, fcntl
fcntl.flock = lambda *_: None
sqlite = ctypes.CDLL(_sqlite3.__file__)
sqlite.sqlite3_vfs_find.restype = ctypes.c_void_p
sqlite.sqlite3_vfs_register(ctypes.c_void_p(sqlite.sqlite3_vfs_find(b"unix-none")), 1)
"""
HOLDER = """
import socket, sys
from coverlab.runner.store import Store, files
from coverlab.runner.tracking.destination import MirrorLock
files.LEASE_SECONDS = float(sys.argv[3])
socket.gethostname = lambda: sys.argv[2]
with MirrorLock(Store(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize(("host", "lease"), [(os.uname().nodename, 9999.0), ("another", 0.2)])
def test_the_lock_is_taken_once_its_holder_is_killed(store, monkeypatch, host, lease):
    monkeypatch.setattr("coverlab.runner.store.files.LEASE_SECONDS", lease)
    command, lock = [sys.executable, "-c", HOLDER, store.path, host, str(lease)], MirrorLock(store)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert not lock.acquire(0)
        holder.kill()
    assert lock.acquire(PATIENCE)
    lock.__exit__()


def test_a_lock_that_a_failed_host_left_empty_is_taken(store, monkeypatch):
    monkeypatch.setattr("coverlab.runner.store.files.LEASE_SECONDS", 0.1)
    (store.path / ".mlflow.db.lease").touch()
    lock = MirrorLock(store)
    assert not lock.acquire(0)
    assert lock.acquire(PATIENCE)
    lock.__exit__()


@pytest.mark.slow
def test_mirrors_on_three_hosts_write_each_run_once_into_a_sound_database(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NO_LOCKS)
    store, runs = store_of(tmp_path / "store", []), [made("a", seed) for seed in range(400)]
    store_of(store.path, [], missing=runs).add(*runs)
    # Each host has a temporary folder of its own, in which flock would work.
    envs = [{"PYTHONPATH": str(tmp_path), "TMPDIR": mkdtemp(dir=tmp_path)} for _ in range(3)]
    hosts = [start("sync", "--store", store.path, env=env) for env in envs]
    said = [host.communicate(timeout=PATIENCE) for host in hosts]
    assert [(host.returncode, err) for host, (_, err) in zip(hosts, said, strict=True)] == [
        (0, "")
    ] * 3
    database = store.path / "mlflow.db"
    assert query(database, "pragma integrity_check") == [("ok",)]
    assert mirrored_runs(database) == {"trial": 400}
    assert query(database, "select count(*) from runs") == [(401,)]  # with the summary
