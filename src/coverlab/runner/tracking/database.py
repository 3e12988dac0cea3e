"""Creates MLflow's SQLite database in one step, and mends or replaces the store's own.

MLflow makes a database by a long chain of migrations, and refuses one whose chain was cut. The
caller of these functions holds the mirror's lock.
"""

import itertools
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from coverlab.core.scratch import scratch_folder
from coverlab.runner.store import Store
from coverlab.runner.tracking.blank import write_blank
from coverlab.runner.tracking.damage import find_damage
from coverlab.runner.tracking.location import ARTIFACTS, COMPANIONS, DATABASE, artifact_root
from coverlab.runner.tracking.sqlite_file import BUSY_SECONDS, companion, sqlite_path

# A full check of this much takes about a second.
_LARGE_BYTES = 50_000_000


def create_if_missing(store: Store, uri: str | None) -> None:
    """Also for a SQLite file that the user names. Other databases are left to MLflow."""
    database = store.path / DATABASE if uri is None else sqlite_path(uri)
    if database is None or database.name == ":memory:" or database.exists():
        return
    database = database.resolve()
    with _blank(database) as blank:
        if uri is None:  # SQLite would apply a deleted database's journal to the new one
            _set_aside(database)
        try:
            database.hardlink_to(blank)
        except OSError:  # another store was quicker, or the file system has no links
            if not database.exists():
                blank.replace(database)


def replace_if_unusable(store: Store, beat: Callable[[], None], *, hurry: bool) -> str | None:
    """Puts an empty database in the place of the store's own, and then returns a notice."""
    database = (store.path / DATABASE).resolve()
    if not database.exists():
        return None
    damage = find_damage(database, beat, quick=hurry and database.stat().st_size > _LARGE_BYTES)
    if damage is None:
        return None
    with _blank(database) as blank:
        kept = _set_aside(database)
        blank.replace(database)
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


@contextmanager
def _blank(database: Path) -> Iterator[Path]:
    """A complete database without runs, on the file system of `database`."""
    with scratch_folder(database.parent, hidden=True) as folder:
        write_blank(folder / "blank", folder / "migrated")
        yield folder / "blank"


def _set_aside(database: Path) -> Path:
    """The journal and the log keep their endings, so that SQLite still finds them."""
    endings = ("", *COMPANIONS)
    names = (companion(database, f".old-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not any(companion(name, e).exists() for e in endings))
    for ending in endings:
        if companion(database, ending).exists():
            companion(database, ending).rename(companion(kept, ending))
    return kept
