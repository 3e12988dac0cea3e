"""PLY, as text or binary. Read here because trimesh needs all faces of a binary file alike."""

import io
import itertools
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.meshes.point_fields import Fields, check_points, read_rows
from coverlab.inputs.meshes.polygons import Polygons, Vertices
from coverlab.inputs.meshes.text_formats import lines_of
from coverlab.inputs.text import decode
from coverlab.inputs.unread import first_lines, refusing_damage

_TYPES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"float": "f", "double": "d", "float32": "f", "float64": "d"},
    **{"int64": "q", "uint64": "Q"},
}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_DAMAGED = " is truncated or is not a PLY file. Export it again."

# Reads the next values, given their `struct` type and their number.
Take = Callable[[str, int], tuple[Any, ...]]


class _Element(NamedTuple):
    name: str
    size: int
    properties: dict[str, list[str]]  # one type, or for a list the length's and the items'


def is_ply(data: bytes) -> bool:
    return bool(re.match(r"ply[ \t]*\n(.*\n)*?[ \t]*format\s", first_lines(data)))


def has_faces(data: bytes, name: str) -> bool:
    with refusing_damage(name + _DAMAGED):
        _, elements, _ = _split(data, name)
    if not any(element.name == "vertex" for element in elements):
        raise InputError(f"{name} has no vertices, so it is not a PLY file. Export it again.")
    return any(element.size for element in elements if element.name in ("face", "tristrips"))


def parse_ply(data: bytes, name: str) -> tuple[Vertices, Polygons]:
    with refusing_damage(name + _DAMAGED):
        layout, elements, body = _split(data, name)
        take = _reader(layout, body)
        columns = {element.name: _parse_element(element, take) for element in elements}
        if _has_more(take):
            raise InputError(f"{name} has more faces than its header states. Export it again.")
        vertices = np.column_stack([columns["vertex"][axis] for axis in "xyz"])
        faces, strips = (_indices(columns.get(element, {})) for element in ("face", "tristrips"))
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


def parse_ply_points(data: bytes, name: str) -> Fields:
    with refusing_damage(name + _DAMAGED):
        layout, elements, body = _split(data, name)
        position = [element.name for element in elements].index("vertex")
        _, size, properties = elements[position]
        check_points(name, size, len(properties))
        kinds = {field: types[0] for field, types in properties.items() if len(types) == 1}
        if position or len(kinds) < len(properties):  # rare, and read one value at a time
            take = _reader(layout, body)
            values = [_parse_element(own, take) for own in elements[: position + 1]][-1]
            is_text = layout == "ascii"
            return {f: np.array(values[f], "d" if is_text else kind) for f, kind in kinds.items()}
        if layout == "ascii":
            rows = read_rows(body, size, len(kinds), name, more_follows=len(elements) > 1)
            return dict(zip(kinds, rows.T, strict=True))
        point = np.dtype([(field, _BYTE_ORDERS[layout] + kind) for field, kind in kinds.items()])
        points = np.frombuffer(body, point, size)
        return {field: points[field] for field in kinds}


def _split(data: bytes, name: str) -> tuple[str, list[_Element], bytes]:
    """The layout and the elements that the header states, and all that follows it."""
    if b"format binary" not in data[:4096]:
        data = decode(data, name).encode()
    header, body = re.split(rb"end_header[ \t]*\r?\n", data, maxsplit=1)
    return *_parse_header(header.decode("latin-1")), body


def _reader(layout: str, body: bytes) -> Take:
    words = iter(body.replace(b",", b".").split() if layout == "ascii" else ())
    stream = io.BytesIO(body)

    def take(kind: str, count: int) -> tuple[Any, ...]:
        if layout == "ascii":
            return tuple([(float if kind in "fd" else int)(next(words)) for _ in range(count)])
        values = f"{_BYTE_ORDERS[layout]}{count}{kind}"
        return struct.unpack(values, stream.read(struct.calcsize(values)))

    return take


def _has_more(take: Take) -> bool:
    """A last line break, or padding with zeros, is no face."""
    try:
        return any(take("i", 3))
    except (ValueError, StopIteration, struct.error):
        return False


def _parse_header(header: str) -> tuple[str, list[_Element]]:
    layout, elements = "", []
    for _, (keyword, *words) in lines_of(header):
        if keyword == "format":
            layout = words[0]
        elif keyword == "element":
            elements.append(_Element(words[0], int(words[1]), {}))
        elif keyword == "property":
            types = [_TYPES[word] for word in words[:-1] if word != "list"]
            elements[-1].properties[words[-1]] = types
    return layout, [element for element in elements if element.properties]


def _parse_element(element: _Element, take: Take) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {name: [] for name in element.properties}
    for _ in range(element.size):
        for name, types in element.properties.items():
            (value,) = take(types[0], 1)
            columns[name].append(value if len(types) == 1 else take(types[1], value))
    return columns
