"""The store's own MLflow database: how it is created, and when it is replaced."""

import resource
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from coverlab import run
from coverlab.core.errors import TrackingError
from coverlab.runner.tracking.background import Stamp, synchronise
from coverlab.runner.tracking.destination import (
    Destination,
    chosen_destination,
    own_uri,
    sqlite_uri,
)
from tests.commands import COVERLAB, PATIENCE, coverlab, start, wait_until
from tests.runner.tracking.databases import UNFINISHED, contents, die_after, mirrored_runs, query

pytestmark = pytest.mark.xdist_group("database")
WHOLE = {"trial": 2, "other": 1}


def damage_of(path, **options):
    from coverlab.runner.tracking.database import find_damage

    return find_damage(path, lambda: None, **options)


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def corrupt_page(path):
    ((page,),) = query(path, "select rootpage from sqlite_master where name = 'params'")
    overwrite(path, (page - 1) * query(path, "pragma page_size")[0][0], b"\xff" * 100)


def foreign_log(path):
    other = path.with_name("other.db")
    die_after(other, "pragma journal_mode = wal; create table mine (a)")
    path.with_name("other.db-wal").rename(f"{path}-wal")


def foreign_journal(path):
    other = path.with_name("other.db")
    die_after(other, f"create table tags (a); {UNFINISHED}")
    path.with_name("other.db-journal").rename(f"{path}-journal")


DAMAGE = {
    "garbage": lambda path: path.write_bytes(b"no database " * 1000),
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-20_000]),
    "unknown file format": lambda path: overwrite(path, 47, b"\x09"),
    "corrupt page": corrupt_page,
    "corrupt text": lambda path: query(path, "update tags set value = cast(x'ff' as text)"),
    "no version": lambda path: query(path, "delete from alembic_version"),
    "later version": lambda path: query(path, "update alembic_version set version_num = 'f00'"),
    "lost table": lambda path: query(path, "drop table latest_metrics"),
    "lost column": lambda path: query(path, "alter table runs drop column deleted_time"),
    "another database's log": foreign_log,
    "another database's journal": foreign_journal,
}
HARMLESS = {
    "killed writer": lambda path: die_after(path, UNFINISHED),
    "garbage journal": lambda path: path.with_name("mlflow.db-journal").write_bytes(b"x" * 9999),
    "garbage log": lambda path: path.with_name("mlflow.db-wal").write_bytes(b"x" * 9999),
    "log mode": lambda path: query(path, "pragma journal_mode = wal"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_found_and_ends_the_stamp(store, kind):
    stamp = Stamp(store, "trial")
    stamp.renew()
    assert stamp.holds()
    DAMAGE[kind](store.path / "mlflow.db")
    assert not stamp.holds()
    assert damage_of(store.path / "mlflow.db")
    assert bool(damage_of(store.path / "mlflow.db", quick=True)) == (kind != "corrupt text")


@pytest.mark.parametrize("kind", HARMLESS)
def test_what_sqlite_recovers_from_is_no_damage(store, kind):
    HARMLESS[kind](store.path / "mlflow.db")
    assert damage_of(store.path / "mlflow.db") is None
    assert mirrored_runs(store.path / "mlflow.db") == WHOLE


@pytest.mark.parametrize("kind", [None, "truncated", "lost table"])
def test_a_new_database_is_copied_from_the_cache_unless_that_is_damaged(
    store, tmp_path, monkeypatch, kind
):
    import mlflow

    from coverlab.runner.tracking.database import write_empty_database

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cached, new = tmp_path / f"coverlab/mlflow-{mlflow.__version__}.db", tmp_path / "new.db"
    cached.parent.mkdir()
    (store.path / "mlflow.db").rename(cached)
    query(cached, "create table from_the_cache (a)")
    DAMAGE.get(kind, lambda _: None)(cached)
    write_empty_database(new, tmp_path / "scratch")
    copied = bool(query(new, "select 1 from sqlite_master where name = 'from_the_cache'"))
    assert (copied, damage_of(new), damage_of(cached)) == (kind is None, None, None)
    client = mlflow.MlflowClient(sqlite_uri(new))
    assert [experiment.name for experiment in client.search_experiments()] == ["Default"]


def test_a_locked_database_is_not_replaced(store, monkeypatch):
    from coverlab.runner.tracking.database import replace_if_unusable

    monkeypatch.setattr("coverlab.runner.tracking.destination.BUSY_SECONDS", 0.05)
    with closing(sqlite3.connect(store.path / "mlflow.db")) as holder:
        holder.execute("begin exclusive")
        with pytest.raises(sqlite3.OperationalError, match="locked"):
            replace_if_unusable(store, lambda: None, hurry=False)
    assert not list(store.path.glob("*.old-*"))


@pytest.mark.slow
def test_sync_rebuilds_all_of_a_half_migrated_mirror_and_keeps_each_old_file(store, old_schema):
    database = store.path / "mlflow.db"
    database.write_bytes(old_schema)
    query(database, "create table _alembic_tmp_runs (run_uuid)")
    old = database.read_bytes()
    (store.path / "mlflow.db.old-1").write_text("earlier")
    (store.path / "mlflow.db.old-2-wal").write_text("earlier")

    done = coverlab("sync", "trial", "--store", store.path)

    assert "kept as mlflow.db.old-3" in done.stderr
    assert (store.path / "mlflow.db.old-3").read_bytes() == old
    assert (store.path / "mlflow.db.old-1").read_text() == "earlier"
    assert mirrored_runs(database) == WHOLE


@pytest.mark.slow
def test_a_sweep_with_nothing_to_compute_replaces_an_old_schema(store, old_schema, caplog):
    (store.path / "mlflow.db").write_bytes(old_schema)
    (points,) = (store.path / "inputs").iterdir()
    points = points.rename(store.path / "points.csv")
    keys = {"problem.sites": points, "problem.targets": points, "problem.max_range": 2}
    summary = run("problem=angular", "method=greedy", "problem.budget=1", keys, store=store.path)
    assert summary.computed == 0
    assert "another version of MLflow" in caplog.text
    assert (store.path / "mlflow.db.old-1").read_bytes() == old_schema
    assert mirrored_runs(store.path / "mlflow.db") == WHOLE | {"angular": 1}


@pytest.mark.slow
def test_ui_rebuilds_a_mirror_and_its_token_does_not_outlast_a_kill(store):
    foreign_log(store.path / "mlflow.db")
    before = (store.path / "mlflow.db").read_bytes()
    ui = start("ui", "--store", store.path)
    try:
        address, _, token = ui.stdout.readline().split()[-1].partition("/?token=")
        assert chosen_destination(address).token == token
    finally:
        ui.kill()
        _, said = ui.communicate(timeout=PATIENCE)
    assert chosen_destination(address).token != token
    assert mirrored_runs(store.path / "mlflow.db") == WHOLE
    assert "kept as mlflow.db.old-1" in said
    assert (store.path / "mlflow.db.old-1").read_bytes() == before
    assert (store.path / "mlflow.db.old-1-wal").exists()


@pytest.mark.slow
def test_a_database_that_the_user_names_is_never_replaced(store):
    database = store.path / "mlflow.db"
    DAMAGE["garbage"](database)
    before = database.read_bytes()
    with pytest.raises(TrackingError, match="not a database"):
        synchronise(store, Destination(own_uri(store)), ["trial"])
    assert database.read_bytes() == before
    assert not list(store.path.glob("*.old-*"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [None, "garbage"])
def test_a_full_disk_leaves_the_database_where_it_is(store, kind):
    DAMAGE.get(kind, lambda _: None)(store.path / "mlflow.db")
    before = contents(store.path)[store.path / "mlflow.db"]
    done = subprocess.run(
        [*COVERLAB, "sync", "--store", store.path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        env={"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": ":".join(sys.path)},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (done.returncode, "cannot be written" in done.stderr) == (1, True), done.stderr
    assert (store.path / "mlflow.db").read_bytes() == before
    assert not list(store.path.glob("*.old-*"))


@pytest.mark.slow
def test_two_commands_create_one_database_beside_a_stray_journal(store):
    foreign_journal(store.path / "mlflow.db")
    (store.path / "mlflow.db").unlink()
    both = [start("sync", "--store", store.path) for _ in range(2)]
    said = [each.communicate(timeout=PATIENCE) for each in both]
    assert [each.returncode for each in both] == [0, 0], said
    assert mirrored_runs(store.path / "mlflow.db") == WHOLE
    assert [path.name for path in store.path.glob("*.old-*")] == ["mlflow.db.old-1-journal"]


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False])
def test_a_new_database_is_complete_when_it_appears(store, tmp_path, own):
    database = store.path / "mlflow.db" if own else tmp_path / "new folder/mine.db"
    database.unlink(missing_ok=True)
    uri = [] if own else ["--tracking-uri", sqlite_uri(database)]
    sync = start("sync", "--store", store.path, *uri, cwd=tmp_path)
    wait_until(database.exists)
    sync.terminate()
    sync.communicate(timeout=PATIENCE)
    assert damage_of(database) is None


def test_a_writer_stops_when_another_command_has_replaced_the_database(store, healthy):
    from coverlab.runner.tracking.mirror import Mirror

    mirror = Mirror(store, None, "other", lambda: None)
    (store.path / "mlflow.db").rename(store.path / "mlflow.db.old-1")
    (store.path / "mlflow.db").write_bytes((healthy.path / "mlflow.db").read_bytes())
    with pytest.raises(TrackingError, match="replaced"):
        mirror.update(store.listing("other").run_ids)
