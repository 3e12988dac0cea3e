"""An input file as a value: its name and its bytes, packed with any side files that it has."""

import hashlib
import itertools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Self

from pydantic_core import core_schema

from coverlab.errors import InputError
from coverlab.inputs.archives import MAX_BYTES, pack
from coverlab.inputs.unread import TIFF, is_raster, refuse_unread_archive
from coverlab.paths import user_path

SHAPEFILE = b"\x00\x00\x27\x0a"
SQLITE = b"SQLite format 3\0"
WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")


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
                refuse_unread_archive([".gdbtable"], file.name)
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
