"""Copies stored runs to MLflow: each once per experiment, however often it is asked."""

import tempfile
import uuid
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from coverlab.record import Record
from coverlab.store import Store
from coverlab.tracking import entries
from coverlab.tracking.location import artifact_root, follow_move, own_uri

# Tells a run from the one that it replaced.
_VERSION_TAG = "finished_at"
_BATCH = 100
_METRIC_BATCH = 800


def mirror_lock(store: Store) -> FileLock:
    """Held while MLflow is written, since it can neither upsert a run nor be created twice."""
    return FileLock(store.path / ".mlflow.lock")


class Mirror:
    """One experiment's mirror. `beat` is called after each step, to show that it is not stuck."""

    def __init__(
        self, store: Store, uri: str | None, experiment: str, beat: Callable[[], None]
    ) -> None:
        self._store, self._beat = store, beat
        self._lock, self._last_writer = mirror_lock(store), store.path / ".mlflow.writer"
        self._me = uuid.uuid4().hex
        self._mirrored: dict[str, list[tuple[str, str | None]]] = {}
        with self._lock:
            if uri is None:
                follow_move(store)
            self.client = MlflowClient(uri or own_uri(store))
            self.experiment_id = self._open(experiment, None if uri else artifact_root(store))
        beat()

    def update(self, run_ids: Collection[str]) -> int:
        """Mirrors those of the runs that are stored and not yet mirrored, and counts them."""
        written, ids = 0, sorted(run_ids)
        for first in range(0, len(ids), _BATCH):
            with self._lock:
                self._refresh()
                stored = self._store.rows(ids[first : first + _BATCH], ["run_id", "finished_at"])
                due = [row["run_id"] for row in stored if self._is_due(**row)]
                for record in self._store.whole_records(due):
                    self._write(record)
                    written += 1
                    self._beat()
            self._beat()
        return written

    def _open(self, name: str, artifact_location: str | None) -> str:
        found = self.client.get_experiment_by_name(name)
        if found is None:
            # Without this tag the UI opens on its GenAI view.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            return str(self.client.create_experiment(name, artifact_location, tags))
        if found.lifecycle_stage == "deleted":  # its name stays taken
            self.client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)

    def _refresh(self) -> None:
        """Reads what MLflow holds, at the start and whenever another process has written since."""
        if self._last_writer.exists() and self._last_writer.read_text() == self._me:
            return
        self._mirrored, token = {}, None
        while True:
            page = self.client.search_runs([self.experiment_id], max_results=1000, page_token=token)
            for run in page:
                if run_id := run.data.tags.get("run_id"):
                    whole = run.info.status != "RUNNING"
                    version = run.data.tags.get(_VERSION_TAG) if whole else None
                    self._mirrored.setdefault(run_id, []).append((run.info.run_id, version))
            self._beat()
            if not (token := page.token):
                break
        self._last_writer.write_text(self._me)

    def _is_due(self, run_id: str, finished_at: str) -> bool:
        return [version for _, version in self._mirrored.get(run_id, [])] != [finished_at]

    def _write(self, record: Record) -> None:
        for outdated, _ in self._mirrored.pop(record.run_id, []):
            self.client.delete_run(outdated)
        start, end = entries.period(record)
        identity = {"run_id": record.run_id, _VERSION_TAG: record.finished_at}
        name = f"{record.problem}-{record.method}-{record.run_id[:8]}"
        run = self.client.create_run(self.experiment_id, start, identity, name).info.run_id

        params = [Param(*item) for item in entries.params(record).items()]
        tags = [RunTag(*item) for item in entries.tags(record).items() if item[0] not in identity]
        metrics = [Metric(key, v, start + step, step) for key, v, step in entries.metrics(record)]
        while params or tags or metrics:
            self.client.log_batch(run, metrics[:_METRIC_BATCH], params[:_BATCH], tags[:_BATCH])
            metrics, params, tags = metrics[_METRIC_BATCH:], params[_BATCH:], tags[_BATCH:]
        self.log_texts(run, entries.artifacts(record))
        self.client.set_terminated(run, "FAILED" if record.failed else "FINISHED", end)
        self._mirrored[record.run_id] = [(run, record.finished_at)]

    def log_texts(self, run: str, files: dict[str, Any]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                (Path(folder) / name).write_text(text, encoding="utf-8")
            self.client.log_artifacts(run, folder)
