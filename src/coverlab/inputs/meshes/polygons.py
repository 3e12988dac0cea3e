"""The polygons of OBJ, OFF, PLY and text STL, as triangles. An L-shaped floor keeps its outline.

trimesh misplaces OBJ's relative indices, fills in concave polygons, skips damaged lines, and needs
all faces of a binary PLY file alike.
"""

import io
import itertools
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.files import decode
from coverlab.inputs.signatures import first_lines

Vertices = NDArray[np.float64]
Triangles = NDArray[np.float64]  # triangle × corner × axis
Polygons = Sequence[Sequence[int]]
_Line = tuple[int, list[str]]

_PLY_TYPES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"float": "f", "double": "d", "float32": "f", "float64": "d"},
    **{"int64": "q", "uint64": "Q"},
}
BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_PLY_FACES = ("face", "tristrips")

# Reads the next values, given their `struct` type and their number.
_Take = Callable[[str, int], tuple[Any, ...]]


def parse_obj(data: bytes, name: str) -> Triangles:
    vertices: list[list[float]] = []
    polygons = []
    for number, (keyword, *words) in lines_of(decode(data, name)):
        if keyword == "v":
            vertices.append(_vertex(words, name, number))
        elif keyword == "f":
            indices = _integers([word.partition("/")[0] for word in words], name, number)
            if len(indices) < 3:
                raise _damaged(name, number, "a face needs three vertices")
            # Indices count from 1, or back from the last vertex read so far.
            polygons.append([i - 1 if i >= 0 else len(vertices) + i for i in indices])
        elif keyword == "surf":
            raise _damaged(name, number, "free-form surfaces must be converted to polygons")
    return triangulate(np.array(vertices).reshape(-1, 3), polygons, name)


def parse_off(data: bytes, name: str) -> Triangles:
    # Some exporters run the keyword into the counts.
    lines = list(lines_of(re.sub(r"\b(ST)?C?N?OFF", " ", decode(data, name), count=1)))
    counts = _integers(lines[0][1], name, lines[0][0]) if lines else []
    if len(counts) < 2 or min(counts) < 0 or len(lines) <= counts[0] + counts[1]:
        raise ValueError("too few lines")
    if len(lines) > 1 + sum(counts):
        raise _damaged(name, lines[0][0], "the file has more faces than it states")
    vertices = [_vertex(words, name, number) for number, words in lines[1 : 1 + counts[0]]]
    polygons = []
    for number, words in lines[1 + counts[0] : 1 + counts[0] + counts[1]]:
        (size,) = _integers(words[:1], name, number)
        if not 0 <= size < len(words):
            raise _damaged(name, number, f"the face lacks some of its {size} vertices")
        polygons.append(_integers(words[1 : 1 + size], name, number))
    return triangulate(np.array(vertices).reshape(-1, 3), polygons, name)


def parse_text_stl(data: bytes, name: str) -> Triangles:
    lines = list(lines_of(decode(data, name).lower()))
    corners = [_vertex(words[1:], name, number) for number, words in lines if words[0] == "vertex"]
    faces = sum(words[0] == "facet" for _, words in lines)
    if not lines or len(corners) != 3 * faces or not lines[-1][1][0].startswith("endsolid"):
        raise ValueError("a facet or the end is missing")
    return np.array(corners).reshape(-1, 3, 3)


def lines_of(text: str) -> Iterator[_Line]:
    """The number and words of each line that has any. A backslash continues a line."""
    carried: list[str] = []
    for number, line in enumerate(text.split("\n"), start=1):
        words = carried + line.partition("#")[0].split()
        carried = []
        if words and words[-1] == "\\":
            carried = words[:-1]
        elif words:
            yield number, words


def _damaged(name: str, line: int, cause: str) -> InputError:
    return InputError(f"{name}, line {line}: {cause}. Correct the line, or export the mesh again.")


def _vertex(words: Sequence[str], name: str, line: int) -> list[float]:
    try:
        # No format groups thousands, so a comma is the decimal mark of the exporter's locale.
        x, y, z = (float(word.replace(",", ".")) for word in words[:3])
    except ValueError:
        raise _damaged(name, line, "a vertex needs three numbers") from None
    return [x, y, z]


def _integers(words: Sequence[str], name: str, line: int) -> list[int]:
    try:
        return [int(word) for word in words]
    except ValueError:
        raise _damaged(name, line, f"{' '.join(words)[:40]!r} should be whole numbers") from None


class Ply(NamedTuple):
    """An element has a size and properties: each one type, or a list's length's and items'."""

    layout: str
    elements: dict[str, tuple[int, dict[str, list[str]]]]
    body: bytes

    @property
    def has_faces(self) -> bool:
        return any(self.elements[name][0] for name in _PLY_FACES if name in self.elements)


def is_ply(data: bytes) -> bool:
    return bool(re.match(r"ply[ \t]*\n(.*\n)*?[ \t]*format\s", first_lines(data)))


def split_ply(data: bytes, name: str) -> Ply:
    """The errors that damage causes, here and in the elements, are left to the caller."""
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
            types = [_PLY_TYPES[word] for word in words[:-1] if word != "list"]
            properties.setdefault(element, {})[words[-1]] = types
    return Ply(layout, {key: (sizes[key], own) for key, own in properties.items()}, body)


def parse_elements(ply: Ply, name: str) -> dict[str, dict[str, list[Any]]]:
    take = _ply_reader(ply.layout, ply.body)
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
    faces, strips = (_indices(elements.get(element, {})) for element in _PLY_FACES)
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


def _ply_reader(layout: str, body: bytes) -> _Take:
    words = iter(body.replace(b",", b".").split() if layout == "ascii" else ())
    stream = io.BytesIO(body)

    def take(kind: str, count: int) -> tuple[Any, ...]:
        if layout == "ascii":
            return tuple([(float if kind in "fd" else int)(next(words)) for _ in range(count)])
        values = f"{BYTE_ORDERS[layout]}{count}{kind}"
        return struct.unpack(values, stream.read(struct.calcsize(values)))

    return take


def triangulate(vertices: Vertices, polygons: Polygons, name: str) -> Triangles:
    """Triangles that turn the same way as their polygons. Points and lines are left out."""
    by_size = defaultdict(list)
    for polygon in polygons:
        if len(polygon) >= 3:
            by_size[len(polygon)].append(polygon)
    triangles = [np.empty((0, 3, 3))]
    for size, group in sorted(by_size.items()):
        if min(map(min, group)) < 0 or max(map(max, group)) >= len(vertices):
            raise InputError(
                f"{name} has a face that refers to a missing vertex (the file has "
                f"{len(vertices)}). Export the mesh again."
            )
        corners = vertices[np.array(group)]
        fans = corners[:, [(0, corner, corner + 1) for corner in range(1, size - 1)]]
        with np.errstate(invalid="ignore"):  # the caller refuses vertices that are not finite
            areas = np.cross(fans[:, :, 1] - fans[:, :, 0], fans[:, :, 2] - fans[:, :, 0])
            normals = areas.sum(axis=1)
            folded = (np.einsum("pta,pa->pt", areas, normals) < 0).any(axis=1)
        triangles.append(fans[~folded].reshape(-1, 3, 3))
        triangles.extend(map(_clip_ears, corners[folded], normals[folded]))
    return np.concatenate(triangles)


def _clip_ears(corners: Vertices, normal: NDArray[np.float64]) -> Triangles:
    """Cuts off, one by one, convex corners whose triangle holds no other corner."""
    ears = []
    while len(corners) > 3:
        for _ in range(len(corners)):
            if _starts_with_ear(corners, normal):
                break
            corners = np.roll(corners, -1, axis=0)
        ears.append(corners[:3])
        corners = np.delete(corners, 1, axis=0)
    return np.array([*ears, corners])


def _starts_with_ear(corners: Vertices, normal: NDArray[np.float64]) -> bool:
    ear, others = corners[:3], corners[3:]
    sides = np.roll(ear, -1, axis=0) - ear
    if np.cross(sides[0], sides[1]) @ normal < 0:
        return False
    offsets = others[:, None] - ear
    # An outline that reaches a hole along a seam visits the seam's ends twice.
    offsets = offsets[np.all(offsets.any(axis=2), axis=1)]
    return not (np.cross(sides, offsets) @ normal >= 0).all(axis=1).any()
