"""Tells whether MLflow can use a SQLite file as it is."""

import sqlite3
from collections import deque
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from alembic.script import ScriptDirectory
from mlflow.store import db_migrations
from mlflow.store.db import utils as _  # noqa: F401 - declares all of MLflow's tables on `Base`
from mlflow.store.db.base_sql_model import Base

from coverlab.runner.tracking.sqlite_file import BUSY_SECONDS, companion, read_only

# Every other error, as of a lock, a permission or a full disk, says nothing about the content.
_BAD_CONTENT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_WITH_TEXT = ("experiments", "experiment_tags", "runs", "tags", "params")
_STEPS_PER_BEAT = 5_000_000


def find_damage(database: Path, beat: Callable[[], None], *, quick: bool = False) -> str | None:
    """What is wrong, as the rest of a sentence about the file. Raises if it cannot be examined.

    `quick` leaves out indexes and values, which take ten times as long as pages and the schema.
    """
    check = "pragma quick_check(1)" if quick else "pragma integrity_check(1)"
    try:
        with closing(_open(database)) as connection:
            connection.set_progress_handler(beat, _STEPS_PER_BEAT)
            if connection.execute(check).fetchone() != ("ok",):
                return "was damaged"
            if fault := _schema_fault(connection):
                return fault
            # The check above does not look inside values, and MLflow fails on broken text.
            for table in () if quick else _WITH_TEXT:
                deque(connection.execute(f"select * from {table}"), maxlen=0)
            return None
    except UnicodeDecodeError:
        return "was damaged"
    except sqlite3.DatabaseError as error:
        # Python's own complaint about text that it cannot decode has no code.
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _BAD_CONTENT:
            return "was damaged"
        raise


def _open(database: Path) -> sqlite3.Connection:
    if companion(database, "-journal").exists():
        # A killed writer leaves this behind. Rolling it back is routine, but it is a write.
        return sqlite3.connect(f"{database.as_uri()}?mode=rw", uri=True, timeout=BUSY_SECONDS)
    return read_only(database)


def _schema_fault(connection: sqlite3.Connection) -> str | None:
    def columns(table: str) -> set[str]:
        rows = connection.execute("select name from pragma_table_xinfo(?)", (table,))
        return {name for (name,) in rows}

    if not columns("alembic_version"):
        return "was incomplete"
    latest = ScriptDirectory(db_migrations.__path__[0]).get_current_head()
    if connection.execute("select version_num from alembic_version").fetchall() != [(latest,)]:
        return "was incomplete or had the schema of another version of MLflow"
    for name, table in Base.metadata.tables.items():
        if not columns(name) >= {column.name for column in table.columns}:
            return "was incomplete"
    return None
