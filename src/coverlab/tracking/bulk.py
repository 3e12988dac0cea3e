"""Writes many runs to the store's own MLflow database in one transaction.

MLflow's client has no bulk call, and at tens of milliseconds a run it would be the slowest part of
a sweep. These are the rows that it would write. It takes over if the tables are not as expected.
"""

import sqlite3
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from coverlab.record import Record
from coverlab.store import Store
from coverlab.sweep.spec import Labels
from coverlab.tracking import entries
from coverlab.tracking.location import ARTIFACTS, DATABASE, artifact_root

_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "metrics": "key value timestamp step is_nan run_uuid",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}


class BulkWriter:
    def __init__(self, store: Store, experiment_id: str) -> None:
        self._store, self._experiment = store, int(experiment_id)

    def usable(self) -> bool:
        with self._transaction() as database:
            return all(
                {row[1] for row in database.execute(f"pragma table_info({table})")}
                == set(columns.split())
                for table, columns in _COLUMNS.items()
            )

    def holdings(self) -> list[tuple[str, str, str | None, str | None]]:
        """For each mirrored run: its id, MLflow's id, its version if it is whole, its labels."""
        with self._transaction() as database:
            return database.execute(
                "select id.value, run_uuid, case when status != 'RUNNING' then version.value end, "
                "(select value from tags own where own.run_uuid = runs.run_uuid and own.key = ?) "
                "from runs join tags id using (run_uuid) join tags version using (run_uuid) "
                "where id.key = 'run_id' and version.key = 'finished_at' "
                "and experiment_id = ? and lifecycle_stage = 'active'",
                (entries.LABELS, self._experiment),
            ).fetchall()

    def write(self, records: Iterable[Record], labels: Mapping[str, Labels]) -> list[str]:
        """Returns MLflow's ids. The artifacts go first, so that a run that is listed has them."""
        rows: dict[str, list[tuple[Any, ...]]] = {table: [] for table in _COLUMNS}
        for record in records:
            run = uuid.uuid4().hex
            folder = self._store.path / ARTIFACTS / run / "artifacts"
            folder.mkdir(parents=True)
            for name, data in entries.artifacts(record).items():
                (folder / name).write_bytes(data)
            self._add_rows(record, labels.get(record.run_id, {}), run, rows)
        with self._transaction() as database:
            for table, columns in _COLUMNS.items():
                names, marks = ", ".join(columns.split()), ", ".join("?" for _ in columns.split())
                database.executemany(f"insert into {table} ({names}) values ({marks})", rows[table])
        return [row[0] for row in rows["runs"]]

    def _add_rows(
        self,
        record: Record,
        labels: Labels,
        run: str,
        rows: dict[str, list[tuple[Any, ...]]],
    ) -> None:
        (start, end), name = entries.period(record), entries.name(record, labels)
        source, state = ("UNKNOWN", "", "", "unknown"), (entries.status(record), start, end)
        place = f"{artifact_root(self._store)}/{run}/artifacts"
        rows["runs"].append(
            (run, name, *source, *state, "", "active", place, self._experiment, None)
        )
        rows["params"] += [(*item, run) for item in entries.params(record).items()]
        tags = entries.tags(record, labels) | entries.identity(record) | {"mlflow.runName": name}
        rows["tags"] += [(*item, run) for item in tags.items()]
        metrics = [(k, v, start + step, step, 0, run) for k, v, step in entries.metrics(record)]
        rows["metrics"] += metrics
        rows["latest_metrics"] += {row[0]: row for row in metrics}.values()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        address = f"{(self._store.path / DATABASE).as_uri()}?mode=rw"
        with closing(sqlite3.connect(address, uri=True, timeout=30)) as database, database:
            yield database
