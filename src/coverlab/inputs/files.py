"""An input file as a value, with any side files, and the archive or text that its bytes hold."""

import contextlib
import gzip
import hashlib
import io
import itertools
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Self

from pydantic_core import core_schema

from coverlab.core.errors import InputError
from coverlab.core.paths import user_path
from coverlab.inputs.signatures import (
    SHAPEFILE,
    SQLITE,
    TIFF,
    WORLD_FILES,
    is_raster,
    refuse_unsupported_archive,
    refusing_damage,
)

MAX_BYTES = 2**30
_MAX_MEMBERS = 100_000
_TOO_LARGE = "unpacks to more than 1 GiB, the limit. Save only what is needed."
_AGAIN = "Save or download it again."

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# What Windows saves as "ANSI" in the West. With any other page on offer, chardet misreads many
# Western tables, which have too few accents for its statistics. Latin-1 takes whatever is left.
_CODE_PAGES = ("cp1252", "latin-1")


@dataclass(frozen=True)
class InputFile:
    """A file that a parameter names. In a config it stands as `{"file": name, "sha256": hash}`.

    As the type of a parameter it accepts a path, or that mapping when the validation context
    maps the hash to the bytes. The content alone decides equality. A file with side files, such as
    a shapefile, is one input: its bytes are a zip archive of them all.
    """

    name: str = field(compare=False)
    sha256: str
    data: bytes = field(compare=False, repr=False)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        file = user_path(path)
        try:
            with file.open("rb") as stream:
                too_large = os.fstat(stream.fileno()).st_size > MAX_BYTES
                data = b"" if too_large else _read_to_limit(stream)
            data = _with_side_files(file, data)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"There is no file {file.absolute()}. Check the path.") from None
        except (OSError, ValueError) as error:
            if isinstance(error, IsADirectoryError) and file.suffix.lower() == ".gdb":
                refuse_unsupported_archive([".gdbtable"], file.name)
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"Cannot read {path}: {cause}.") from None
        if too_large or len(data) > MAX_BYTES:
            raise InputError(f"{path} is larger than 1 GiB, the limit for an input file.")
        # A name in another encoding than the system's would not go into JSON or Parquet.
        name = file.name.encode(errors="replace").decode()
        return cls(name, hashlib.sha256(data).hexdigest(), data)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            cls._validate,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda file: {"file": file.name, "sha256": file.sha256}
            ),
        )

    @classmethod
    def _validate(cls, value: object, info: core_schema.ValidationInfo) -> "InputFile":
        if isinstance(value, InputFile):
            return value
        if isinstance(value, str | os.PathLike):
            return cls.read(value)
        if isinstance(value, dict) and value.get("sha256") in (info.context or {}):
            return cls(value["file"], value["sha256"], (info.context or {})[value["sha256"]])
        raise ValueError("expected the path of a file")


def _read_to_limit(stream: BinaryIO) -> bytes:
    """A pipe states no size, and may never end."""
    block = 2**24
    blocks = iter(lambda: stream.read(block), b"")
    return b"".join(itertools.islice(blocks, MAX_BYTES // block + 1))


def _with_side_files(path: Path, data: bytes) -> bytes:
    """The file's bytes or, if it has side files, an archive of layer.shp, layer.dbf and so on."""
    if data.startswith(SQLITE):
        _refuse_unsaved_edits(path)
    if data.startswith(SHAPEFILE) and path.suffix.lower() != ".shx":
        suffix, wanted = ".shp", [".shx", ".dbf", ".prj", ".cpg"]
    elif data.startswith(TIFF):
        suffix, wanted = ".tif", [".prj", *WORLD_FILES]
    elif is_raster(data):
        suffix, wanted = ".asc", [".prj"]
    else:
        return data
    beside = _namesakes(path)
    sides = {side: beside[side] for side in wanted if side in beside}
    if len(data) + sum(side.stat().st_size for side in sides.values()) > MAX_BYTES:
        raise InputError(
            f"{path} and its companion files (such as .dbf or .prj) together are larger than 1 "
            "GiB, the limit."
        )
    if not sides and suffix != ".shp":
        return data
    members = {suffix: data} | {side: file.read_bytes() for side, file in sides.items()}
    return pack({f"layer{side}": content for side, content in members.items()})


def _namesakes(path: Path) -> dict[str, Path]:
    """By suffix. Windows ignores case, so ROADS.SHP may come with roads.dbf."""
    stem = path.stem.casefold()
    files = [file for file in path.parent.iterdir() if file.stem.casefold() == stem]
    files.sort(key=lambda file: (file.stem == path.stem, file.name))
    return {file.suffix.lower(): file for file in files if file.is_file()}


def _refuse_unsaved_edits(path: Path) -> None:
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:
        raise InputError(
            f"{path} may lack its latest edits, which are still in {log.name}. "
            "Close it in your GIS, or open and close it there once."
        )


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
            if not path.endswith("/") and not Path(path).name.startswith(".")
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


def find_encoding(data: bytes) -> str | None:
    """None for what is not text. Digits read the same in every code page."""
    import chardet

    return chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=_UNICODE + _CODE_PAGES,
        prefer_superset=True,
        compat_names=False,
    )["encoding"]


def decode(data: bytes, name: str) -> str:
    """The text of a file, without byte-order marks and with "\\n" between its lines."""
    return decode_with_code_page(data, name)[0]


def decode_with_code_page(data: bytes, name: str) -> tuple[str, str | None]:
    """The text, and the code page if it is in one."""
    with contextlib.suppress(UnicodeDecodeError):
        if (encoding := find_encoding(data)) and "\0" not in (text := data.decode(encoding)):
            text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
            return text.replace("\r", "\n").rstrip("\x1a"), code_page(encoding)
    raise InputError(f"{name} is truncated or is not a text file. Save it again as text in UTF-8.")


def code_page(encoding: str | None) -> str | None:
    return None if encoding in _UNICODE else encoding
