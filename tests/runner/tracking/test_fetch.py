"""Reading from MLflow's database leaves every byte as it was, and creates no file."""

import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from coverlab.core.errors import InputError, TrackingError
from coverlab.runner.driver.logged_runs import find_logged_runs, rebuild_spec
from coverlab.runner.tracking.background import synchronise
from coverlab.runner.tracking.destination import (
    Destination,
    chosen_destination,
    own_uri,
    sqlite_uri,
)
from coverlab.runner.tracking.fetch import own_run
from tests.cluster.compose import postgres_programs
from tests.commands import wait_until
from tests.runner.report.stores import command
from tests.runner.tracking.databases import UNFINISHED, contents, die_after, query

pytestmark = pytest.mark.xdist_group("database")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(uri, reference="trial"):
    """The ids of the runs, after fetching their records and input files."""
    originals = find_logged_runs(reference, Path("no store"), Destination(uri), mlflow_first=True)
    return sorted(rebuild_spec(original).run_id for original in originals)


STATES = {
    "current": lambda path: None,
    "read-only": lambda path: path.chmod(0o444),
    "without the default experiment": lambda path: query(
        path, "delete from experiments where experiment_id = 0"
    ),
    "in log mode": lambda path: query(path, "pragma journal_mode = wal"),
}


@pytest.mark.parametrize("state", STATES)
def test_a_database_is_read_unchanged(store, tmp_path, state):
    STATES[state](store.path / "mlflow.db")
    before, run_ids = contents(tmp_path), sorted(store.listing("trial").run_ids)
    assert read(own_uri(store)) == run_ids
    assert read(own_uri(store).replace("sqlite", "sqlite+pysqlite", 1), run_ids[0]) == run_ids[:1]
    assert contents(tmp_path) == before


def test_an_old_schema_is_reproduced_from_and_not_migrated(store, old_schema, tmp_path):
    (tmp_path / "old.db").write_bytes(old_schema)
    before, run_id = contents(tmp_path), store.listing("trial").run_ids[0]
    assert ": reproduced" in command("reproduce", run_id, "--tracking-uri", "sqlite:///old.db")
    assert len(read("sqlite:///file:old.db?mode=rwc&uri=true")) == 2
    assert contents(tmp_path) == before


def test_a_log_is_read_but_not_moved_into_the_database(store):
    database, log = store.path / "mlflow.db", store.path / "mlflow.db-wal"
    rename = "update experiments set name = 'renamed' where name = 'trial'"
    die_after(database, f"pragma journal_mode = wal; {rename}")
    before = database.read_bytes(), log.read_bytes()
    assert len(read(own_uri(store), "renamed")) == 2
    assert (database.read_bytes(), log.read_bytes()) == before


def test_an_unfinished_write_is_not_rolled_back(store):
    die_after(store.path / "mlflow.db", UNFINISHED)
    before = contents(store.path)
    with pytest.raises(TrackingError, match="write to it was interrupted"):
        read(own_uri(store))
    assert own_run(store, "0" * 32) == {}
    assert contents(store.path) == before


def test_the_mirror_of_a_moved_store_finds_its_files(store):
    query(store.path / "mlflow.db", "update runs set artifact_uri = 'file:///gone/' || run_uuid")
    assert len(read(own_uri(store))) == 2


def test_files_that_only_a_server_can_give_are_explained(store):
    query(store.path / "mlflow.db", "update runs set artifact_uri = 'mlflow-artifacts:/1/a'")
    shutil.rmtree(store.path / "mlflow-artifacts")
    with pytest.raises(InputError, match="Give the server's http"):
        read(own_uri(store))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: query(path, "create table runs (mine)"), "not an MLflow database"),
        (lambda path: path.write_text("x,y\n" * 100), "not an MLflow database"),
        (lambda path: path.touch(), "not an MLflow database"),
        (lambda path: None, "There is no database"),
    ],
)
@pytest.mark.parametrize("driver", ["sqlite", "sqlite+pysqlite"])
def test_what_is_no_mlflow_database_is_refused_unchanged(tmp_path, make, message, driver):
    make(tmp_path / "my data.db")
    before = contents(tmp_path)
    uri = sqlite_uri(tmp_path / "my data.db").replace("sqlite", driver, 1)
    assert message in command("reproduce", "trial", "--tracking-uri", uri, code=2)
    assert contents(tmp_path) == before


@pytest.fixture
def postgres():
    """The URI of an empty database on a private socket, and a function that dumps it."""
    programs = postgres_programs()
    pytest.importorskip("psycopg2", reason="the extra `cluster` is not installed")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        user = "nobody" if Path(folder).owner() == "root" else None  # it refuses to run as root
        if user:
            shutil.chown(folder, user)
        options = {"user": user, "cwd": folder, "stdout": subprocess.DEVNULL}
        init = [programs / "initdb", "--no-sync", "--auth=trust", "--username=me", "data"]
        subprocess.run(init, check=True, **options)
        uri = f"postgresql+psycopg2://me@/postgres?host={folder}"
        access = [f"--host={folder}", "--username=me", "--dbname=postgres"]

        def dump():
            lines = subprocess.check_output([programs / "pg_dump", *access]).splitlines()
            return [line for line in lines if not line.startswith(b"\\")]  # those hold a nonce

        serve = [programs / "postgres", "-D", "data", "-k", folder, "-h", "", "-F"]
        with subprocess.Popen(serve, **options) as server:
            try:
                wait_until(lambda: not subprocess.call([programs / "pg_isready", "-q", *access]))
                yield uri, dump
            finally:
                server.send_signal(signal.SIGINT)


@pytest.mark.slow
def test_postgresql_is_neither_set_up_nor_migrated(store, postgres, tmp_path, monkeypatch):
    import sqlalchemy

    uri, dump = postgres
    before = dump()
    with pytest.raises(InputError, match="not an MLflow database"):
        read(uri)
    assert dump() == before

    with pytest.raises(
        InputError, match=r"cannot hold the runs' files.*MLFLOW_DEFAULT_ARTIFACT_ROOT"
    ):
        chosen_destination(uri)
    monkeypatch.setenv("MLFLOW_DEFAULT_ARTIFACT_ROOT", str(tmp_path / "shared"))
    synchronise(store, chosen_destination(uri), ["trial"])
    assert len(list(tmp_path.glob("shared/*/artifacts/record.json"))) == 2
    assert not (tmp_path / "mlruns").exists()
    with sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).begin() as connection:
        connection.exec_driver_sql("drop table latest_metrics, alembic_version")
    before, run_ids = dump(), sorted(store.listing("trial").run_ids)
    assert read(uri) == run_ids
    assert read(uri, run_ids[0][:8]) == run_ids[:1]
    assert dump() == before
