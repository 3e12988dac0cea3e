"""An input file as a value: its name and its bytes."""

import hashlib
import itertools
import os
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Self

from pydantic_core import core_schema

from coverlab.errors import InputError
from coverlab.inputs.archives import MAX_BYTES
from coverlab.inputs.side_files import with_side_files
from coverlab.inputs.unread import refuse_unread_archive
from coverlab.paths import user_path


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
            data = with_side_files(file, data)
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
