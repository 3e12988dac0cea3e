"""Where a mirror lives, and how it is reached: the store's own database, or the user's MLflow.

It loads no MLflow, and gives the settings with which MLflow contacts nothing else.
"""

import contextlib
import os
import re
import socket
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qs, quote, unquote, urlsplit

from coverlab.core.errors import InputError
from coverlab.core.scratch import scratch_folder
from coverlab.runner.store import Store
from coverlab.runner.store.files import Lease
from coverlab.runner.tracking.redaction import without_secrets

UI_HOST = "127.0.0.1"
_LOOPBACK = (UI_HOST, "localhost")
DATABASE = "mlflow.db"
# The endings of the files in which SQLite keeps a database's unfinished and recent writes.
COMPANIONS = ("-journal", "-wal", "-shm")
ARTIFACTS = "mlflow-artifacts"
MLFLOW_ID = "[0-9a-f]{32}"
_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# By default one call to a server that is down blocks for four minutes.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "15"}
# NFS shows another host's writes only to a file that is opened afterwards.
_REOPENING = {"MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool"}
BUSY_SECONDS = 30.0
# The header's two format versions, which are 2 in a database with a write-ahead log.
_HEADER_VERSIONS, _WITH_LOG = slice(18, 20), b"\2\2"


@dataclass(frozen=True)
class Destination:
    """One that is `inherited` from the environment gets no input files and no source."""

    uri: str = field(repr=False)
    token: str | None = field(default=None, repr=False)
    inherited: bool = False

    def __str__(self) -> str:
        return without_secrets(self.uri)

    def environment(self) -> dict[str, str]:
        """MLflow's client takes its settings from the environment alone."""
        settings = mlflow_environment(self.uri)
        if self.token:
            # As a password, which MLflow prefers to any login that is set up for another server.
            settings |= {
                "MLFLOW_TRACKING_USERNAME": "coverlab",
                "MLFLOW_TRACKING_PASSWORD": self.token,
                "MLFLOW_TRACKING_AUTH": "",
                "MLFLOW_TRACKING_AWS_SIGV4": "false",
            }
        if is_server(self.uri) and (host := urlsplit(self.uri).hostname) in _LOOPBACK:
            # A proxy would see the token, and could not reach this machine's loopback anyway.
            direct = settings.get("no_proxy") or settings.get("NO_PROXY")
            settings["no_proxy"] = f"{direct},{host}" if direct else str(host)
        return settings


def chosen_destination(tracking_uri: str | None, *, to_read: bool = False) -> Destination | None:
    """None stands for the database inside the store."""
    uri, inherited = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI"), not tracking_uri
    if not uri:
        return None
    if uri.startswith("file:") or not re.match(r"[a-z][\w+.-]*://|databricks$", uri):
        raise InputError(
            f"The tracking URI {without_secrets(uri)} is neither a server nor a database. "
            "Write http://HOST:PORT, or leave it out to use the database in the store."
        )
    if not to_read:
        artifact_location(uri)  # refuses, before any work, a database with no place for files
    if not is_server(uri):
        return Destination(uri, None, inherited)
    try:
        return Destination(*_server(uri), inherited)
    except ValueError:
        raise InputError(
            f"The tracking URI {without_secrets(uri)} has no valid host and port."
        ) from None


def token_file(port: int) -> str:
    """The file in which `coverlab ui` leaves its token, within its private scratch folder."""
    return f"ui-{socket.gethostname()}-{port}.token"


def _server(url: str) -> tuple[str, str | None]:
    """The address and the token. The URL may be a page's, as `coverlab ui` prints it."""
    parts = urlsplit(url)
    token = parse_qs(parts.query).get("token", [None])[0]
    if parts.hostname in _LOOPBACK and parts.port and (own := _own_token(parts.port)):
        # By number, since another user can have the same port of localhost's IPv6 address.
        return f"http://{UI_HOST}:{parts.port}", token or own
    return parts._replace(path=parts.path.rstrip("/"), query="", fragment="").geturl(), token


def _own_token(port: int) -> str | None:
    """That of this user's `coverlab ui`, if one is running on the port."""
    with contextlib.suppress(OSError), scratch_folder() as new:  # which clears a killed one's
        for folder in new.parent.iterdir():
            with contextlib.suppress(OSError):
                if folder.lstat().st_uid == os.getuid():
                    return (folder / token_file(port)).read_text()
    return None


def mlflow_environment(uri: str | None = None) -> dict[str, str]:
    in_a_file = uri is None or uri.startswith("sqlite")
    return _IMPATIENT | (_REOPENING if in_a_file else {}) | dict(os.environ) | _QUIET


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def is_database(uri: str) -> bool:
    return re.split("[+:]", uri)[0] in ("sqlite", "postgresql", "mysql", "mssql")


def own_uri(store: Store) -> str:
    return sqlite_uri(store.path / DATABASE)


def sqlite_uri(database: Path) -> str:
    return f"sqlite:///{quote(str(database))}"


def artifact_root(store: Store) -> str:
    return (store.path / ARTIFACTS).as_uri()


def artifact_location(uri: str) -> str | None:
    """For a new experiment. A server chooses, but with a database MLflow would take ./mlruns."""
    if not is_database(uri):
        return None
    root = os.environ.get("MLFLOW_DEFAULT_ARTIFACT_ROOT", "")
    if re.match(r"/|(?!mlflow-artifacts:)[a-z][\w+.-]*:/", root):
        return root
    if not root and (database := sqlite_path(uri)):
        return database.with_name(ARTIFACTS).as_uri()
    raise InputError(
        f"The database {without_secrets(uri)} cannot hold the runs' files. Give the http:// "
        "address of its MLflow server instead, or set MLFLOW_DEFAULT_ARTIFACT_ROOT to a place that "
        "all its users can reach, such as s3://BUCKET/mlflow or a shared folder's absolute path."
    )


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
        logged = file.read(_HEADER_VERSIONS.stop)[_HEADER_VERSIONS] == _WITH_LOG
    # Even a reader would create the log, or fail in a folder that it cannot write to.
    at_rest = logged and not companion(database.resolve(), "-wal").exists()
    options = "mode=ro&immutable=1" if at_rest else "mode=ro"
    return sqlite3.connect(f"{database.as_uri()}?{options}", uri=True, timeout=BUSY_SECONDS)


class MirrorLock(Lease):
    """The lock under which a SQLite database is opened, and a server is written.

    MLflow can neither upsert a run nor be created twice. And on some file systems of clusters,
    flock and SQLite's own locks hold only on one host. Even a reader then does harm, since it takes
    the journal of a write that is under way for a dead writer's, and rolls it back.
    """

    def __init__(self, store: Store, uri: str | None = None) -> None:
        database = sqlite_path(uri) if uri else store.path / DATABASE
        # A server has another lock than the store's database, since `ui` takes that to answer.
        guarded = database.resolve() if database else store.path / "mlflow-server"
        super().__init__(guarded.with_name(f".{guarded.name}.lease"))

    @contextlib.contextmanager
    def for_reading(self) -> Iterator[None]:
        """Does without the lock on a disk that is read-only or full, where no write can begin."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):
                held.enter_context(self)
            yield
