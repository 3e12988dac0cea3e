"""Parquet files that carry a checksum of all their bytes. Parquet's own leave out the footer."""

import errno
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from coverlab.core.errors import InputError

_KEY, _BLANK = "coverlab.crc32", "00000000"
# In the footer, two bytes lie between a key and its value.
_OFFSET = len(_KEY) + 2


class DamagedFileError(InputError):
    def __init__(self, path: Path) -> None:
        if path.parent.name in ("traces", "logs") or path.suffix == ".gz":
            way_out = "delete it, which loses no result"
        else:
            way_out = "move every file of that name out of the store, and run the sweep again"
        super().__init__(f"{path} is damaged. Restore it, or {way_out}.")


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):  # NFS, when another host has deleted it
            raise FileNotFoundError(path) from None
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def list_folder(folder: Path) -> dict[str, int]:
    """The inode of each name. A folder that does not exist is empty."""
    try:
        with os.scandir(folder) as entries:
            return {entry.name: entry.inode() for entry in entries}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None


def encode(table: pa.Table, after: bytes = b"") -> bytes:
    """An empty table can follow the bytes of another file. Parquet is read from its end."""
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
        writer.add_key_value_metadata({_KEY: _BLANK})
    data = bytearray(after) + memoryview(sink.getvalue())
    place = _place_of_checksum(data)
    data[place] = _checksum(data, place)
    return bytes(data)


def decode(path: Path, columns: Sequence[str] | None, *, has_checksum: bool = True) -> pa.Table:
    """Those of the columns that the file has. Formats 1 to 3 have no checksums."""
    data = read_file(path)
    place = _place_of_checksum(data)
    if has_checksum and data[place] != _checksum(data, place):
        raise DamagedFileError(path)
    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read(columns, use_threads=False)
        table.validate(full=not has_checksum)
    except (pa.ArrowException, OSError, ValueError):
        raise DamagedFileError(path) from None
    return table.replace_schema_metadata()


def _place_of_checksum(data: bytes | bytearray) -> slice:
    start = data.rfind(_KEY.encode()) + _OFFSET
    return slice(start, start + len(_BLANK))


def _checksum(data: bytes | bytearray, place: slice) -> bytes:
    view = memoryview(data)
    return b"%08x" % zlib.crc32(view[place.stop :], zlib.crc32(view[: place.start]))
