"""The polygons of OBJ, OFF and text STL, as triangles. An L-shaped floor keeps its outline.

trimesh misplaces OBJ's relative indices, fills in concave polygons and skips damaged lines.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.text import decode

Vertices = NDArray[np.float64]
Triangles = NDArray[np.float64]  # triangle × corner × axis
Polygons = Sequence[Sequence[int]]
Line = tuple[int, list[str]]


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
