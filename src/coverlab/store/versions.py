"""All the results of each run: one in `runs/`, and the others in `versions/`.

A run's id stands for its row in `runs/`, and a result's id for that result, wherever it is. A
result is copied to its new place before it leaves the old one, so it can always be found.
"""

import contextlib
import gzip
import logging
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from coverlab.context import TracePoint
from coverlab.record import Record, run_of
from coverlab.store import schema
from coverlab.store.atomic import write_atomically
from coverlab.store.datasets import Datasets
from coverlab.store.experiments import Result

FOLDER = "versions"
_LOG = logging.getLogger("coverlab")


class Batch(NamedTuple):
    """Results as they are stored. The traces and the gzipped logs go by the result's id."""

    rows: pa.Table
    traces: pa.Table
    logs: Mapping[str, bytes]

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Batch":
        texts = ((r.result_id, r.log.encode(errors="replace")) for r in records if r.log)
        logs = {result_id: gzip.compress(text, 6) for result_id, text in texts}
        return cls(schema.run_rows(records), schema.trace_rows(records), logs)


class Versions:
    """Whoever changes them holds the store's lock."""

    def __init__(self, path: Path) -> None:
        self.path, self.scratch = path, path / ".writing"
        self.latest = Datasets(path, "run_id", self.scratch)
        self.others = Datasets(path / FOLDER, "result_id", self.scratch)

    def run_ids(self) -> set[str]:
        return {run_id for ids in self.latest.index.locate(None).values() for run_id in ids}

    def has(self, run_id: str) -> bool:
        return bool(self.latest.index.locate([run_id]))

    def results(self, run_ids: Collection[str] | None) -> dict[str, list[Result]]:
        """For each of the runs that is stored: its row in `runs/`, and then its other results."""
        found = {each.run_id: [each] for each in _results(self.latest, run_ids)}
        for other in _results(self.others, self.others.index.of_runs(found)):
            if other not in found[other.run_id]:
                found[other.run_id].append(other)
        return found

    def by_file(self, ids: Collection[str] | None) -> list[list[str]]:
        """The ids, or those of all runs, in groups that are quick to read together."""
        return [list(asked.values()) for _, asked in self._places(ids)]

    def table(
        self, ids: Collection[str] | None = None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        """Rows as stored, in no particular order."""
        return pa.concat_tables([self.latest.runs.empty(columns), *self._parts(ids, columns)])

    def rows(self, ids: Collection[str] | None, columns: Sequence[str]) -> Iterator[dict[str, Any]]:
        for part in self._parts(ids, columns):
            yield from part.to_pylist()

    def records(
        self, ids: Collection[str] | None = None, *, placements: bool = True
    ) -> Iterator[Record]:
        """Records without trace and log, in no particular order."""
        columns = [name for name in schema.RUNS.names if placements or name != "placement"]
        return map(schema.to_record, self.rows(ids, columns))

    def whole_records(self, ids: Collection[str]) -> Iterator[Record]:
        """Records with their traces and logs, reading one file at a time."""
        for group in self.by_file(ids):
            records = list(self.records(group))
            traces = self.traces([record.result_id for record in records])
            for record in records:
                trace = traces.get(record.result_id, [])
                yield replace(record, trace=trace, log=self.log(record.result_id))

    def traces(self, ids: Collection[str] | None = None) -> dict[str, list[TracePoint]]:
        traces: dict[str, list[TracePoint]] = {}
        for asked, *point in zip(*self.trace_table(ids).to_pydict().values(), strict=True):
            traces.setdefault(asked, []).append(TracePoint(*point))
        return traces

    def trace_table(self, ids: Collection[str] | None) -> pa.Table:
        """The first column has the ids as given. The points of each stand together, in order."""
        parts = [self.latest.traces.empty()]
        for datasets, asked in self._places(ids):
            for part in datasets.parts(datasets.traces, asked, None):
                parts.append(_renamed(part, "run_id", asked))
        return pa.concat_tables(parts)

    def log(self, result_id: str) -> str:
        path = self.log_path(result_id)
        try:
            return gzip.decompress(path.read_bytes()).decode(errors="replace")
        except FileNotFoundError:
            return ""
        except (OSError, EOFError, zlib.error):  # the run's result does not depend on it
            _LOG.warning("%s is damaged or cannot be read, so the run has no log.", path)
            return ""

    def log_path(self, result_id: str) -> Path:
        is_other = self.others.index.locate([result_id])
        return self._log_file(result_id if is_other else run_of(result_id))

    def batch(self, result_ids: Collection[str]) -> Batch:
        logs = {}
        for result_id in result_ids:
            with contextlib.suppress(FileNotFoundError):
                logs[result_id] = self.log_path(result_id).read_bytes()
        return Batch(self.table(result_ids), self.trace_table(result_ids), logs)

    def put_latest(self, batch: Batch) -> None:
        """Into `runs/`, from which the other results of these runs move to `versions/`."""
        result_ids = batch.rows["result_id"].to_pylist()
        stored = _results(self.latest, batch.rows["run_id"].to_pylist())
        if displaced := {each.result_id for each in stored}.difference(result_ids):
            self.put_other(self.batch(displaced))
        self._put(self.latest, batch)
        promoted = [i for ids in self.others.index.locate(result_ids).values() for i in ids]
        self._delete_others(promoted)

    def put_other(self, batch: Batch) -> None:
        self._put(self.others, batch)

    def promote(self, result_ids: Collection[str]) -> None:
        """Makes each of these results its run's row in `runs/`."""
        for ids in self.others.index.locate(result_ids).values():
            self.put_latest(self.batch(ids))

    def delete(self, result_ids: Collection[str]) -> None:
        """The newest result that is left of a run becomes its row in `runs/`."""
        going, emptied, heirs = set(result_ids), [], []
        for run_id, results in self.results(set(map(run_of, going))).items():
            left = [each for each in results if each.result_id not in going]
            if not left:
                emptied.append(run_id)
            elif results[0].result_id in going:
                heirs.append(max(left, key=lambda each: each.finished_at or "").result_id)
        self.promote(heirs)
        self._delete_others(going)
        for run_id in emptied:
            self._log_file(run_id).unlink(missing_ok=True)
        self.latest.delete(emptied)
        self.latest.drop_stray_traces()
        self.tidy()

    def tidy(self) -> None:
        """Clears from `versions/` what a move or a deletion has left that was cut short."""
        others = {each for ids in self.others.index.locate(None).values() for each in ids}
        latest = _results(self.latest, set(map(run_of, others)))
        self._delete_others(others.intersection(each.result_id for each in latest))
        self.others.drop_stray_traces()
        for path in self.path.glob("logs/*/*-*.log.gz"):
            if path.name.removesuffix(".log.gz") not in others:
                path.unlink()

    def _put(self, datasets: Datasets, batch: Batch) -> None:
        """The logs go first, so that a result which is listed has its log."""
        columns = (batch.rows[name].to_pylist() for name in ("result_id", datasets.key))
        keys = dict(zip(*columns, strict=True))
        for result_id, key in keys.items():
            if result_id in batch.logs:
                write_atomically(self._log_file(key), batch.logs[result_id], self.scratch)
            else:
                self._log_file(key).unlink(missing_ok=True)
        datasets.put(batch.rows, _renamed(batch.traces, datasets.key, keys))

    def _delete_others(self, result_ids: Collection[str]) -> None:
        if result_ids:
            self.others.delete(result_ids)
        for result_id in result_ids:
            self._log_file(result_id).unlink(missing_ok=True)

    def _log_file(self, key: str) -> Path:
        return self.path / "logs" / key[:2] / f"{key}.log.gz"

    def _places(self, ids: Collection[str] | None) -> Iterator[tuple[Datasets, dict[str, str]]]:
        """For each file, the given ids by their keys there."""
        if ids is None:
            ids = [run_id for own in self.latest.index.locate(None).values() for run_id in own]
        left = dict.fromkeys(ids)
        for own in self.others.index.locate(_of_results(left)).values():
            yield self.others, {result_id: result_id for result_id in own}
            for result_id in own:
                del left[result_id]
        asked = {run_of(each): each for each in left}
        for own in self.latest.index.locate(asked).values():
            yield self.latest, {run_id: asked[run_id] for run_id in own}

    def _parts(
        self, ids: Collection[str] | None, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        """`versions/` is asked twice, since a sweep may move a result there at any moment."""
        columns = columns or schema.RUNS.names
        read, left = list(dict.fromkeys(["run_id", "result_id", *columns])), set(ids or ())
        if ids is None:
            yield from (p.select(columns) for p in self.latest.parts(self.latest.runs, None, read))
        for datasets in (self.others, self.latest, self.others):
            keys = list(map(run_of, left)) if datasets is self.latest else _of_results(left)
            for part in datasets.parts(datasets.runs, keys, read) if keys else ():
                pairs = list(zip(part[datasets.key].to_pylist(), part[1].to_pylist(), strict=True))
                wanted = [not left.isdisjoint(pair) for pair in pairs]
                left.difference_update(*pairs)
                yield (part if all(wanted) else part.filter(wanted)).select(columns)


def _of_results(ids: Collection[str]) -> list[str]:
    return [each for each in ids if each != run_of(each)]


def _results(datasets: Datasets, ids: Collection[str] | None) -> Iterator[Result]:
    for part in datasets.parts(datasets.runs, ids, Result._fields):
        yield from map(Result, *part.to_pydict().values())


def _renamed(traces: pa.Table, column: str, ids: Mapping[str, str]) -> pa.Table:
    old, new = (pa.array(list(each), pa.string()) for each in (ids, ids.values()))
    return traces.set_column(0, column, new.take(pc.index_in(traces[0], old)))
