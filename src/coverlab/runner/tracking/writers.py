"""Writes an experiment's runs: through MLflow's client, or straight into the store's own database.

The client works with any server or database. But it has no bulk call, and at tens of milliseconds
a run it would be the slowest part of a sweep.
"""

import math
import shutil
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from coverlab.runner.store import Store
from coverlab.runner.tracking.artifacts import log_files
from coverlab.runner.tracking.destination import ARTIFACTS, DATABASE
from coverlab.runner.tracking.entries import (
    LIVE,
    MIRRORED_TAGS,
    NAMED,
    MirroredRun,
    Point,
    RunContent,
)

_BATCH = 100
_METRIC_BATCH = 800
# What to write, and the run that it completes, if there is one.
Writing = tuple[RunContent, MirroredRun | None]
# MLflow's id of a run, its start, and more of its history.
_Growth = tuple[str, int, Sequence[Point]]
# A run, its new name and its new tags for that.
Renaming = tuple[MirroredRun, str, Mapping[str, str]]
_NAME_TAG = "mlflow.runName"
_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "metrics": "key value timestamp step is_nan run_uuid",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}


class Writer:
    """Uses the client. `beat` is called after each step, to show that it is not stuck."""

    def __init__(self, client: Any, experiment_id: str, beat: Callable[[], None]) -> None:
        self._client, self._experiment, self._beat = client, experiment_id, beat

    def runs(self) -> Iterator[MirroredRun]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], max_results=1000, page_token=token)
            for run in page:
                if "run_id" in run.data.tags:
                    yield MirroredRun.of(
                        run.info.run_id, run.info.status, run.info.run_name, run.data.tags
                    )
            self._beat()
            if not (token := page.token):
                return

    def is_whole(self, copy: MirroredRun) -> bool:
        return copy.status != "RUNNING"

    def write(self, writings: Sequence[Writing]) -> list[str]:
        """Returns MLflow's ids."""
        return [self._write(content, copy) for content, copy in writings]

    def extend(self, growths: Iterable[_Growth]) -> None:
        for run, start, points in growths:
            self._log(run, start, points, {}, {})

    def rename(self, renamings: Iterable[Renaming]) -> None:
        for copy, name, tags in renamings:
            old = self._client.get_run(copy.mlflow_id).data.tags if copy.labels else {}
            for key in old.keys() - tags.keys():
                if key.startswith("label."):
                    self._client.delete_tag(copy.mlflow_id, key)
            self._client.update_run(copy.mlflow_id, name=name)
            self._log(copy.mlflow_id, 0, [], {}, tags)

    def delete(self, runs: Iterable[MirroredRun]) -> None:
        """Into MLflow's bin, where nothing should look as if it were running either."""
        for copy in runs:
            if copy.status == "RUNNING":
                self._client.set_terminated(copy.mlflow_id, "KILLED")
            self._client.delete_run(copy.mlflow_id)
            self._beat()

    def cut_off(self, runs: Iterable[MirroredRun]) -> None:
        """Each ends at its last sign of life, which may be days ago."""
        for run in (copy.mlflow_id for copy in runs):
            signs = [point.timestamp for point in self._client.get_metric_history(run, "seconds")]
            end = max(signs) if signs else self._client.get_run(run).info.start_time
            self._client.set_tag(run, "status", "interrupted")
            self._client.set_terminated(run, "KILLED", end)
            self._beat()

    def _write(self, content: RunContent, copy: MirroredRun | None) -> str:
        """The status goes last, so that a run which has one is whole."""
        ends_live_run = copy and copy.live and content.end is not None
        if copy is None:
            tags = {key: content.tags[key] for key in MIRRORED_TAGS if key in content.tags}
            created = self._client.create_run(self._experiment, content.start, tags, tags[NAMED])
            run = str(created.info.run_id)
        else:
            run, content = (
                copy.mlflow_id,
                self._continued(content, copy) if ends_live_run else content,
            )
        log_files(self._client, run, content.artifacts)
        self._log(run, content.start, content.metrics, content.params, content.tags)
        if content.end is not None:
            self._client.set_terminated(run, content.status, content.end)
        if ends_live_run:
            self._client.delete_tag(run, LIVE)
        return run

    def _continued(self, content: RunContent, copy: MirroredRun) -> RunContent:
        """What to add to a run whose params and history cannot be taken back.

        The verified values must come last. Where there is none, NaN covers the method's claim.
        """
        begun = self._client.get_run(copy.mlflow_id)
        logged = {
            (key, point.value, point.step)
            for key in begun.data.metrics
            for point in self._client.get_metric_history(copy.mlflow_id, key)
        }
        end = max((step for _, _, step in content.metrics), default=0)
        last = max([end, *(step + 1 for _, _, step in logged)])
        final = dict.fromkeys(begun.data.metrics, math.nan) | {k: v for k, v, _ in content.metrics}
        metrics = [point for point in content.metrics if point[2] < end and point not in logged]
        metrics += [(key, value, last) for key, value in final.items()]
        params = {
            key: value for key, value in content.params.items() if key not in begun.data.params
        }
        return content._replace(start=begun.info.start_time, metrics=metrics, params=params)

    def _log(
        self,
        run: str,
        start: int,
        points: Sequence[Point],
        params: Mapping[str, str],
        tags: Mapping[str, str],
    ) -> None:
        metrics = [Metric(key, value, start + step, step) for key, value, step in points]
        new_params = [Param(*param) for param in params.items()]
        new_tags = [RunTag(*tag) for tag in tags.items()]
        while metrics or new_params or new_tags:
            batch = metrics[:_METRIC_BATCH], new_params[:_BATCH], new_tags[:_BATCH]
            self._client.log_batch(run, *batch)
            del metrics[:_METRIC_BATCH], new_params[:_BATCH], new_tags[:_BATCH]
        self._beat()


class BulkWriter(Writer):
    """Writes the rows that the client would, for many runs in one transaction.

    It is `usable` only if MLflow's tables are as expected. Otherwise the client takes over.
    """

    def __init__(
        self, client: Any, experiment_id: str, beat: Callable[[], None], store: Store
    ) -> None:
        super().__init__(client, experiment_id, beat)
        self._store = store
        self._without_files: set[str] = set()

    def usable(self) -> bool:
        with self._transaction() as database:
            return all(
                {row[1] for row in database.execute(f"pragma table_info({table})")}
                == set(columns.split())
                for table, columns in _COLUMNS.items()
            )

    def runs(self) -> Iterator[MirroredRun]:
        """Also notes which runs have lost their files, as in a copy that left them out."""
        tag = "(select value from tags where tags.run_uuid = runs.run_uuid and key = ?)"
        with self._transaction() as database:
            rows = database.execute(
                f"select run_uuid, status, name, {', '.join(tag for _ in MIRRORED_TAGS)} from runs "
                "where experiment_id = ? and lifecycle_stage = 'active'",
                (*MIRRORED_TAGS, int(self._experiment)),
            ).fetchall()
        root = self._store.path / ARTIFACTS
        folders = (*root.glob("*"), *(root / self._experiment).glob("*"))
        self._without_files = {row[0] for row in rows} - {folder.name for folder in folders}
        return (copy for copy in map(MirroredRun._make, rows) if copy.run_id)

    def is_whole(self, copy: MirroredRun) -> bool:
        return super().is_whole(copy) and copy.mlflow_id not in self._without_files

    def write(self, writings: Sequence[Writing]) -> list[str]:
        """The artifacts go first, so that a run that is listed has them.

        A run that was under way keeps its id, its name and the user's tags. Its history becomes
        the stored trace, as in a mirror that is rebuilt.
        """
        runs = [copy.mlflow_id if copy else uuid.uuid4().hex for _, copy in writings]
        try:
            for run, (content, _) in zip(runs, writings, strict=True):
                (folder := self._folder(run) / "artifacts").mkdir(parents=True, exist_ok=True)
                for name, data in content.artifacts.items():
                    (folder / name).write_bytes(data)
            with self._transaction() as database:
                for run, (content, copy) in zip(runs, writings, strict=True):
                    if copy:
                        self._complete(database, run, content)
                    else:
                        self._create(database, run, content)
                    _put(database, "params", [(*param, run) for param in content.params.items()])
                    _put_tags(database, run, content.tags)
                    _put_metrics(database, (run, content.start, content.metrics))
        except Exception:  # or each retry on a full disk would leave more folders of no run
            for run, (_, copy) in zip(runs, writings, strict=True):
                if not copy or run in self._without_files:
                    shutil.rmtree(self._folder(run), ignore_errors=True)
            raise
        self._without_files -= set(runs)
        return runs

    def extend(self, growths: Iterable[_Growth]) -> None:
        with self._transaction() as database:
            for growth in growths:
                _put_metrics(database, growth)

    def rename(self, renamings: Iterable[Renaming]) -> None:
        with self._transaction() as database:
            for copy, name, tags in renamings:
                run = copy.mlflow_id
                database.execute("update runs set name = ? where run_uuid = ?", (name, run))
                database.execute(
                    "delete from tags where run_uuid = ? and key glob 'label.*'", [run]
                )
                _put_tags(database, run, {**tags, _NAME_TAG: name})

    def delete(self, runs: Iterable[MirroredRun]) -> None:
        with self._transaction() as database:
            database.executemany(
                "update runs set lifecycle_stage = 'deleted', deleted_time = ?, "
                "status = replace(status, 'RUNNING', 'KILLED') where run_uuid = ?",
                [(round(1000 * time.time()), copy.mlflow_id) for copy in runs],
            )

    def cut_off(self, runs: Iterable[MirroredRun]) -> None:
        last = "select max(timestamp) from latest_metrics where run_uuid = ?1"
        with self._transaction() as database:
            for copy in runs:
                database.execute(
                    f"update runs set status = 'KILLED', end_time = coalesce(({last}), start_time) "
                    "where run_uuid = ?1",
                    [copy.mlflow_id],
                )
                _put_tags(database, copy.mlflow_id, {"status": "interrupted"})

    def _create(self, database: sqlite3.Connection, run: str, content: RunContent) -> None:
        source, state = ("UNKNOWN", "", "", "unknown"), (content.status, content.start, content.end)
        place = (self._artifact_uri(run), int(self._experiment))
        _put(
            database,
            "runs",
            [(run, content.tags[NAMED], *source, *state, "", "active", *place, None)],
        )
        _put_tags(database, run, {_NAME_TAG: content.tags[NAMED]})

    def _complete(self, database: sqlite3.Connection, run: str, content: RunContent) -> None:
        database.execute(
            "update runs set status = ?, start_time = ?, end_time = ?, artifact_uri = ? "
            "where run_uuid = ?",
            (content.status, content.start, content.end, self._artifact_uri(run), run),
        )
        database.execute("delete from tags where run_uuid = ? and key = ?", (run, LIVE))
        for table in ("metrics", "latest_metrics"):
            database.execute(f"delete from {table} where run_uuid = ?", (run,))

    def _folder(self, run: str) -> Path:
        return self._store.path / ARTIFACTS / run

    def _artifact_uri(self, run: str) -> str:
        return (self._folder(run) / "artifacts").as_uri()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        address = f"{(self._store.path / DATABASE).as_uri()}?mode=rw"
        with closing(sqlite3.connect(address, uri=True, timeout=30)) as database, database:
            yield database


def _put_tags(database: sqlite3.Connection, run: str, tags: Mapping[str, str]) -> None:
    _put(database, "tags", [(*tag, run) for tag in tags.items()])


def _put_metrics(database: sqlite3.Connection, growth: _Growth) -> None:
    run, start, points = growth
    rows = [(key, value, start + step, step, 0, run) for key, value, step in points]
    _put(database, "metrics", rows)
    _put(database, "latest_metrics", {row[0]: row for row in rows}.values())


def _put(database: sqlite3.Connection, table: str, rows: Iterable[Sequence[Any]]) -> None:
    columns = _COLUMNS[table].split()
    names, blanks = ", ".join(columns), ", ".join("?" for _ in columns)
    database.executemany(f"insert or replace into {table} ({names}) values ({blanks})", rows)
