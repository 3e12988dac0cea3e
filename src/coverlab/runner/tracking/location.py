"""Where a mirror and its files live, and the settings with which MLflow contacts nothing else."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from coverlab.core.errors import InputError
from coverlab.runner.store import Store
from coverlab.runner.tracking.redaction import without_secrets
from coverlab.runner.tracking.sqlite_file import sqlite_path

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
