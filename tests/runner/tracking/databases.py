"""MLflow databases in the states in which users find them."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from typing import NamedTuple

# Each of these characters means something in a URI.
AWKWARD = "a store?x=1 #é %41 100%"
_KILLED_WRITER = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript(sys.argv[2])
os._exit(0)
"""
# More than the cache holds, so that part of it reaches the file.
UNFINISHED = (
    "pragma cache_size = 1; begin; delete from tags; "
    "create table filler as select zeroblob(1000000)"
)


def query(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def die_after(path, script):
    subprocess.run([sys.executable, "-I", "-S", "-c", _KILLED_WRITER, path, script], check=True)


def mirrored_runs(path):
    """The number of runs in each experiment."""
    statement = (
        "select experiments.name, count(*) from experiments join runs using (experiment_id) "
        "join tags using (run_uuid) where key = 'run_id' and runs.lifecycle_stage = 'active' "
        "group by 1"
    )
    return dict(query(path, statement))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def make_old_schema(path, source):
    """Runs MLflow's own first migrations, and copies the rows of `source`."""
    import sqlalchemy
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config
    from mlflow.store.tracking.dbmodels.initial_models import Base

    engine = sqlalchemy.create_engine(f"sqlite:///{path}", poolclass=sqlalchemy.NullPool)
    Base.metadata.create_all(engine)
    config = _get_alembic_config(str(engine.url))
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "+8")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("attach ? as source", (str(source),))
        for table in ("experiments", "runs", "tags"):
            names = ", ".join(row[1] for row in database.execute(f"pragma table_info({table})"))
            database.execute(f"insert into main.{table} select {names} from source.{table}")


class Shown(NamedTuple):
    id: str
    name: str
    status: str
    bounds: list[float]


def shown_runs(path):
    """The solver runs that MLflow lists, oldest first. It never creates the file."""
    runs = (
        "select run_uuid, name, status from runs join tags using (run_uuid) "
        "where key = 'run_id' and lifecycle_stage = 'active' order by runs.rowid"
    )
    bounds = "select value from metrics where run_uuid = ? and key = 'bound' order by step"
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=30)) as database:
        return [
            Shown(*row, [value for (value,) in database.execute(bounds, row[:1])])
            for row in database.execute(runs).fetchall()
        ]
