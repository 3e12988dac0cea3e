"""Finds the file behind a SQLite URI, and opens it so that nothing can change."""

import sqlite3
from pathlib import Path
from urllib.parse import unquote, urlsplit

BUSY_SECONDS = 30.0
# The header's two format versions, which are 2 in a database with a write-ahead log.
_VERSIONS, _LOGGED = slice(18, 20), b"\2\2"


def sqlite_path(uri: str) -> Path | None:
    """The file that MLflow would open, or None for another kind of database or a server."""
    if not uri.startswith("sqlite"):
        return None
    from sqlalchemy import make_url

    url = make_url(uri)
    name = url.database or ":memory:"
    if "uri" in url.query and name.startswith("file:"):
        name = unquote(urlsplit(name).path)
    return Path(name).absolute()


def companion(database: Path, suffix: str) -> Path:
    return database.with_name(database.name + suffix)


def read_only(database: Path) -> sqlite3.Connection:
    """Neither creates the file, nor rolls back a journal, nor moves a log into it."""
    with database.open("rb") as file:
        logged = file.read(_VERSIONS.stop)[_VERSIONS] == _LOGGED
    # Even a reader would create the log, or fail in a folder that it cannot write to.
    at_rest = logged and not companion(database.resolve(), "-wal").exists()
    address = f"{database.as_uri()}?mode=ro{'&immutable=1' * at_rest}"
    return sqlite3.connect(address, uri=True, timeout=BUSY_SECONDS)
