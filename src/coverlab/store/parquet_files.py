"""A folder of Parquet files with one schema, each of which is replaced in one step."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from coverlab.errors import InputError
from coverlab.record import DERIVED_FIELDS
from coverlab.store.atomic import write_atomically
from coverlab.store.schema import with_derived_fields

# Formats 1 and 2 named a file by the first two digits of its runs' ids.
_NAME = re.compile(r"(part-\d{8}|[0-9a-f]{2})\.parquet")
Version = tuple[int, int, int] | None


def file_version(path: Path) -> Version:
    """It changes whenever the file is replaced, and is None if there is no file."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_mtime_ns, found.st_size


def encode(table: pa.Table) -> bytes:
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, compression="zstd", write_statistics=table.column_names[:1])
    return bytes(buffer.getvalue())


class ParquetFiles:
    def __init__(self, folder: Path, schema: pa.Schema, scratch: Path) -> None:
        self.folder, self.schema, self._scratch = folder, schema, scratch
        self._written: tuple[bytes, pa.Table] | None = None

    def names(self) -> list[str]:
        try:
            with os.scandir(self.folder) as entries:
                return sorted(found[1] for e in entries if (found := _NAME.fullmatch(e.name)))
        except OSError:
            return []

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.parquet"

    def empty(self, columns: Sequence[str] | None = None) -> pa.Table:
        return self.schema.empty_table().select(columns or self.schema.names)

    def read(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A file that does not exist reads as empty."""
        path, columns = self.path(name), list(columns or self.schema.names)
        try:
            # One open file: a writer may replace the name at any time.
            with pq.ParquetFile(pa.OSFile(str(path))) as file:
                table = file.read(columns, use_threads=False)
                if set(columns).difference(table.column_names).intersection(DERIVED_FIELDS):
                    table = with_derived_fields(file.read(use_threads=False)).select(columns)
            # This also fills in, as null, the fields that an earlier format lacks.
            return table.cast(pa.schema([self.schema.field(column) for column in columns]))
        except FileNotFoundError:
            return self.empty(columns)
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise InputError(
                f"{path} is damaged ({str(error).splitlines()[0][:80]}). Restore it. Otherwise, "
                f"move {path.name} out of both runs/ and traces/, and run the sweep again to "
                "recompute its runs."
            ) from None

    def read_to_change(self, name: str) -> pa.Table:
        """Saves decoding the file if it is still the one that was written last."""
        try:
            if self._written and self.path(name).read_bytes() == self._written[0]:
                return self._written[1]
        except OSError:
            pass
        return self.read(name)

    def write(self, name: str, table: pa.Table) -> None:
        """The caller holds the store's lock."""
        table = table.combine_chunks()
        data = encode(table)
        write_atomically(self.path(name), data, self._scratch)
        self._written = data, table
