"""Zip archives and gzip files, read in memory and within the limit for a file."""

import gzip
import io
import zipfile
from collections.abc import Mapping
from pathlib import PurePosixPath

from coverlab.errors import InputError
from coverlab.inputs.unread import refusing_damage

MAX_BYTES = 2**30
_MAX_MEMBERS = 100_000
_TOO_LARGE = "unpacks to more than 1 GiB, the limit. Save only what is needed."
_AGAIN = "Save or download it again."


def is_archive(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def without_gzip(data: bytes, name: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    with refusing_damage(f"{name} is truncated or damaged. {_AGAIN}"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} {_TOO_LARGE}")
    return data


def pack(members: Mapping[str, bytes]) -> bytes:
    """The same members give the same bytes on every machine, and so the same run id."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in sorted(members):
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3
            archive.writestr(entry, members[name])
    return packed.getvalue()


class Archive:
    """`names` leaves out folders, and the hidden files that macOS adds."""

    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        if data.count(b"PK\x01\x02") > _MAX_MEMBERS:
            raise InputError(f"{name} holds more than {_MAX_MEMBERS:,} files. Unpack it.")
        damaged = f"{name} is truncated or damaged: it is not a readable workbook or zip archive."
        with refusing_damage(f"{damaged} {_AGAIN}"):
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        entries = self._zip.infolist()
        if sum(entry.file_size for entry in entries) > MAX_BYTES:
            raise InputError(f"{name} {_TOO_LARGE}")
        paths = {entry.filename.replace("\\", "/"): entry for entry in entries}
        self._entries = {
            path: entry
            for path, entry in paths.items()
            if not path.endswith("/") and not PurePosixPath(path).name.startswith(".")
        }
        self.names = list(self._entries)

    def read(self, member: str) -> bytes:
        entry = self._entries[member]
        if entry.flag_bits & 1:
            raise InputError(f"{self._name} is protected by a password. Unpack it.")
        # The other methods unpack without a limit, whatever size the archive states.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{self._name} uses an unsupported compression method. Unpack it.")
        damaged = f"{self._name} is damaged at {member[:80]!r}. {_AGAIN}"
        with refusing_damage(damaged), self._zip.open(entry) as stream:
            return stream.read(entry.file_size + 1)

    def with_side_files(self, member: str) -> dict[str, bytes]:
        """The member and those that differ from it only in their suffix, by that suffix."""
        stem = member.rpartition(".")[0].casefold()
        parts = ((name, *name.casefold().rpartition(".")) for name in self.names)
        return {f".{suffix}": self.read(name) for name, own, _, suffix in parts if own == stem}
