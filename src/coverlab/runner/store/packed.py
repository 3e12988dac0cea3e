"""A whole record, with its trace and its log, as one gzipped JSON file."""

import gzip
import json
import zlib
from pathlib import Path
from typing import Any

from coverlab.core.context import TracePoint
from coverlab.core.errors import InputError
from coverlab.core.record import ROW_FIELDS, Record
from coverlab.runner.store.schema import to_record


def pack(record: Record, **more: Any) -> bytes:
    content = record.to_dict() | {"trace": record.trace, "log": record.log} | more
    return gzip.compress(json.dumps(content).encode(), 6, mtime=0)


def unpack(path: Path) -> tuple[Record, dict[str, Any]]:
    """The record, and what else was packed with it."""
    try:
        content = json.loads(gzip.decompress(path.read_bytes()))
        row = {name: content.pop(name) for name in (*ROW_FIELDS, "log")}
        row |= {name: json.dumps(row[name]) for name in ("config", "environment")}
        trace = [TracePoint(*point)._asdict() for point in content.pop("trace")]
        return to_record(row | {"trace": trace}), content
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or move it out of the store.") from None
