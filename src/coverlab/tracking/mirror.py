"""Copies stored runs to MLflow: each once per experiment, however often it is asked."""

import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from coverlab.errors import TrackingError
from coverlab.record import Record
from coverlab.store import Store
from coverlab.tracking import entries
from coverlab.tracking.bulk import BulkWriter
from coverlab.tracking.database import create_if_missing
from coverlab.tracking.location import DATABASE, artifact_root, follow_move, own_uri
from coverlab.tracking.summary import SummaryRun, log_files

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
        self._store, self._experiment, self._beat = store, experiment, beat
        self._lock, self._last_writer = mirror_lock(store), store.path / ".mlflow.writer"
        self._me = uuid.uuid4().hex.encode()
        self._mirrored: dict[str, list[tuple[str, str | None]]] = {}
        self._labels = store.listing(experiment).labels
        self._shown_labels: dict[str, str | None] = {}
        with self._lock:
            create_if_missing(store, uri)
            self._own_file = None if uri else (store.path / DATABASE).stat().st_ino
            if uri is None:
                follow_move(store)
            self.client = MlflowClient(uri or own_uri(store))
            self.experiment_id = self._open(experiment, None if uri else artifact_root(store))
            self._summary = SummaryRun(self.client, self.experiment_id, store)
            bulk = None if uri else BulkWriter(store, self.experiment_id)
            self._bulk = bulk if bulk and bulk.usable() else None
        beat()

    def update(self, run_ids: Collection[str]) -> int:
        """Mirrors those of the runs that are stored and not yet mirrored, and counts them."""
        written, ids = 0, sorted(run_ids)
        for first in range(0, len(ids), _BATCH):
            with self._writing():
                self._refresh()
                stored = self._store.rows(ids[first : first + _BATCH], ["run_id", "finished_at"])
                due = [row["run_id"] for row in stored if self._is_due(**row)]
                self._replace(list(self._store.whole_records(due)))
                self._relabel(ids[first : first + _BATCH])
                written += len(due)
            self._beat()
        return written

    def summarise(self) -> None:
        """Brings the experiment's config and report up to date."""
        with self._writing():
            self._summary.update(self._store.listing(self._experiment), self._beat)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            # In a database that another command has rebuilt, our id is some other experiment's.
            if self._own_file and self._own_file != (self._store.path / DATABASE).stat().st_ino:
                raise TrackingError("its database was replaced meanwhile")
            yield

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
        if self._last_writer.exists() and self._last_writer.read_bytes() == self._me:
            return
        self._mirrored = {}
        holdings = self._bulk.holdings() if self._bulk else self._holdings()
        for run_id, run, version, labels in holdings:
            self._mirrored.setdefault(run_id, []).append((run, version))
            self._shown_labels[run_id] = labels
        self._last_writer.write_bytes(self._me)

    def _holdings(self) -> Iterator[tuple[str, str, str | None, str | None]]:
        token = None
        while True:
            page = self.client.search_runs([self.experiment_id], max_results=1000, page_token=token)
            for run in page:
                if run_id := run.data.tags.get("run_id"):
                    whole = run.info.status != "RUNNING"
                    yield (
                        run_id,
                        run.info.run_id,
                        run.data.tags.get("finished_at") if whole else None,
                        run.data.tags.get(entries.LABELS),
                    )
            self._beat()
            if not (token := page.token):
                return

    def _is_due(self, run_id: str, finished_at: str) -> bool:
        return [version for _, version in self._mirrored.get(run_id, [])] != [finished_at]

    def _replace(self, records: Sequence[Record]) -> None:
        for record in records:
            for outdated, _ in self._mirrored.pop(record.run_id, []):
                self.client.delete_run(outdated)
            self._summary.keep_inputs(record)
        runs = self._bulk.write(records, self._labels) if self._bulk else map(self._write, records)
        for record, run in zip(records, runs, strict=True):
            self._mirrored[record.run_id] = [(run, record.finished_at)]
            self._shown_labels[record.run_id] = self._label_tags(record.run_id).get(entries.LABELS)

    def _label_tags(self, run_id: str) -> dict[str, str]:
        return entries.label_tags(self._labels.get(run_id, {}))

    def _relabel(self, run_ids: Sequence[str]) -> None:
        """For runs that a later sweep has named. In place, which keeps the user's own notes."""
        due = [
            run_id
            for run_id in self._labels.keys() & run_ids & self._mirrored.keys()
            if self._shown_labels[run_id] != self._label_tags(run_id)[entries.LABELS]
        ]
        for record in self._store.records(due, placements=False) if due else ():
            run, tags = self._mirrored[record.run_id][0][0], self._label_tags(record.run_id)
            for key in self.client.get_run(run).data.tags.keys() - tags.keys():
                if key.startswith("label."):
                    self.client.delete_tag(run, key)
            self.client.update_run(run, name=entries.name(record, self._labels[record.run_id]))
            self.client.log_batch(run, tags=[RunTag(*item) for item in tags.items()])
            self._shown_labels[record.run_id] = tags[entries.LABELS]
            self._beat()

    def _write(self, record: Record) -> str:
        (start, end), identity = entries.period(record), entries.identity(record)
        labels = self._labels.get(record.run_id, {})
        name, own_tags = entries.name(record, labels), entries.tags(record, labels)
        run = str(self.client.create_run(self.experiment_id, start, identity, name).info.run_id)
        params = [Param(*item) for item in entries.params(record).items()]
        tags = [RunTag(*item) for item in own_tags.items() if item[0] not in identity]
        metrics = [Metric(key, v, start + step, step) for key, v, step in entries.metrics(record)]
        while params or tags or metrics:
            self.client.log_batch(run, metrics[:_METRIC_BATCH], params[:_BATCH], tags[:_BATCH])
            metrics, params, tags = metrics[_METRIC_BATCH:], params[_BATCH:], tags[_BATCH:]
        log_files(self.client, run, entries.artifacts(record))
        self.client.set_terminated(run, entries.status(record), end)
        self._beat()
        return run
