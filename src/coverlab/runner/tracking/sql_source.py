"""Reads logged runs from MLflow's database with plain queries.

MLflow's client cannot be used, since it creates and migrates tables as it connects. The columns
that are read here have not changed since MLflow 1.0, so a database of any schema can be read.
"""

import sqlite3
from pathlib import Path
from typing import Any

import sqlalchemy as sql

from coverlab.core.errors import InputError
from coverlab.runner.tracking.destination import ARTIFACTS, read_only, sqlite_path
from coverlab.runner.tracking.entries import (
    SUMMARY,
    LoggedRun,
)
from coverlab.runner.tracking.redaction import without_secrets


def _table(name: str, columns: str) -> sql.TableClause:
    return sql.table(name, *map(sql.column, columns.split()))


_EXPERIMENTS = _table("experiments", "experiment_id name lifecycle_stage")
_RUNS = _table("runs", "run_uuid experiment_id status artifact_uri start_time lifecycle_stage")
_TAGS = _table("tags", "run_uuid key value")
_ID, _KIND = _TAGS.alias("id_tag"), _TAGS.alias("kind_tag")
_LOGGED = (
    sql.select(*_RUNS.c["run_uuid", "experiment_id", "status", "artifact_uri"])
    .add_columns(_ID.c.value, _KIND.c.value)
    .select_from(_RUNS)
    .outerjoin(_ID, (_ID.c.run_uuid == _RUNS.c.run_uuid) & (_ID.c.key == "run_id"))
    .outerjoin(_KIND, (_KIND.c.run_uuid == _RUNS.c.run_uuid) & (_KIND.c.key == "kind"))
    .order_by(_RUNS.c.start_time.desc(), _RUNS.c.run_uuid)
)
_ACTIVE = sql.select(_EXPERIMENTS.c.experiment_id).where(_EXPERIMENTS.c.lifecycle_stage == "active")


class SqlSource:
    def __init__(self, uri: str) -> None:
        self._file = file = sqlite_path(uri)
        if file is None:
            self._engine = sql.create_engine(
                uri, poolclass=sql.NullPool, execution_options={"postgresql_readonly": True}
            )
        elif file.is_file():
            self._engine = sql.create_engine(
                "sqlite://", poolclass=sql.NullPool, creator=lambda: read_only(file)
            )
        else:
            raise InputError(f"There is no database {file}. Check the tracking URI.")
        if not {_EXPERIMENTS.name, _RUNS.name, _TAGS.name} <= self._tables():
            raise InputError(
                f"{without_secrets(uri)} is not an MLflow database. Check the tracking URI."
            )

    def experiment(self, name: str) -> str | None:
        found = self._rows(_ACTIVE.where(_EXPERIMENTS.c.name == name))
        return str(found[0][0]) if found else None

    def run(self, mlflow_id: str) -> LoggedRun | None:
        return next(iter(self._logged(_RUNS.c.run_uuid == mlflow_id)), None)

    def runs(self, experiment: str | None, prefix: str = "") -> list[LoggedRun]:
        return self._active(experiment, _ID.c.value.like(f"{prefix}%"))

    def summaries(self, experiment: str) -> list[LoggedRun]:
        return self._active(experiment, _KIND.c.value == SUMMARY)

    def download(self, run: LoggedRun, name: str, folder: str) -> bytes:
        # The mirror of a store that has moved names the old place until it is next written.
        own = self._file and self._file.parent / ARTIFACTS / run.mlflow_id / "artifacts" / name
        if own and own.is_file():
            return own.read_bytes()
        if run.artifact_uri.startswith("mlflow-artifacts:/"):
            raise InputError(
                "The files of this run are kept by an MLflow server, and not in its database. "
                "Give the server's http:// address as the tracking URI."
            )
        from mlflow.artifacts import download_artifacts

        return Path(download_artifacts(f"{run.artifact_uri}/{name}", dst_path=folder)).read_bytes()

    def files(self, run: LoggedRun, within: str) -> list[str]:
        from mlflow.artifacts import list_artifacts

        return [file.path for file in list_artifacts(f"{run.artifact_uri}/{within}")]

    def _tables(self) -> set[str]:
        try:
            return set(sql.inspect(self._engine).get_table_names())
        except sql.exc.DBAPIError as error:
            code = getattr(error.orig, "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_NOTADB:
                return set()
            if code == sqlite3.SQLITE_READONLY_ROLLBACK:
                raise OSError(
                    "a write to it was interrupted, and only a command that writes to it, such as "
                    "`coverlab sync`, can roll that back"
                ) from None
            raise

    def _active(self, experiment: str | None, condition: Any) -> list[LoggedRun]:
        within = _RUNS.c.experiment_id.in_(_ACTIVE if experiment is None else [int(experiment)])
        return self._logged(within & (_RUNS.c.lifecycle_stage == "active") & condition)

    def _logged(self, condition: Any) -> list[LoggedRun]:
        rows = self._rows(_LOGGED.where(condition))
        return [LoggedRun(mlflow_id, str(number), *rest) for mlflow_id, number, *rest in rows]

    def _rows(self, query: Any) -> list[Any]:
        with self._engine.connect() as connection:
            return list(connection.execute(query))
