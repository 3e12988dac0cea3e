"""Range and nearest-neighbour search from many centres, with no matrix of all distances."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.coverage.geometry.geodesics import between
from coverlab.inputs.earth import Earth
from coverlab.numerics.jit import compiled, part_with

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Runs = NDArray[np.uint32]
Point = tuple[float, float, float]

_LEAF = 8
_BLOCK = 64
# Runs are short, so a call for each would show.
_inlined = part_with(forceinline=True)


def spatial_order(points: Floats) -> Indices:
    """An order in which points that follow each other mostly lie close together."""
    return KDTree(points, leafsize=1).indices.astype(np.int64)


class Neighbours:
    """It is quick, and the runs are few, if the points are in `spatial_order`.

    On an `earth`, radii and distances are the chords of geodesics: see `Earth.chord`.
    """

    def __init__(self, points: Floats, earth: Earth | None = None) -> None:
        # Elsewhere a straight line is exact.
        self._ellipsoid = earth if earth and earth.flattening else None
        self.points = _in_3d(points)
        self._boxes = _boxes(self.points)

    def within(self, centres: Floats, radii: Floats | float) -> tuple[Runs, Runs]:
        """The points within each centre's radius, as runs of consecutive points.

        Centre j has those from runs[r, 0] up to runs[r, 1], for starts[j] ≤ r < starts[j + 1].
        """
        centres, radii = _in_3d(centres), np.zeros(len(centres)) + radii
        doubts = self._ellipsoid.doubt(radii) if self._ellipsoid else 0.0
        limits = np.column_stack([radii - doubts, radii + doubts])
        starts, parts, done = np.zeros(len(centres) + 1, dtype=np.uint32), [], 0
        while done < len(centres):
            part = np.empty((len(self.points) + 2**18, 2), dtype=np.uint32)
            first = done
            done = _collect(centres, limits, self.points, self._boxes, first, starts, part)
            parts.append(part[: starts[done] - starts[first]])
        runs = np.concatenate(parts)
        if self._ellipsoid and len(unsure := np.flatnonzero(runs[:, 0] == runs[:, 1])):
            centre = np.searchsorted(starts, unsure, side="right") - 1
            chords = self._chords(self._ellipsoid, centres, centre, runs[unsure, 0].astype(int))
            runs[unsure, 1] += chords <= radii[centre]
            return _tidied(starts, runs)
        return starts, runs

    def nearest(
        self, centres: Floats, among: tuple[Runs, Runs] | None = None
    ) -> tuple[Floats, Indices]:
        """Each point's distance to its nearest centre, as `within` has it, and that centre.

        With `among`, a centre counts only for its runs of points. On an ellipsoid the distances
        are slightly off until `sharpen` has been through them.
        """
        squares, which = np.full(len(self.points), np.inf), np.zeros(len(self.points), np.int64)
        if among is None:
            _find_nearest(_in_3d(centres), self.points, squares, which)
        else:
            _find_among(_in_3d(centres), *among, self.points, squares, which)
        return np.sqrt(squares), which

    def sharpen(self, centres: Floats, distances: Floats, radius: float) -> None:
        """Makes those of the distances from `nearest` exact that are close to `radius`."""
        if not (earth := self._ellipsoid):
            return
        doubt = 2 * earth.doubt(radius)
        if len(close := np.flatnonzero(np.abs(distances - radius) < doubt)):
            near = KDTree(centres).query_ball_point(self.points[close], radius + 2 * doubt)
            point = np.repeat(close, [len(found) for found in near])
            distances[close] = np.inf
            chords = self._chords(earth, centres, np.concatenate(near), point)
            np.minimum.at(distances, point, chords)

    def _chords(self, earth: Earth, centres: Floats, centre: Indices, point: Indices) -> Any:
        return earth.chord(between(earth, centres, self.points, centre, point).lengths())


def _tidied(starts: Runs, runs: Runs) -> tuple[Runs, Runs]:
    """Without empty runs, and with those of a centre that touch made one."""
    full = runs[:, 0] < runs[:, 1]
    centre, runs = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[full], runs[full]
    opens = np.ones(len(runs), dtype=bool)
    opens[1:] = (runs[1:, 0] != runs[:-1, 1]) | (centre[1:] != centre[:-1])
    starts = np.searchsorted(centre[opens], np.arange(len(starts))).astype(np.uint32)
    return starts, np.column_stack([runs[opens, 0], runs[np.roll(opens, -1), 1]])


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


@compiled("i8(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8, u4[::1], u4[:, ::1])")
def _collect(
    centres: Floats, limits: Any, points: Floats, boxes: Any, first: int, starts: Runs, runs: Runs
) -> int:
    """Fills `runs` from the first centre on. Returns the centre at which they were full."""
    count = 0
    for centre in range(first, len(centres)):
        if count + len(points) > len(runs):
            return centre
        sure, radius = limits[centre, 0], limits[centre, 1]
        found = _walk_tree(_point(centres, centre), sure, radius, points, boxes, runs[count:])
        starts[centre + 1] = starts[centre] + found
        count += found
    return len(centres)


@_inlined
def _walk_tree(
    centre: Point, sure: float, radius: float, points: Floats, boxes: Floats, runs: Runs
) -> int:
    """Writes the runs of points within `sure`, and returns their number.

    A point between that and `radius` is marked by an empty run.
    """
    leaves = len(boxes) // 2
    count, node, begin, size = 0, 1, 0, leaves * _LEAF
    while begin < len(points):
        nearest, farthest = _squares_to_box(centre, boxes[node])
        if np.sqrt(nearest) <= radius:
            end = min(begin + size, len(points))
            if np.sqrt(farthest) <= sure:
                count = _add_run(runs, count, begin, end)
            elif node < leaves:
                node, size = 2 * node, size // 2
                continue
            else:
                for point in range(begin, end):
                    distance = np.sqrt(_square_between(centre, _point(points, point)))
                    if distance <= sure:
                        count = _add_run(runs, count, point, point + 1)
                    elif distance <= radius:
                        runs[count, 0] = runs[count, 1] = point
                        count += 1
        begin += size
        while node & 1 and node > 1:
            node, size = node // 2, 2 * size
        node += 1
    return count


@_inlined
def _add_run(runs: Runs, count: int, begin: int, end: int) -> int:
    """Lengthens the last run if the new one touches it. Returns the number of runs."""
    if count == 0 or runs[count - 1, 1] != begin:
        runs[count, 0] = begin
        count += 1
    runs[count - 1, 1] = end
    return count


@compiled("void(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1])")
def _find_nearest(centres: Floats, points: Floats, squares: Floats, which: Indices) -> None:
    """Block by block, with only the centres that are nearer to the block than some answer."""
    gaps, box = np.empty(len(centres)), np.empty((2, 3))
    for begin in range(0, len(points), _BLOCK):
        end, enough = min(begin + _BLOCK, len(points)), np.inf
        _fit_box(points[begin:end], box)
        for centre in range(len(centres)):
            gaps[centre], farthest = _squares_to_box(_point(centres, centre), box)
            enough = min(enough, farthest)
        for centre in range(len(centres)):
            if gaps[centre] <= enough:
                _claim_nearer(centres, centre, points, begin, end, squares, which)


@compiled("void(f8[:, ::1], u4[::1], u4[:, ::1], f8[:, ::1], f8[::1], i8[::1])")
def _find_among(
    centres: Floats, starts: Runs, runs: Runs, points: Floats, squares: Floats, which: Indices
) -> None:
    for centre in range(len(centres)):
        for run in range(starts[centre], starts[centre + 1]):
            _claim_nearer(centres, centre, points, runs[run, 0], runs[run, 1], squares, which)


@_inlined
def _claim_nearer(
    centres: Floats,
    centre: int,
    points: Floats,
    begin: int,
    end: int,
    squares: Floats,
    which: Indices,
) -> None:
    """Gives the centre those points of a run to which it is the nearest so far."""
    position = _point(centres, centre)
    for point in range(begin, end):
        square = _square_between(position, _point(points, point))
        if square < squares[point]:
            squares[point], which[point] = square, centre


@_inlined
def _fit_box(points: Floats, box: Floats) -> None:
    for axis in range(3):
        low = high = points[0, axis]
        for point in range(len(points)):
            low, high = min(low, points[point, axis]), max(high, points[point, axis])
        box[0, axis], box[1, axis] = low, high


@_inlined
def _squares_to_box(centre: Point, box: Floats) -> tuple[float, float]:
    """The squared distances to the box's nearest point and to its farthest."""
    x, y, z = centre
    a, b, c = box[0, 0] - x, box[0, 1] - y, box[0, 2] - z
    d, e, f = x - box[1, 0], y - box[1, 1], z - box[1, 2]
    nearest = _square(max(a, d, 0.0), max(b, e, 0.0), max(c, f, 0.0))
    return nearest, _square(min(a, d), min(b, e), min(c, f))


@_inlined
def _square_between(centre: Point, point: Point) -> float:
    return _square(point[0] - centre[0], point[1] - centre[1], point[2] - centre[2])


@_inlined
def _square(x: float, y: float, z: float) -> float:
    """One formula for points and boxes, so that rounding cannot set them at odds."""
    return x * x + y * y + z * z


@_inlined
def _point(points: Floats, row: int) -> Point:
    return points[row, 0], points[row, 1], points[row, 2]
