"""Writes many runs to the store's own MLflow database in one transaction.

MLflow's client has no bulk call, and at tens of milliseconds a run it would be the slowest part of
a sweep. These are the rows that it would write. It takes over if the tables are not as expected.
"""

import shutil
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from coverlab.runner.store import Store
from coverlab.runner.tracking.entries import HELD_TAGS, LIVE, NAMED, Held, Item
from coverlab.runner.tracking.location import ARTIFACTS, DATABASE
from coverlab.runner.tracking.writer import Growth, Renaming, Writer, Writing

_NAME_TAG = "mlflow.runName"
_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "metrics": "key value timestamp step is_nan run_uuid",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}


class BulkWriter(Writer):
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

    def holdings(self) -> Iterator[Held]:
        """Also notes which runs have lost their files, as in a copy that left them out."""
        tag = "(select value from tags where tags.run_uuid = runs.run_uuid and key = ?)"
        with self._transaction() as database:
            rows = database.execute(
                f"select run_uuid, status, name, {', '.join(tag for _ in HELD_TAGS)} from runs "
                "where experiment_id = ? and lifecycle_stage = 'active'",
                (*HELD_TAGS, int(self._experiment)),
            ).fetchall()
        root = self._store.path / ARTIFACTS
        folders = (*root.glob("*"), *(root / self._experiment).glob("*"))
        self._without_files = {row[0] for row in rows} - {folder.name for folder in folders}
        return (held for held in map(Held._make, rows) if held.run_id)

    def is_whole(self, held: Held) -> bool:
        return super().is_whole(held) and held.mlflow_id not in self._without_files

    def write(self, writings: Sequence[Writing]) -> list[str]:
        """The artifacts go first, so that a run that is listed has them.

        A run that was under way keeps its id, its name and the user's tags. Its history becomes
        the stored trace, as in a mirror that is rebuilt.
        """
        runs = [held.mlflow_id if held else uuid.uuid4().hex for _, held in writings]
        try:
            for run, (item, _) in zip(runs, writings, strict=True):
                (folder := self._folder(run) / "artifacts").mkdir(parents=True, exist_ok=True)
                for name, data in item.artifacts.items():
                    (folder / name).write_bytes(data)
            with self._transaction() as database:
                for run, (item, held) in zip(runs, writings, strict=True):
                    if held:
                        self._complete(database, run, item)
                    else:
                        self._create(database, run, item)
                    _put(database, "params", [(*param, run) for param in item.params.items()])
                    _put_tags(database, run, item.tags)
                    _put_metrics(database, (run, item.start, item.metrics))
        except Exception:  # or each retry on a full disk would leave more folders of no run
            for run, (_, held) in zip(runs, writings, strict=True):
                if not held or run in self._without_files:
                    shutil.rmtree(self._folder(run), ignore_errors=True)
            raise
        self._without_files -= set(runs)
        return runs

    def extend(self, growths: Iterable[Growth]) -> None:
        with self._transaction() as database:
            for growth in growths:
                _put_metrics(database, growth)

    def rename(self, renamings: Iterable[Renaming]) -> None:
        with self._transaction() as database:
            for held, name, tags in renamings:
                run = held.mlflow_id
                database.execute("update runs set name = ? where run_uuid = ?", (name, run))
                database.execute(
                    "delete from tags where run_uuid = ? and key glob 'label.*'", [run]
                )
                _put_tags(database, run, {**tags, _NAME_TAG: name})

    def delete(self, runs: Iterable[Held]) -> None:
        with self._transaction() as database:
            database.executemany(
                "update runs set lifecycle_stage = 'deleted', deleted_time = ?, "
                "status = replace(status, 'RUNNING', 'KILLED') where run_uuid = ?",
                [(round(1000 * time.time()), held.mlflow_id) for held in runs],
            )

    def cut_off(self, runs: Iterable[Held]) -> None:
        last = "select max(timestamp) from latest_metrics where run_uuid = ?1"
        with self._transaction() as database:
            for held in runs:
                database.execute(
                    f"update runs set status = 'KILLED', end_time = coalesce(({last}), start_time) "
                    "where run_uuid = ?1",
                    [held.mlflow_id],
                )
                _put_tags(database, held.mlflow_id, {"status": "interrupted"})

    def _create(self, database: sqlite3.Connection, run: str, item: Item) -> None:
        source, state = ("UNKNOWN", "", "", "unknown"), (item.status, item.start, item.end)
        place = (self._artifact_uri(run), int(self._experiment))
        _put(
            database, "runs", [(run, item.tags[NAMED], *source, *state, "", "active", *place, None)]
        )
        _put_tags(database, run, {_NAME_TAG: item.tags[NAMED]})

    def _complete(self, database: sqlite3.Connection, run: str, item: Item) -> None:
        database.execute(
            "update runs set status = ?, start_time = ?, end_time = ?, artifact_uri = ? "
            "where run_uuid = ?",
            (item.status, item.start, item.end, self._artifact_uri(run), run),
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


def _put_metrics(database: sqlite3.Connection, growth: Growth) -> None:
    run, start, points = growth
    rows = [(key, value, start + step, step, 0, run) for key, value, step in points]
    _put(database, "metrics", rows)
    _put(database, "latest_metrics", {row[0]: row for row in rows}.values())


def _put(database: sqlite3.Connection, table: str, rows: Iterable[Sequence[Any]]) -> None:
    columns = _COLUMNS[table].split()
    names, marks = ", ".join(columns), ", ".join("?" for _ in columns)
    database.executemany(f"insert or replace into {table} ({names}) values ({marks})", rows)
