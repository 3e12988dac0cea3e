"""PLY, as text or binary. Read here because trimesh needs all faces of a binary file alike."""

import io
import itertools
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.meshes.polygons import Polygons, Vertices, lines_of
from coverlab.inputs.text import decode
from coverlab.inputs.unread import first_lines

_TYPES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"float": "f", "double": "d", "float32": "f", "float64": "d"},
    **{"int64": "q", "uint64": "Q"},
}
BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_FACES = ("face", "tristrips")

# Reads the next values, given their `struct` type and their number.
Take = Callable[[str, int], tuple[Any, ...]]


class Ply(NamedTuple):
    """An element has a size and properties: each one type, or a list's length's and items'."""

    layout: str
    elements: dict[str, tuple[int, dict[str, list[str]]]]
    body: bytes

    @property
    def has_faces(self) -> bool:
        return any(self.elements[name][0] for name in _FACES if name in self.elements)


def is_ply(data: bytes) -> bool:
    return bool(re.match(r"ply[ \t]*\n(.*\n)*?[ \t]*format\s", first_lines(data)))


def split_ply(data: bytes, name: str) -> Ply:
    """Like the other functions, it leaves the errors that damage causes to its caller."""
    if b"format binary" not in data[:4096]:
        data = decode(data, name).encode()
    header, body = re.split(rb"end_header[ \t]*\r?\n", data, maxsplit=1)
    layout, sizes, properties = "", {}, dict[str, dict[str, list[str]]]()
    for _, (keyword, *words) in lines_of(header.decode("latin-1")):
        if keyword == "format":
            layout = words[0]
        elif keyword == "element":
            element = words[0]
            sizes[element] = int(words[1])
        elif keyword == "property":
            types = [_TYPES[word] for word in words[:-1] if word != "list"]
            properties.setdefault(element, {})[words[-1]] = types
    return Ply(layout, {key: (sizes[key], own) for key, own in properties.items()}, body)


def parse_elements(ply: Ply, name: str) -> dict[str, dict[str, list[Any]]]:
    take = _reader(ply.layout, ply.body)
    elements: dict[str, dict[str, list[Any]]] = {}
    for element, (size, properties) in ply.elements.items():
        columns = elements[element] = {key: [] for key in properties}
        for _ in range(size):
            for key, types in properties.items():
                (value,) = take(types[0], 1)
                columns[key].append(value if len(types) == 1 else take(types[1], value))
    try:
        has_more = any(take("i", 3))
    except (ValueError, StopIteration, struct.error):  # a last line break or a remark is no face
        has_more = False
    if has_more:
        raise InputError(
            f"{name} has more faces or points than its header states. Export it again."
        )
    return elements


def ply_polygons(ply: Ply, name: str) -> tuple[Vertices, Polygons]:
    elements = parse_elements(ply, name)
    vertices = np.column_stack([elements["vertex"][axis] for axis in "xyz"])
    faces, strips = (_indices(elements.get(element, {})) for element in _FACES)
    return vertices.astype(np.float64), [*faces, *_unrolled(strips)]


def _indices(columns: dict[str, Any]) -> Polygons:
    key = "vertex_indices" if "vertex_indices" in columns else "vertex_index"
    return [tuple(map(int, own)) for own in columns[key]] if columns else []


def _unrolled(strips: Polygons) -> Iterator[tuple[int, ...]]:
    """An index of -1 starts a new strip, and every other triangle of a strip runs backwards."""
    for indices in strips:
        for _, run in itertools.groupby(indices, lambda index: index == -1):
            strip = tuple(run)
            for start in range(len(strip) - 2 if strip[0] != -1 else 0):
                yield strip[start : start + 3][:: -1 if start % 2 else 1]


def _reader(layout: str, body: bytes) -> Take:
    words = iter(body.replace(b",", b".").split() if layout == "ascii" else ())
    stream = io.BytesIO(body)

    def take(kind: str, count: int) -> tuple[Any, ...]:
        if layout == "ascii":
            return tuple([(float if kind in "fd" else int)(next(words)) for _ in range(count)])
        values = f"{BYTE_ORDERS[layout]}{count}{kind}"
        return struct.unpack(values, stream.read(struct.calcsize(values)))

    return take
