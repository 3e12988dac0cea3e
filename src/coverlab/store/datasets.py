"""Records and their traces, as two Parquet datasets that grow at the end.

New rows join the last file until it is full, so storing one costs the same in a store of any size.
A row never moves to another file, and a file is replaced in one step. So at every moment, a crash
included, `runs/` is a plain dataset with each id once, and small files never pile up. A row's
trace is in the file of the same name in `traces/`.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from coverlab.store import schema
from coverlab.store.index import Index, part_after
from coverlab.store.parquet_files import ParquetFiles

# Each write rewrites the last file, so this bounds its cost.
MOST_RUNS, MOST_BYTES = 256, 2 * 2**20


class Datasets:
    """`key` is the column that names a row. Whoever changes them holds the store's lock."""

    def __init__(self, folder: Path, key: str, scratch: Path) -> None:
        self.key = key
        self.runs = ParquetFiles(folder / "runs", schema.RUNS, scratch)
        self.traces = ParquetFiles(folder / "traces", schema.traces(key), scratch)
        self.index = Index(self.runs, key)

    def parts(
        self, files: ParquetFiles, ids: Collection[str] | None, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        """The rows that `runs` or `traces` has of the given ids, or of all, a file at a time."""
        for name, own in self.index.locate(ids).items():
            yield self._with(files.read(name, columns), own)

    def put(self, rows: pa.Table, traces: pa.Table) -> None:
        """Adds rows with their traces, or replaces them."""
        stored = self.index.locate(rows[self.key].to_pylist())
        for name, ids in stored.items():
            self._write(name, self._others(name, ids), self._with(rows, ids), traces)
        if stored:
            rows = self._without(rows, [each for ids in stored.values() for each in ids])
        name = self.index.last_part or part_after(None)
        while len(rows):
            # Without these rows, so that even an outdated index cannot put one in a file twice.
            old = self._others(name, rows[self.key])
            if sum(table.get_total_buffer_size() for table in old) < MOST_BYTES:
                room = max(0, MOST_RUNS - len(old[0]))
                if room:
                    self._write(name, old, rows[:room], traces)
                rows = rows[room:]
            name = part_after(name)

    def delete(self, ids: Collection[str]) -> None:
        """A file that becomes empty stays, so that its name is never given to other rows."""
        going = set(ids)
        for name, own in self.index.copies(going).items():
            self._write_runs(name, self._without(self.runs.read(name), own))
            self.traces.write(name, self._without(self.traces.read(name), own))

    def drop_stray_traces(self) -> None:
        """A deletion that was cut short leaves traces without rows."""
        for name, ids in self.index.by_file().items():
            if not set(self.traces.read(name, [self.key])[self.key].to_pylist()) <= set(ids):
                self.traces.write(name, self._with(self.traces.read(name), ids))

    def _others(self, name: str, ids: Collection[str]) -> tuple[pa.Table, pa.Table]:
        """A file's rows but these, and their traces. A crash may have left further traces."""
        rows = self._without(self.runs.read_to_change(name), ids)
        return rows, self._with(self.traces.read_to_change(name), rows[self.key])

    def _write(
        self, name: str, old: tuple[pa.Table, pa.Table], rows: pa.Table, traces: pa.Table
    ) -> None:
        """The rows go last, so that one which is listed has its trace."""
        self.traces.write(name, pa.concat_tables([old[1], self._with(traces, rows[self.key])]))
        self._write_runs(name, pa.concat_tables([old[0], rows]))

    def _write_runs(self, name: str, rows: pa.Table) -> None:
        self.runs.write(name, rows)
        self.index.written(name, rows[self.key].to_pylist())

    def _with(self, table: pa.Table, ids: Collection[str]) -> pa.Table:
        return _filtered(table, self._among(table, ids))

    def _without(self, table: pa.Table, ids: Collection[str]) -> pa.Table:
        return _filtered(table, pc.invert(self._among(table, ids)))

    def _among(self, table: pa.Table, ids: Collection[str]) -> pa.Array:
        is_column = isinstance(ids, pa.ChunkedArray)
        return pc.is_in(table[self.key], ids if is_column else pa.array(list(ids), pa.string()))


def _filtered(table: pa.Table, wanted: pa.Array) -> pa.Table:
    return table if pc.all(wanted).as_py() else table.filter(wanted)
