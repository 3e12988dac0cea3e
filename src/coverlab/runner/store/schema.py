"""How a record is stored: as a row of a Parquet file, or alone as gzipped JSON."""

import gzip
import json
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from coverlab.core.context import TracePoint
from coverlab.core.errors import InputError
from coverlab.core.notes import Note, NoteKind, as_note
from coverlab.core.placement import Sensor
from coverlab.core.record import (
    DERIVED_FIELDS,
    IDENTIFYING,
    REUSED_FROM,
    ROW_FIELDS,
    VERSION,
    Record,
    result_id,
)

# Format 1 lacks a sensor's bearing, tilt, range and cost, which read as null. Formats 1 and 2 have
# other file names. Formats 1 to 3 lack the columns that follow from the others.
FORMAT = 4
READABLE_FORMATS = (1, 2, 3, 4)
_SENSOR = pa.struct(
    [
        ("site", pa.int64()),
        ("id", pa.string()),
        *((name, pa.float64()) for name in ("x", "y", "z", "lat", "lon")),
        ("sector", pa.int64()),
        ("type", pa.int64()),
        *((name, pa.float64()) for name in ("diameter", "bearing", "tilt", "range", "cost")),
    ]
)
RUNS = pa.schema(
    [
        *((name, pa.string()) for name in ("run_id", "instance_id", "experiment")),
        ("problem", pa.string()),
        ("method", pa.string()),
        ("seed", pa.int64()),
        ("status", pa.string()),
        ("sense", pa.string()),
        *((name, pa.float64()) for name in ("objective", "bound", "gap", "tolerance")),
        *((name, pa.float64()) for name in ("seconds", "instance_seconds", "cpu_seconds")),
        *((name, pa.int64()) for name in ("peak_memory", "nodes", "cuts", "iterations")),
        ("metrics", pa.map_(pa.string(), pa.float64())),
        ("placement", pa.list_(_SENSOR)),
        ("config", pa.string()),
        ("environment", pa.string()),
        ("error", pa.string()),
        ("notes", pa.list_(pa.string())),
        ("finished_at", pa.string()),
        *((name, pa.string()) for name in DERIVED_FIELDS),
    ]
)
_POINT = [(name, pa.float64()) for name in TracePoint._fields]
TRACES = pa.schema([("run_id", pa.string()), *_POINT])
LOGS = pa.schema([("run_id", pa.string()), ("log", pa.string())])
# The kind of each of a row's notes. A file has them in its footer and not as a column, since DuckDB
# refuses a dataset in which a later file lacks a column of the first. Null in older rows.
NOTE_KINDS = pa.field("note_kinds", pa.list_(pa.string()))
WHOLE = pa.schema([*RUNS, NOTE_KINDS, ("trace", pa.list_(pa.struct(_POINT))), ("log", pa.string())])
DERIVED_FROM = ("run_id", "environment", *IDENTIFYING, *DERIVED_FIELDS)
_KINDS = {kind.value: kind for kind in NoteKind}


def with_derived_fields(rows: pa.Table) -> pa.Table:
    """For the rows of formats 1 to 3."""
    found = pc.extract_regex(rows["environment"], f'"{VERSION}": "(?P<version>[^"]*)"')
    rows = rows.append_column("version", pc.fill_null(pc.struct_field(found, 0), ""))
    ids = map(result_id, *rows.select(["run_id", *IDENTIFYING]).to_pydict().values())
    return rows.append_column("result_id", pa.array(ids, pa.string()))


def to_rows(records: Sequence[Record]) -> pa.Table:
    rows = [
        record.to_dict()
        | {
            "config": json.dumps(record.config),
            "environment": json.dumps(record.environment),
            "metrics": list(record.metrics.items()),
            NOTE_KINDS.name: _kinds_of(record),
            "trace": list(record.trace),
            "log": record.log.encode(errors="replace") or None,
        }
        for record in records
    ]
    return pa.Table.from_pylist(rows, WHOLE)


def flat_traces(ids: pa.Array, traces: pa.ChunkedArray) -> pa.Table:
    """A row for each point."""
    traces = traces.combine_chunks()
    owners = ids.take(pc.list_parent_indices(traces))
    return pa.Table.from_arrays([owners, *traces.flatten().flatten()], schema=TRACES)


def to_record(row: Mapping[str, Any]) -> Record:
    fields = {name: row[name] for name in ROW_FIELDS if name in row}
    fields["metrics"] = dict(row["metrics"])
    fields["config"] = json.loads(row["config"])
    fields["environment"] = json.loads(row["environment"])
    if row.get("placement") is not None:
        fields["placement"] = [Sensor(**sensor) for sensor in row["placement"]]
    if row["notes"]:
        fields["notes"] = _notes(row["notes"], row[NOTE_KINDS.name], fields["environment"])
    if "trace" in row:
        fields |= {"trace": [TracePoint(**p) for p in row["trace"]], "log": row["log"] or ""}
    return Record(**fields)


def pack(record: Record, **more: Any) -> bytes:
    """The whole record as gzipped JSON."""
    beside = {NOTE_KINDS.name: _kinds_of(record), "trace": record.trace, "log": record.log}
    return gzip.compress(json.dumps(record.to_dict() | beside | more).encode(), 6, mtime=0)


def unpack(path: Path) -> tuple[Record, dict[str, Any]]:
    """The record, and what else was packed with it."""
    try:
        content = json.loads(gzip.decompress(path.read_bytes()))
        row = {name: content.pop(name) for name in (*ROW_FIELDS, "log")}
        row |= {name: json.dumps(row[name]) for name in ("config", "environment")}
        row[NOTE_KINDS.name] = content.pop(NOTE_KINDS.name, None)
        trace = [TracePoint(*point)._asdict() for point in content.pop("trace")]
        return to_record(row | {"trace": trace}), content
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or move it out of the store.") from None


def _kinds_of(record: Record) -> list[str]:
    return [note.kind.value for note in record.typed_notes()]


def _notes(
    texts: Sequence[str], kinds: Sequence[str] | None, environment: Mapping[str, Any]
) -> list[Note]:
    """A kind that only a later release knows reads as general."""
    if kinds is not None:
        pairs = zip(texts, kinds, strict=True)
        return [Note(text, _KINDS.get(kind, NoteKind.GENERAL)) for text, kind in pairs]
    # Stored without kinds. The note on a reused run is the one that names its original.
    original = environment.get(REUSED_FROM)
    return [
        Note(text, NoteKind.REUSED) if original and original in text else as_note(text)
        for text in texts
    ]
