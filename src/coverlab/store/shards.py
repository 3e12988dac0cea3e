"""A Parquet dataset in at most 256 files, each holding the runs whose ids start alike.

A run always lives in one file, and that file is replaced in one step. So at every moment, a crash
included, the folder is a plain dataset with each run once, and small files never pile up.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from coverlab.errors import InputError
from coverlab.store.atomic import write_atomically

PREFIX = 2


def by_prefix(run_ids: Collection[str]) -> dict[str, list[str]]:
    """The ids that share each file."""
    groups: dict[str, list[str]] = {}
    for run_id in run_ids:
        groups.setdefault(run_id[:PREFIX], []).append(run_id)
    return groups


def encode(table: pa.Table) -> memoryview:
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, compression="zstd", write_statistics=["run_id"])
    return memoryview(buffer.getvalue())


class Shards:
    def __init__(self, folder: Path, schema: pa.Schema, scratch: Path) -> None:
        self._folder, self._schema, self._scratch = folder, schema, scratch

    def replace(self, run_ids: Sequence[str], rows: pa.Table | None) -> None:
        """Sets the rows of runs that share a file. The caller holds the store's lock."""
        path, parts = self.path(run_ids[0]), [] if rows is None else [rows]
        if path.exists():
            old = self._read(path, self._schema.names)
            parts.insert(0, old.filter(pc.invert(pc.is_in(old["run_id"], pa.array(run_ids)))))
        if not parts:
            return
        write_atomically(path, encode(pa.concat_tables(parts)), self._scratch)

    def prefixes(self) -> list[str]:
        return sorted(path.stem for path in self._folder.glob("[0-9a-f]" * PREFIX + ".parquet"))

    def starting(self, prefix: str, columns: Sequence[str]) -> pa.Table:
        """The rows of one file."""
        path = self.path(prefix)
        return self._read(path, columns) if path.exists() else self.read([], columns)

    def read(
        self, run_ids: Collection[str] | None = None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        names = list(columns or self._schema.names)
        empty = self._schema.empty_table().select(names)
        return pa.concat_tables([empty, *self.parts(run_ids, names)])

    def parts(self, run_ids: Collection[str] | None, columns: Sequence[str]) -> Iterator[pa.Table]:
        """The rows of the given runs, or of all, one file at a time."""
        if run_ids is None:
            for prefix in self.prefixes():
                yield self._read(self.path(prefix), columns)
            return
        for prefix, ids in sorted(by_prefix(run_ids).items()):
            if self.path(prefix).exists():
                table = self._read(self.path(prefix), columns)
                yield table.filter(pc.is_in(table["run_id"], pa.array(ids)))

    def path(self, run_id: str) -> Path:
        return self._folder / f"{run_id[:PREFIX]}.parquet"

    def _read(self, path: Path, columns: Sequence[str]) -> pa.Table:
        try:
            # One open file: a writer may replace the name at any time.
            with pq.ParquetFile(pa.OSFile(str(path))) as file:
                table = file.read(list(columns), use_threads=False)
            # This also fills in, as null, the fields that an earlier format lacks.
            return table.cast(pa.schema([self._schema.field(name) for name in columns]))
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({str(error).splitlines()[0][:80]}). Restore it, or move it "
                "out of the store and run the sweep again to redo its runs."
            ) from None
