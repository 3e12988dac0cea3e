"""Reads runs and their input files back from MLflow, for someone who has no store."""

import json
import os
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from coverlab.errors import InputError, TrackingError
from coverlab.store import Store
from coverlab.tracking import summary
from coverlab.tracking.location import DATABASE, mlflow_environment, without_password

_MLFLOW_ID = "[0-9a-f]{32}"
_QUIETER = {"MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}


def own_run_id(store: Store, mlflow_id: str) -> str | None:
    """The run behind an id of the store's own mirror, which is quicker to read than to load."""
    database = store.path / DATABASE
    if not (re.fullmatch(_MLFLOW_ID, mlflow_id) and database.exists()):
        return None
    query = "select value from tags where run_uuid = ? and key = 'run_id'"
    with closing(sqlite3.connect(database, timeout=30)) as connection:
        try:
            found = connection.execute(query, (mlflow_id,)).fetchone()
        except sqlite3.DatabaseError:
            return None
    return str(found[0]) if found else None


class Tracked:
    """An MLflow server or database that is only read."""

    def __init__(self, uri: str) -> None:
        self.place = without_password(uri)
        path = unquote(uri.removeprefix("sqlite:///").partition("?")[0])
        if uri.startswith("sqlite:///") and not Path(path).is_file():  # MLflow would create it
            raise InputError(f"There is no database {path}. Check the tracking URI.")
        with self._asking():
            from mlflow import MlflowClient

            self._client = MlflowClient(uri)

    def find(self, reference: str) -> list[Any]:
        """The runs of an experiment, or the one with this MLflow id or start of a run id."""
        with self._asking():
            experiment = self._client.get_experiment_by_name(reference)
            if experiment and experiment.lifecycle_stage == "active":
                return self._search([experiment.experiment_id], "tags.run_id LIKE '%'")
            if re.fullmatch(_MLFLOW_ID, reference.lower()):
                return self._by_mlflow_id(reference.lower())
            if not re.fullmatch("[0-9a-f]+", reference.lower()):
                return []
            everywhere = [each.experiment_id for each in self._pages("search_experiments")]
            runs = self._search(everywhere, f"tags.run_id LIKE '{reference.lower()}%'")
        if len(runs) > 1:
            raise InputError(f"{len(runs)} run ids start with {reference!r}. Give more of the id.")
        return runs

    def record(self, run: Any) -> Any:
        try:
            return json.loads(self._download(run.info.run_id, "record.json"))
        except ValueError:
            raise InputError(f"The record.json of run {run.info.run_id} is damaged.") from None

    def input(self, run: Any, sha256: str) -> bytes:
        with self._asking():
            found = self._client.search_runs([run.info.experiment_id], summary.FILTER)
        if not found:
            raise InputError(
                f"The experiment's summary run, which holds the input files, is not at "
                f"{self.place}. `coverlab sync` on the store writes it again."
            )
        return self._download(found[0].info.run_id, f"{summary.INPUTS}/{sha256}")

    def _by_mlflow_id(self, mlflow_id: str) -> list[Any]:
        try:
            run = self._client.get_run(mlflow_id)
        except Exception as error:
            if getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST":
                return []
            raise
        if run.data.tags.get("kind") == summary.NAME:
            return self._search([run.info.experiment_id], "tags.run_id LIKE '%'")
        return [run] if "run_id" in run.data.tags else []

    def _search(self, experiments: list[str], condition: str) -> list[Any]:
        """Each whole run once, though several experiments may list it."""
        runs = self._pages("search_runs", experiments, condition)
        whole = (run for run in runs if run.info.status != "RUNNING")
        return list({run.data.tags["run_id"]: run for run in whole}.values())

    def _pages(self, search: str, *arguments: Any) -> Iterator[Any]:
        token = None
        while True:
            page = getattr(self._client, search)(*arguments, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _download(self, run: str, name: str) -> bytes:
        with self._asking(), tempfile.TemporaryDirectory() as folder:
            return Path(self._client.download_artifacts(run, name, folder)).read_bytes()

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """MLflow takes its settings from the environment alone, which the user's runs inherit."""
        added = (mlflow_environment() | _QUIETER).items() - os.environ.items()
        before = {name: os.environ.get(name) for name, _ in added}
        os.environ.update(added)
        try:
            yield
        except Exception as error:
            cause = without_password(f"{error}".strip().partition("\n")[0])[:300]
            raise TrackingError(f"MLflow at {self.place} cannot be read ({cause}).") from None
        finally:
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
