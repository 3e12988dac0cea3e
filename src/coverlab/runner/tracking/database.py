"""Creates MLflow's SQLite database in one step, and checks, mends or replaces the store's own.

MLflow makes a database by a long chain of migrations, which takes seconds, and refuses one whose
chain was cut. So an empty one is kept in the user's cache folder, and is checked before each use.
The caller of these functions holds the mirror's lock.
"""

import contextlib
import itertools
import re
import shutil
import sqlite3
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path

import mlflow
from alembic.script import ScriptDirectory
from mlflow.store import db_migrations
from mlflow.store.db import utils as _  # noqa: F401 - declares all of MLflow's tables on `Base`
from mlflow.store.db.base_sql_model import Base

from coverlab.core.paths import cache_folder
from coverlab.core.scratch import scratch_folder
from coverlab.outputs.saving import replacing
from coverlab.runner.store import Store
from coverlab.runner.tracking.destination import (
    ARTIFACTS,
    BUSY_SECONDS,
    COMPANIONS,
    DATABASE,
    artifact_root,
    companion,
    read_only,
    sqlite_path,
    sqlite_uri,
)

# Every other error, as of a lock, a permission or a full disk, says nothing about the content.
_BAD_CONTENT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_WITH_TEXT = ("experiments", "experiment_tags", "runs", "tags", "params")
_STEPS_PER_BEAT = 5_000_000
# A full check of this much takes about a second.
_LARGE_BYTES = 50_000_000


class Damage(StrEnum):
    """Each value is the rest of a sentence about the file."""

    CORRUPT = "was damaged"
    INCOMPLETE = "was incomplete"
    OTHER_SCHEMA = "was incomplete or had the schema of another version of MLflow"


def create_if_missing(store: Store, uri: str | None) -> None:
    """Also for a SQLite file that the user names. Other databases are left to MLflow."""
    database = store.path / DATABASE if uri is None else sqlite_path(uri)
    if database is None or database.name == ":memory:" or database.exists():
        return
    database = database.resolve()
    with _empty_database(database) as empty:
        if uri is None:  # SQLite would apply a deleted database's journal to the new one
            _set_aside(database)
        try:
            database.hardlink_to(empty)
        except OSError:  # another store was quicker, or the file system has no links
            if not database.exists():
                empty.replace(database)


def replace_if_unusable(store: Store, beat: Callable[[], None], *, hurry: bool) -> str | None:
    """Puts an empty database in the place of the store's own, and then returns a notice."""
    database = (store.path / DATABASE).resolve()
    if not database.exists():
        return None
    damage = find_damage(database, beat, quick=hurry and database.stat().st_size > _LARGE_BYTES)
    if damage is None:
        return None
    with _empty_database(database) as empty:
        kept = _set_aside(database)
        empty.replace(database)
    return (
        f"The MLflow mirror {database} {damage}, so it is being rebuilt from the stored runs. "
        f"The old file is kept as {kept.name}, with any notes and tags that were added in MLflow."
    )


def follow_move(store: Store) -> None:
    """MLflow keeps absolute artifact paths, which go stale when the store is moved or copied."""
    root = artifact_root(store)
    with (
        closing(sqlite3.connect(store.path / DATABASE, timeout=BUSY_SECONDS)) as database,
        database,
    ):
        locations = database.execute("select artifact_location from experiments").fetchall()
        # An experiment that was sent through `ui` has a folder of its own, named by its number.
        found = (re.fullmatch(rf"(.*/{ARTIFACTS})(/\d+)?", each or "") for (each,) in locations)
        for old in {match[1] for match in found if match} - {root}:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                database.execute(
                    f"update {table} set {column} = ?1 || substr({column}, length(?2) + 1) "
                    f"where substr({column}, 1, length(?2)) = ?2",
                    (root, old),
                )


def find_damage(database: Path, beat: Callable[[], None], *, quick: bool = False) -> Damage | None:
    """Why MLflow cannot use the file as it is. Raises if it cannot be examined.

    `quick` leaves out indexes and values, which take ten times as long as pages and the schema.
    """
    check = "pragma quick_check(1)" if quick else "pragma integrity_check(1)"
    try:
        with closing(_open(database)) as connection:
            connection.set_progress_handler(beat, _STEPS_PER_BEAT)
            if connection.execute(check).fetchone() != ("ok",):
                return Damage.CORRUPT
            if fault := _schema_fault(connection):
                return fault
            # The check above does not look inside values, and MLflow fails on broken text.
            for table in () if quick else _WITH_TEXT:
                deque(connection.execute(f"select * from {table}"), maxlen=0)
            return None
    except UnicodeDecodeError:
        return Damage.CORRUPT
    except sqlite3.DatabaseError as error:
        # Python's own complaint about text that it cannot decode has no code.
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _BAD_CONTENT:
            return Damage.CORRUPT
        raise


def _open(database: Path) -> sqlite3.Connection:
    if companion(database, "-journal").exists():
        # A killed writer leaves this behind. Rolling it back is routine, but it is a write.
        return sqlite3.connect(f"{database.as_uri()}?mode=rw", uri=True, timeout=BUSY_SECONDS)
    return read_only(database)


def _schema_fault(connection: sqlite3.Connection) -> Damage | None:
    def columns(table: str) -> set[str]:
        rows = connection.execute("select name from pragma_table_xinfo(?)", (table,))
        return {name for (name,) in rows}

    if not columns("alembic_version"):
        return Damage.INCOMPLETE
    latest = ScriptDirectory(db_migrations.__path__[0]).get_current_head()
    if connection.execute("select version_num from alembic_version").fetchall() != [(latest,)]:
        return Damage.OTHER_SCHEMA
    for name, table in Base.metadata.tables.items():
        if not columns(name) >= {column.name for column in table.columns}:
            return Damage.INCOMPLETE
    return None


@contextmanager
def _empty_database(database: Path) -> Iterator[Path]:
    """A complete database without runs, on the file system of `database`."""
    with scratch_folder(database.parent, hidden=True) as folder:
        write_empty_database(folder / "empty", folder / "migrated")
        yield folder / "empty"


def write_empty_database(path: Path, scratch: Path) -> None:
    """`scratch` is a name for a further file, which the caller deletes."""
    cached = _cache_file()
    with contextlib.suppress(OSError, sqlite3.Error):
        if cached and cached.is_file():
            shutil.copyfile(cached, scratch)
            if find_damage(scratch, lambda: None) is None:
                _copy_without_experiments(scratch, path)
                return
    scratch.unlink(missing_ok=True)
    mlflow.MlflowClient(sqlite_uri(scratch))
    # A copy, since MLflow keeps its file open for as long as the process lives.
    _copy_without_experiments(scratch, path)
    if cached:
        _keep_in_cache(path, cached)


def _cache_file() -> Path | None:
    folder = cache_folder()
    return folder and folder / f"mlflow-{mlflow.__version__}.db"


def _copy_without_experiments(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)
        with new:  # MLflow's default one names the present folder, and MLflow creates it again
            new.execute("delete from experiments")


def _keep_in_cache(empty: Path, cached: Path) -> None:
    """The cache only saves time, so a folder that cannot be written is no error."""
    with contextlib.suppress(OSError), replacing(cached) as scratch:
        shutil.copyfile(empty, scratch)


def _set_aside(database: Path) -> Path:
    """The journal and the log keep their endings, so that SQLite still finds them."""
    endings = ("", *COMPANIONS)
    names = (companion(database, f".old-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not any(companion(name, e).exists() for e in endings))
    for ending in endings:
        if companion(database, ending).exists():
            companion(database, ending).rename(companion(kept, ending))
    return kept
