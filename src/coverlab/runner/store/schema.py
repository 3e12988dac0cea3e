"""The Parquet schemas of the store, and records to and from their rows."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from coverlab.core.context import Sensor, TracePoint
from coverlab.core.record import DERIVED_FIELDS, IDENTIFYING, VERSION, Record, result_id

# Format 1 lacks a sensor's bearing, tilt, range and cost, which read as null. Formats 1 and 2 have
# other file names. Formats 1 to 3 lack the columns that follow from the others.
FORMAT = 4
READABLE_FORMATS = (1, 2, 3, 4)

SENSOR = pa.struct(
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
        ("placement", pa.list_(SENSOR)),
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
WHOLE = pa.schema([*RUNS, ("trace", pa.list_(pa.struct(_POINT))), ("log", pa.string())])
DERIVED_FROM = ("run_id", "environment", *IDENTIFYING, *DERIVED_FIELDS)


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
    sensors = row.get("placement")
    decoded: dict[str, Any] = {
        "metrics": dict(row["metrics"]),
        "placement": None if sensors is None else [Sensor(**sensor) for sensor in sensors],
        "config": json.loads(row["config"]),
        "environment": json.loads(row["environment"]),
    }
    if "trace" in row:
        decoded |= {"trace": [TracePoint(**p) for p in row["trace"]], "log": row["log"] or ""}
    stored = {name: value for name, value in row.items() if name not in DERIVED_FIELDS}
    return Record(**stored | decoded)
