"""PCD, the Point Cloud Library's format: as text, binary, or binary packed with LZF."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.archives import MAX_BYTES
from coverlab.inputs.meshes.point_fields import Fields, check_points, read_rows
from coverlab.inputs.meshes.text_formats import lines_of
from coverlab.inputs.text import decode
from coverlab.inputs.unread import first_lines, refusing_damage

_START = re.compile(r"(?i)(#.*\n\s*)*+(VERSION\s+\S+\s*\n\s*)?(#.*\n\s*)*+(FIELDS|COLUMNS)[ \t]")
_DATA = re.compile(rb"(?im)^[ \t]*DATA[ \t]+(\w+)[ \t]*\r?(\n|\Z)")
_LONGEST_HEADER = 2**16


class _Field(NamedTuple):
    name: str
    kind: np.dtype[Any]
    repeats: int

    @property
    def size(self) -> int:
        return self.kind.itemsize * self.repeats


def is_pcd(data: bytes) -> bool:
    text = first_lines(data)
    return bool(_START.match(text) and re.search(r"(?im)^\s*(POINTS|WIDTH)[ \t]+-?\d", text))


def parse_pcd(data: bytes, name: str) -> Fields:
    """The fields that hold one value for each point."""
    with refusing_damage(f"{name} is truncated or is not a PCD file. Export it again."):
        return _parse(data, name)


def _parse(data: bytes, name: str) -> Fields:
    end = _DATA.search(data, 0, _LONGEST_HEADER)
    if end is None or end[1].lower() == b"ascii":
        data = decode(data, name).encode()
        end = _DATA.search(data, 0, _LONGEST_HEADER)
    if end is None:
        raise ValueError("the header has no end")
    fields, points = _parse_header(data[: end.start()].decode("ascii", errors="ignore"))
    width, size = sum(field.repeats for field in fields), sum(field.size for field in fields)
    check_points(name, points, width)
    layout, body = end[1].lower(), data[end.end() :]
    if layout == b"ascii":
        return _from_text(body, fields, points, name)
    if layout == b"binary":
        rows = np.frombuffer(body, np.uint8, points * size).reshape(points, size)
        starts = np.cumsum([0, *(field.size for field in fields)])
        return {
            field.name: rows[:, start : start + field.size].view(field.kind)[:, 0]
            for field, start in zip(fields, starts, strict=False)
            if field.repeats == 1
        }
    if layout == b"binary_compressed":
        return _from_packed(body, fields, points, name)
    raise ValueError("an unknown layout")


def _parse_header(text: str) -> tuple[list[_Field], int]:
    header = {keyword.upper(): words for _, (keyword, *words) in lines_of(text)}
    names = header.get("FIELDS") or header["COLUMNS"]
    defaults = {"TYPE": "F", "SIZE": "4", "COUNT": "1"}
    columns = (header.get(key, [default] * len(names)) for key, default in defaults.items())
    fields = [
        _Field(field, np.dtype(f"<{kind.lower()}{int(size)}"), int(count))
        for field, kind, size, count in zip(names, *columns, strict=True)
    ]
    if any(field.kind.kind not in "fiu" or field.repeats < 0 for field in fields):
        raise ValueError("a field holds no numbers")
    if "POINTS" in header:
        return fields, int(header["POINTS"][0])
    return fields, int(header["WIDTH"][0]) * int(header.get("HEIGHT", ["1"])[0])


def _from_text(body: bytes, fields: list[_Field], points: int, name: str) -> Fields:
    first = re.search(rb"(?m)^[ \t]*[^#\s].*", body)
    if first and len(first[0].split()) < sum(field.repeats for field in fields):
        fields = _without_padding(fields)
    starts = np.cumsum([0, *(field.repeats for field in fields)])
    rows = read_rows(body, points, int(starts[-1]), name)
    return {f.name: rows[:, at] for f, at in zip(fields, starts, strict=False) if f.repeats == 1}


def _from_packed(body: bytes, fields: list[_Field], points: int, name: str) -> Fields:
    """Packed data has all values of the first field, then all of the second, and so on."""
    packed, unpacked = struct.unpack_from("<II", body)
    if unpacked > MAX_BYTES:
        raise InputError(f"{name} unpacks to more than 1 GiB, the limit. Thin the cloud.")
    if unpacked != points * sum(field.size for field in fields):
        fields = _without_padding(fields)
    starts = np.cumsum([0, *(points * field.size for field in fields)]).tolist()
    if unpacked != starts[-1] or len(body) < 8 + packed:
        raise ValueError("the sizes disagree")
    values = _unpack_lzf(body[8 : 8 + packed], unpacked)
    return {
        field.name: np.frombuffer(values, field.kind, points, start)
        for field, start in zip(fields, starts, strict=False)
        if field.repeats == 1
    }


def _without_padding(fields: list[_Field]) -> list[_Field]:
    """Writers may list padding in the header and yet leave it out of text and packed data."""
    return [field for field in fields if field.name != "_"]


def _unpack_lzf(packed: bytes, size: int) -> bytearray:
    """Each control byte starts either a run of plain bytes or a copy of earlier output."""
    output, position = bytearray(), 0
    while len(output) < size:
        control = packed[position]
        position += 1
        if control < 32:
            output += packed[position : position + control + 1]
            position += control + 1
            continue
        length = (control >> 5) + 2
        if length == 9:
            length += packed[position]
            position += 1
        back = ((control & 31) << 8) + packed[position] + 1
        position += 1
        start = len(output) - back
        if start < 0:
            raise ValueError("a copy from before the start")
        if back >= length:
            output += output[start : start + length]
        else:  # the copy runs into itself, and so repeats
            output += (output[start:] * (length // back + 1))[:length]
    if len(output) != size or position != len(packed):
        raise ValueError("the sizes disagree")
    return output
