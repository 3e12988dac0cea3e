"""The points near each of many centres, with no matrix of all distances."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.numerics.jit import compiled

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Runs = NDArray[np.uint32]

_LEAF = 8
_BLOCK = 64


def spatial_order(points: Floats) -> Indices:
    """An order in which points that follow each other mostly lie close together."""
    return KDTree(points, leafsize=1).indices.astype(np.int64)


class Neighbours:
    """It is quick, and the runs are few, if the points are in `spatial_order`."""

    def __init__(self, points: Floats) -> None:
        self.points = _in_3d(points)
        self._boxes = _boxes(self.points)

    def within(self, centres: Floats, radii: Floats | float) -> tuple[Runs, Runs]:
        """The points within each centre's radius, as runs of consecutive points.

        Centre j has those from runs[r, 0] up to runs[r, 1], for starts[j] ≤ r < starts[j + 1].
        """
        centres, radii = _in_3d(centres), np.zeros(len(centres)) + radii
        starts, parts, done = np.zeros(len(centres) + 1, dtype=np.uint32), [], 0
        while done < len(centres):
            part = np.empty((len(self.points) + 2**18, 2), dtype=np.uint32)
            first = done
            done = _collect(centres, radii, self.points, self._boxes, first, starts, part)
            parts.append(part[: starts[done] - starts[first]])
        return starts, np.concatenate(parts)

    def nearest(
        self, centres: Floats, among: tuple[Runs, Runs] | None = None
    ) -> tuple[Floats, Indices]:
        """Each point's distance to its nearest centre, as `within` has it, and that centre.

        With `among`, a centre counts only for its runs of points.
        """
        squares, which = np.full(len(self.points), np.inf), np.zeros(len(self.points), np.int64)
        if among is None:
            _find_nearest(_in_3d(centres), self.points, squares, which)
        else:
            _find_among(_in_3d(centres), *among, self.points, squares, which)
        return np.sqrt(squares), which


def _in_3d(points: Floats) -> Floats:
    if points.shape[1] == 3:
        return np.ascontiguousarray(points)
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def _boxes(points: Floats) -> Floats:
    """The lowest and highest corners of a binary tree: node n has the children 2n and 2n + 1."""
    leaves = 1 << max(0, (len(points) - 1) // _LEAF).bit_length()
    padded = np.pad(points, ((0, leaves * _LEAF - len(points)), (0, 0)), mode="edge")
    corners = np.stack([padded, -padded], axis=1).reshape(leaves, _LEAF, 2, 3).min(axis=1)
    levels = [corners]
    while len(levels[0]) > 1:
        levels.insert(0, np.minimum(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels]) * np.array([[1], [-1]])


@compiled("f8(f8, f8, f8)")
def _square(x: float, y: float, z: float) -> float:
    """One formula for points and boxes, so that rounding cannot set them at odds."""
    return x * x + y * y + z * z


@compiled("i8(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, :, ::1], i8, u4[::1], u4[:, ::1])")
def _collect(
    centres: Floats, radii: Floats, points: Floats, boxes: Any, first: int, starts: Runs, runs: Runs
) -> int:
    """Fills `runs` from the first centre on. Returns the centre at which they were full."""
    count, leaves = 0, len(boxes) // 2
    for centre in range(first, len(centres)):
        if count + len(points) > len(runs):
            return centre
        x, y, z, radius = centres[centre, 0], centres[centre, 1], centres[centre, 2], radii[centre]
        own, node, begin, size = count, 1, 0, leaves * _LEAF
        while begin < len(points):
            a, b, c = boxes[node, 0, 0] - x, boxes[node, 0, 1] - y, boxes[node, 0, 2] - z
            d, e, f = x - boxes[node, 1, 0], y - boxes[node, 1, 1], z - boxes[node, 1, 2]
            if np.sqrt(_square(max(a, d, 0.0), max(b, e, 0.0), max(c, f, 0.0))) <= radius:
                whole = np.sqrt(_square(min(a, d), min(b, e), min(c, f))) <= radius
                if not whole and node < leaves:
                    node, size = 2 * node, size // 2
                    continue
                end = min(begin + size, len(points))
                for point in range(begin, begin + 1 if whole else end):
                    a, b, c = points[point, 0] - x, points[point, 1] - y, points[point, 2] - z
                    if np.sqrt(_square(a, b, c)) <= radius:
                        if count == own or runs[count - 1, 1] != point:
                            runs[count, 0] = point
                            count += 1
                        runs[count - 1, 1] = end if whole else point + 1
            begin += size
            while node & 1 and node > 1:
                node, size = node // 2, 2 * size
            node += 1
        starts[centre + 1] = starts[centre] + count - own
    return len(centres)


@compiled("void(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1])")
def _find_nearest(centres: Floats, points: Floats, squares: Floats, which: Indices) -> None:
    """Block by block, with only the centres that are nearer to the block than some answer."""
    gaps, box = np.empty(len(centres)), np.empty((2, 3))
    for begin in range(0, len(points), _BLOCK):
        end = min(begin + _BLOCK, len(points))
        for axis in range(3):
            box[0, axis] = box[1, axis] = points[begin, axis]
            for point in range(begin, end):
                box[0, axis] = min(box[0, axis], points[point, axis])
                box[1, axis] = max(box[1, axis], points[point, axis])
        enough = np.inf
        for centre in range(len(centres)):
            x, y, z = centres[centre, 0], centres[centre, 1], centres[centre, 2]
            a, b, c = box[0, 0] - x, box[0, 1] - y, box[0, 2] - z
            d, e, f = x - box[1, 0], y - box[1, 1], z - box[1, 2]
            gaps[centre] = _square(max(a, d, 0.0), max(b, e, 0.0), max(c, f, 0.0))
            enough = min(enough, _square(min(a, d), min(b, e), min(c, f)))
        for centre in range(len(centres)):
            x, y, z = centres[centre, 0], centres[centre, 1], centres[centre, 2]
            for point in range(begin, end if gaps[centre] <= enough else begin):
                square = _square(points[point, 0] - x, points[point, 1] - y, points[point, 2] - z)
                if square < squares[point]:
                    squares[point], which[point] = square, centre


@compiled("void(f8[:, ::1], u4[::1], u4[:, ::1], f8[:, ::1], f8[::1], i8[::1])")
def _find_among(
    centres: Floats, starts: Runs, runs: Runs, points: Floats, squares: Floats, which: Indices
) -> None:
    for centre in range(len(centres)):
        x, y, z = centres[centre, 0], centres[centre, 1], centres[centre, 2]
        for run in range(starts[centre], starts[centre + 1]):
            for point in range(runs[run, 0], runs[run, 1]):
                square = _square(points[point, 0] - x, points[point, 1] - y, points[point, 2] - z)
                if square < squares[point]:
                    squares[point], which[point] = square, centre
