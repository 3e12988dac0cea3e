"""OBJ, OFF and text STL. Read here because trimesh misplaces OBJ's relative indices, fills in
concave polygons and skips damaged lines."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.meshes.polygons import Polygons, Triangles, Vertices
from coverlab.inputs.text import decode

Line = tuple[int, list[str]]


def parse_obj(data: bytes, name: str) -> tuple[Vertices, Polygons]:
    vertices: list[list[float]] = []
    polygons = []
    for number, (keyword, *words) in lines_of(decode(data, name)):
        if keyword == "v":
            vertices.append(_vertex(words, name, number))
        elif keyword == "f":
            indices = _integers([word.partition("/")[0] for word in words], name, number)
            if len(indices) < 3:
                raise damaged(name, number, "a face needs three vertices")
            # Indices count from 1, or back from the last vertex read so far.
            polygons.append([i - 1 if i >= 0 else len(vertices) + i for i in indices])
        elif keyword == "surf":
            raise damaged(name, number, "free-form surfaces must be converted to polygons")
    return np.array(vertices).reshape(-1, 3), polygons


def parse_off(data: bytes, name: str) -> tuple[Vertices, Polygons]:
    # Some exporters run the keyword into the counts.
    lines = list(lines_of(re.sub(r"\b(ST)?C?N?OFF", " ", decode(data, name), count=1)))
    counts = _integers(lines[0][1], name, lines[0][0]) if lines else []
    if len(counts) < 2 or min(counts) < 0 or len(lines) <= counts[0] + counts[1]:
        raise InputError(f"{name} is truncated or is not an OFF file. Export the mesh again.")
    if len(lines) > 1 + sum(counts):
        raise damaged(name, lines[0][0], "the file has more faces than it states")
    vertices = [_vertex(words, name, number) for number, words in lines[1 : 1 + counts[0]]]
    polygons = []
    for number, words in lines[1 + counts[0] : 1 + counts[0] + counts[1]]:
        (size,) = _integers(words[:1], name, number)
        if not 0 <= size < len(words):
            raise damaged(name, number, f"the face lacks some of its {size} vertices")
        polygons.append(_integers(words[1 : 1 + size], name, number))
    return np.array(vertices).reshape(-1, 3), polygons


def parse_text_stl(data: bytes, name: str) -> Triangles:
    lines = list(lines_of(decode(data, name).lower()))
    corners = [_vertex(words[1:], name, number) for number, words in lines if words[0] == "vertex"]
    faces = sum(words[0] == "facet" for _, words in lines)
    if not lines or len(corners) != 3 * faces or not lines[-1][1][0].startswith("endsolid"):
        raise InputError(f"{name} is truncated or is not an STL file. Export the mesh again.")
    return np.array(corners).reshape(-1, 3, 3)


def lines_of(text: str) -> Iterator[Line]:
    """The number and words of each line that has any. A backslash continues a line."""
    carried: list[str] = []
    for number, line in enumerate(text.split("\n"), start=1):
        words = carried + line.partition("#")[0].split()
        carried = []
        if words and words[-1] == "\\":
            carried = words[:-1]
        elif words:
            yield number, words


def damaged(name: str, line: int, cause: str) -> InputError:
    return InputError(f"{name}, line {line}: {cause}. Correct the line, or export the mesh again.")


def _vertex(words: Sequence[str], name: str, line: int) -> list[float]:
    try:
        # No format groups thousands, so a comma is the decimal mark of the exporter's locale.
        x, y, z = (float(word.replace(",", ".")) for word in words[:3])
    except ValueError:
        raise damaged(name, line, "a vertex needs three numbers") from None
    return [x, y, z]


def _integers(words: Sequence[str], name: str, line: int) -> list[int]:
    try:
        return [int(word) for word in words]
    except ValueError:
        raise damaged(name, line, f"{' '.join(words)[:40]!r} should be whole numbers") from None
