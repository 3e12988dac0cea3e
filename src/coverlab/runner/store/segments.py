"""A segment is a batch of results, written once under a name that no other writer uses.

In `incoming/` and `versions/` it is one file, whose rows include their traces and logs. In `runs/`
those are in files of the same name in `traces/` and `logs/`, which go by the run's id.

A file's footer has the kinds of its rows' notes, and a checksum of all its bytes, since Parquet's
own leave out the footer.
"""

import contextlib
import gzip
import hashlib
import json
import logging
import re
import zlib
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from coverlab.core.errors import InputError
from coverlab.core.record import DERIVED_FIELDS
from coverlab.runner.store import schema
from coverlab.runner.store.files import Change, file_size, read_file
from coverlab.runner.store.listing import Result

# In the order in which a result passes through them.
FOLDERS = INCOMING, RUNS, VERSIONS = "incoming", "runs", "versions"
BESIDE = {"traces": schema.TRACES, "logs": schema.LOGS}
EXTRAS = ("result_id", "trace", "log")
# Every store of formats 1 to 3 has the same names, and a file for each log.
_OLD_NAME = re.compile(r"(part-\d{8}|[0-9a-f]{2})\.parquet")
_NAME = re.compile(rf"[0-9a-f]{{12}}-[0-9a-f]{{12}}\.parquet|{_OLD_NAME.pattern}")
_LOG = logging.getLogger("coverlab")
_CHECKSUM_KEY, _NO_CHECKSUM = "coverlab.crc32", "00000000"
# In the footer, two bytes lie between a key and its value.
_CHECKSUM_OFFSET = len(_CHECKSUM_KEY) + 2
_KINDS_KEY = "coverlab.note_kinds"


class MovedError(Exception):
    """Another command has moved the segment's results since it was listed."""


class DamagedFileError(InputError):
    def __init__(self, path: Path) -> None:
        if path.parent.name in ("traces", "logs") or path.suffix == ".gz":
            way_out = "delete it, which loses no result"
        else:
            way_out = "move every file of that name out of the store, and run the sweep again"
        super().__init__(f"{path} is damaged. Restore it, or {way_out}.")


def is_segment(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def is_old_name(name: str) -> bool:
    return bool(_OLD_NAME.fullmatch(name))


def count_extras(rows: pa.Table) -> dict[str, int]:
    """How many of a trace and a log each result has. A partial copy of a store may lack them."""
    is_traced = pc.list_value_length(rows["trace"]).to_numpy() > 0
    counts = is_traced.astype(int) + rows["log"].is_valid().to_numpy()
    return dict(zip(rows["result_id"].to_pylist(), counts.tolist(), strict=True))


class Segment:
    def __init__(self, store: Path, folder: str, name: str, rows: pa.Table | None = None) -> None:
        """`rows` spares its writer reading it back."""
        self.store, self.folder, self.name = store, folder, name
        self.path, self.is_old = store / folder / name, is_old_name(name)
        self._rows, self.size = rows, file_size(self.path)

    @cached_property
    def run_ids(self) -> list[str]:
        return self._summary["run_id"].to_pylist()

    @cached_property
    def results(self) -> dict[str, list[Result]]:
        found: dict[str, list[Result]] = {}
        for result in map(Result, *self._summary.to_pydict().values()):
            found.setdefault(result.run_id, []).append(result)
        return found

    @cached_property
    def extras(self) -> dict[str, int]:
        return count_extras(self.read(EXTRAS))

    @cached_property
    def _summary(self) -> pa.Table:
        return self._read(self.path, schema.WHOLE, Result._fields)

    def is_unchanged(self) -> bool:
        return file_size(self.path) == self.size

    def read(self, columns: Sequence[str] = schema.WHOLE.names) -> pa.Table:
        readers = {"trace": self._traces, "log": self._logs} if self.folder == RUNS else {}
        # These first: they are there for as long as the rows are.
        beside = {name: read() for name, read in readers.items() if name in columns}
        own = [name for name in dict.fromkeys(["run_id", *columns]) if name not in beside]
        rows = self._read(self.path, schema.WHOLE, own if beside else columns)
        if len(rows) != len(self.run_ids):
            raise MovedError
        for name, column in beside.items():
            rows = rows.append_column(schema.WHOLE.field(name), column)
        return rows.select(columns)

    def take(self, result_ids: Collection[str], columns: Sequence[str]) -> pa.Table:
        """The rows of these results, in that order."""
        rows = self.read(list(dict.fromkeys(["result_id", *columns])))
        places = pc.index_in(pa.array(result_ids), rows["result_id"].combine_chunks())
        return rows.select(columns).take(places)

    def write(self, rows: pa.Table, change: Change) -> None:
        """The rows go last, so that one which can be read has its trace and its log."""
        if self.folder == RUNS:
            self._write_beside(rows, change)
            rows = rows.drop_columns(["trace", "log"])
        change.write(self.path, _encode(rows))

    def retire(self, change: Change) -> None:
        """Empties its files, but keeps their names and every byte in its place.

        DuckDB lists the files, reads their footers and then opens them again, so it would fail on
        one that is deleted or rewritten. Git would take a deletion for a rename, and two clones
        would conflict. Every writer appends the same bytes, so their order does not matter.
        """
        own = schema.RUNS if self.folder == RUNS else schema.WHOLE
        for path, fields in ((self.path, own), *self._beside()):
            with contextlib.suppress(FileNotFoundError):
                change.write(path, _encode(fields.empty_table(), after=read_file(path)))

    def delete(self, change: Change) -> None:
        for path in (self.path, *(path for path, _ in self._beside())):
            change.delete(path)

    def upgrade(self, change: Change, then: Change) -> None:
        """Converts it where it is, and `then` renames it, so that `runs/` has each run once.

        The new name follows from the content, so two copies of a store upgrade to the same files.
        """
        rows = self.read()
        digest = hashlib.sha256(_encode(rows)).hexdigest()
        new = Segment(self.store, RUNS, f"{0:012}-{digest[:12]}.parquet")
        new._write_beside(rows, change)
        change.write(self.path, _encode(rows.select(schema.RUNS.names)))
        then.move(self.path, new.path)
        self.delete(then)

    def _beside(self) -> list[tuple[Path, pa.Schema]]:
        folders = BESIDE.items() if self.folder == RUNS else ()
        return [(self.store / folder / self.name, fields) for folder, fields in folders]

    def _write_beside(self, rows: pa.Table, change: Change) -> None:
        (traces, _), (logs, _) = self._beside()
        change.write(traces, _encode(schema.flat_traces(rows["run_id"], rows["trace"])))
        if len(logged := rows.select(schema.LOGS.names).drop_null()):
            change.write(logs, _encode(logged))

    def _read(self, path: Path, fields: pa.Schema, columns: Sequence[str]) -> pa.Table:
        if self._rows is not None:
            return self._rows.select(columns)
        derives = self.is_old and not set(columns).isdisjoint(DERIVED_FIELDS)
        wanted = [*columns, *schema.DERIVED_FROM] if derives else columns
        try:
            rows = decode(path, list(dict.fromkeys(wanted)), has_checksum=not self.is_old)
            if derives and "result_id" not in rows.column_names:
                rows = schema.with_derived_fields(rows)
            # This also fills in, as null, the fields that an earlier format lacks.
            return rows.select(columns).cast(pa.schema(map(fields.field, columns)))
        except FileNotFoundError:
            return fields.empty_table().select(columns)
        except (pa.ArrowException, KeyError):
            raise DamagedFileError(path) from None

    def _traces(self) -> pa.Array:
        points = self._read(self.store / "traces" / self.name, schema.TRACES, schema.TRACES.names)
        owners = pc.index_in(points["run_id"], self._summary["run_id"].combine_chunks())
        rows = owners.drop_null().to_numpy()
        points = points.filter(owners.is_valid()).take(np.argsort(rows, kind="stable"))
        ends = np.bincount(rows, minlength=len(self.run_ids)).cumsum()
        values = points.drop_columns("run_id").to_struct_array().combine_chunks()
        return pa.ListArray.from_arrays(pa.array([0, *ends], pa.int32()), values)

    def _logs(self) -> pa.Array:
        if self.is_old:
            return pa.array(map(self._old_log, self.run_ids), pa.string())
        try:
            logs = self._read(self.store / "logs" / self.name, schema.LOGS, schema.LOGS.names)
        except DamagedFileError as error:  # the results do not depend on it
            _LOG.warning("%s", error)
            logs = schema.LOGS.empty_table()
        places = pc.index_in(self._summary["run_id"], logs["run_id"].combine_chunks())
        return logs["log"].take(places)

    def _old_log(self, run_id: str) -> str | None:
        path = self.store / "logs" / run_id[:2] / f"{run_id}.log.gz"
        try:
            return gzip.decompress(read_file(path)).decode(errors="replace")
        except FileNotFoundError:
            return None
        except (gzip.BadGzipFile, EOFError, zlib.error):
            _LOG.warning("%s", DamagedFileError(path))
            return None


def _encode(table: pa.Table, after: bytes = b"") -> bytes:
    """An empty table can follow the bytes of another file. Parquet is read from its end."""
    footer = {_CHECKSUM_KEY: _NO_CHECKSUM}
    if schema.NOTE_KINDS.name in table.column_names:
        if any(kinds := table[schema.NOTE_KINDS.name].to_pylist()):
            footer[_KINDS_KEY] = json.dumps(kinds, separators=(",", ":"))
        table = table.drop_columns(schema.NOTE_KINDS.name)
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="zstd",
        write_statistics=table.column_names[:1],
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        if len(table):
            writer.write_table(table)
        writer.add_key_value_metadata(footer)
    data = bytearray(after) + memoryview(sink.getvalue())
    place = _place_of_checksum(data)
    data[place] = _checksum(data, place)
    return bytes(data)


def decode(path: Path, columns: Sequence[str], *, has_checksum: bool = True) -> pa.Table:
    """Those of the columns that the file has. Formats 1 to 3 have no checksums."""
    data = read_file(path)
    place = _place_of_checksum(data)
    if has_checksum and data[place] != _checksum(data, place):
        raise DamagedFileError(path)
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        table = file.read(columns, use_threads=False)
        table.validate(full=not has_checksum)
        if schema.NOTE_KINDS.name in columns:
            table = table.append_column(schema.NOTE_KINDS, _note_kinds(file.metadata))
    except (pa.ArrowException, OSError, ValueError):
        raise DamagedFileError(path) from None
    return table.replace_schema_metadata()


def _note_kinds(footer: pq.FileMetaData) -> pa.Array:
    if stored := (footer.metadata or {}).get(_KINDS_KEY.encode()):
        return pa.array(json.loads(stored), schema.NOTE_KINDS.type)
    return pa.nulls(footer.num_rows, schema.NOTE_KINDS.type)


def _place_of_checksum(data: bytes | bytearray) -> slice:
    start = data.rfind(_CHECKSUM_KEY.encode()) + _CHECKSUM_OFFSET
    return slice(start, start + len(_NO_CHECKSUM))


def _checksum(data: bytes | bytearray, place: slice) -> bytes:
    view = memoryview(data)
    return b"%08x" % zlib.crc32(view[place.stop :], zlib.crc32(view[: place.start]))
