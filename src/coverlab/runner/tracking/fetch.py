"""Reads runs and their input files back from MLflow, for someone who has no store."""

import json
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Protocol

from coverlab.core.errors import InputError, TrackingError
from coverlab.core.scratch import scratch_folder
from coverlab.runner.store import Store
from coverlab.runner.tracking.artifacts import ask_server, is_on_servers_disk
from coverlab.runner.tracking.destination import (
    DATABASE,
    MLFLOW_ID,
    Destination,
    is_database,
    read_only,
)
from coverlab.runner.tracking.entries import (
    INPUTS,
    SUMMARY,
    SUMMARY_FILTER,
    UNFINISHED,
    LoggedRun,
)
from coverlab.runner.tracking.redaction import cause_of

_QUIETER = {"MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}


def own_run(store: Store, mlflow_id: str) -> dict[str, str]:
    """The tags behind an id of the store's own mirror, which is quicker to read than to load."""
    database = store.path / DATABASE
    if not (re.fullmatch(MLFLOW_ID, mlflow_id) and database.exists()):
        return {}
    try:
        with closing(read_only(database)) as connection:
            query = "select key, value from tags where run_uuid = ?"
            return dict(connection.execute(query, (mlflow_id,)))
    except (sqlite3.DatabaseError, OSError):
        return {}


class _Source(Protocol):
    """Experiments are given by MLflow's id. Lists leave out what is deleted, and start newest."""

    def experiment(self, name: str) -> str | None: ...
    def run(self, mlflow_id: str) -> LoggedRun | None: ...
    def runs(self, experiment: str | None, prefix: str = "") -> list[LoggedRun]: ...
    def summaries(self, experiment: str) -> list[LoggedRun]: ...
    def download(self, run: LoggedRun, name: str, folder: str) -> bytes: ...
    def files(self, run: LoggedRun, within: str) -> list[str]: ...


class Tracked:
    """An MLflow server or database that is only read."""

    def __init__(self, destination: Destination) -> None:
        self.place = destination
        with self._asking():
            self._source = _source(destination.uri)

    def find(self, reference: str) -> list[LoggedRun]:
        """The runs of an experiment, the one with this MLflow id, or the copies of one run."""
        with self._asking():
            if (experiment := self._source.experiment(reference)) is not None:
                return _whole(self._source.runs(experiment))
            if re.fullmatch(MLFLOW_ID, reference.lower()):
                return self._by_mlflow_id(reference.lower())
            if not re.fullmatch("[0-9a-f]+", reference.lower()):
                return []
            runs = _whole(self._source.runs(None, reference.lower()))
        if len(ids := {run.run_id for run in runs}) > 1:
            raise InputError(f"{len(ids)} run ids start with {reference!r}. Give more of the id.")
        return runs

    def record(self, run: LoggedRun) -> Any:
        data = self._download(run, "record.json")
        try:
            return json.loads(data)
        except ValueError:
            raise InputError(f"The record.json of run {run.mlflow_id} is damaged.") from None

    def input(self, run: LoggedRun, sha256: str) -> bytes | None:
        """An input file or a plug-in of the run, or None if MLflow does not have it."""
        with self._asking():
            found = self._source.summaries(run.experiment)
        if not found:
            return None
        try:
            return self._download(found[0], f"{INPUTS}/{sha256}")
        except TrackingError:
            with self._asking():
                listed = self._source.files(found[0], INPUTS)
            if any(path.endswith(sha256) for path in listed):
                raise
        return None

    def _by_mlflow_id(self, mlflow_id: str) -> list[LoggedRun]:
        run = self._source.run(mlflow_id)
        if run and run.kind == SUMMARY:
            return _whole(self._source.runs(run.experiment))
        return _whole([run]) if run and run.run_id else []

    def _download(self, run: LoggedRun, name: str) -> bytes:
        with self._asking(), scratch_folder() as folder:
            return self._source.download(run, name, str(folder))

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """MLflow takes its settings from the environment alone, which the user's runs inherit."""
        added = (self.place.environment() | _QUIETER).items() - os.environ.items()
        before = {name: os.environ.get(name) for name, _ in added}
        os.environ.update(added)
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = cause_of(error)
            raise TrackingError(f"MLflow at {self.place} cannot be read ({cause}).") from None
        finally:
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value


class _ServerSource:
    """Asks a server, through MLflow's client."""

    def __init__(self, uri: str) -> None:
        from mlflow import MlflowClient

        self._client = MlflowClient(uri)

    def experiment(self, name: str) -> str | None:
        found = self._client.get_experiment_by_name(name)
        return found.experiment_id if found and found.lifecycle_stage == "active" else None

    def run(self, mlflow_id: str) -> LoggedRun | None:
        try:
            return _logged(self._client.get_run(mlflow_id))
        except Exception as error:
            if getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def runs(self, experiment: str | None, prefix: str = "") -> list[LoggedRun]:
        everywhere = (each.experiment_id for each in self._pages("search_experiments"))
        ids = list(everywhere) if experiment is None else [experiment]
        return list(map(_logged, self._pages("search_runs", ids, f"tags.run_id LIKE '{prefix}%'")))

    def summaries(self, experiment: str) -> list[LoggedRun]:
        return list(map(_logged, self._client.search_runs([experiment], SUMMARY_FILTER)))

    def download(self, run: LoggedRun, name: str, folder: str) -> bytes:
        if is_on_servers_disk(self._client, run.artifact_uri):
            answer = ask_server(self._client, run.mlflow_id, name)
            if answer.ok:
                return bytes(answer.content)
        return Path(self._client.download_artifacts(run.mlflow_id, name, folder)).read_bytes()

    def files(self, run: LoggedRun, within: str) -> list[str]:
        return [file.path for file in self._client.list_artifacts(run.mlflow_id, within)]

    def _pages(self, search: str, *arguments: Any) -> Iterator[Any]:
        token = None
        while True:
            page = getattr(self._client, search)(*arguments, page_token=token)
            yield from page
            if not (token := page.token):
                return


def _logged(run: Any) -> LoggedRun:
    info, tags = run.info, run.data.tags
    place = (info.run_id, info.experiment_id, info.status, info.artifact_uri)
    return LoggedRun(*place, tags.get("run_id"), tags.get("kind"))


def _source(uri: str) -> _Source:
    if not is_database(uri):
        return _ServerSource(uri)
    from coverlab.runner.tracking.sql_source import SqlSource

    return SqlSource(uri)


def _whole(runs: list[LoggedRun]) -> list[LoggedRun]:
    return [run for run in runs if run.status not in UNFINISHED]
