"""A ray caster for machines without Embree: a bounding-volume hierarchy in Numba kernels.

The tree is binary, has one face in each leaf, and is stored in preorder. A node with n faces
therefore spans 2n − 1 rows, and a ray that misses its box skips them, so no stack is needed.

The triangle test is that of Woop, Benthin and Wald, "Watertight Ray/Triangle Intersection"
(Journal of Computer Graphics Techniques, 2013): no ray slips between faces that share an edge or a
corner. That rests on every product being rounded, so these kernels must not use `fastmath`.
"""

import numpy as np
from numpy.typing import NDArray

from coverlab.numerics.jit import compiled, strict_part

Singles = NDArray[np.float32]
Triple = tuple[float, float, float]

_BINS = 16
# Boxes grow by a few float32 steps, so that rounding never hides a face that a ray touches.
_PADDING = 2.0**-22


class Bvh:
    """A `Caster`, for a scene within the unit cube around the origin."""

    def __init__(self, triangles: Singles) -> None:
        bounds = np.hstack([triangles.min(axis=1) - _PADDING, triangles.max(axis=1) + _PADDING])
        nodes = 2 * len(triangles) - 1
        boxes, spans = np.empty((nodes, 6), np.float32), np.empty((nodes, 2), np.int32)
        order = np.arange(len(triangles), dtype=np.int32)
        _build(bounds, order, boxes, spans, np.empty((_BINS + 1, 8), np.float32))
        self._tree = boxes, spans, order, triangles[order]

    def blocked(self, origins: Singles, directions: Singles, reaches: Singles) -> NDArray[np.bool_]:
        return self._cast(origins, directions, reaches, any_face=True)[0] >= 0

    def first_hits(
        self, origins: Singles, directions: Singles
    ) -> tuple[NDArray[np.int32], Singles]:
        return self._cast(origins, directions, np.full(len(origins), np.inf), any_face=False)

    def _cast(
        self, origins: Singles, directions: Singles, reaches: np.ndarray, *, any_face: bool
    ) -> tuple[NDArray[np.int32], Singles]:
        faces, distances = np.empty(len(origins), np.int32), reaches.astype(np.float32)
        _trace(*self._tree, origins, directions, any_face, faces, distances)
        return faces, distances


@compiled("void(f4[:, ::1], i4[::1], f4[:, ::1], i4[:, ::1], f4[:, ::1])", error_model="numpy")
def _build(
    bounds: np.ndarray, order: np.ndarray, boxes: np.ndarray, spans: np.ndarray, bins: np.ndarray
) -> None:
    """Sorts `order`, and gives each node its box and its span of `order` as (start, count)."""
    spans[0, 0], spans[0, 1] = 0, len(order)
    for node in range(len(boxes)):
        start, count, box = spans[node, 0], spans[node, 1], boxes[node]
        _clear(box)
        for place in range(start, start + count):
            _grow(box, bounds[order[place]])
        if count == 1:
            continue
        left = count // 2
        if count > 2:
            left = _split(bounds, order[start : start + count], box, bins) or left
        spans[node + 1, 0], spans[node + 1, 1] = start, left
        spans[node + 2 * left, 0], spans[node + 2 * left, 1] = start + left, count - left


@strict_part
def _split(bounds: np.ndarray, faces: np.ndarray, box: np.ndarray, bins: np.ndarray) -> int:
    """Moves the faces of the left child to the front, and returns their number, or 0 if it fails.

    `bins` is working space: a row holds a box, a number of faces, and the cost up to that row.
    """
    least, best_axis, best_cut = np.inf, 0, 0
    for axis in range(3):
        _fill_bins(bounds, faces, box, axis, bins)
        cost, cut = _cheapest_cut(bins)
        if cost < least:
            least, best_axis, best_cut = cost, axis, cut
    left = 0
    for place in range(len(faces)):
        if _bin(bounds[faces[place]], box, best_axis) < best_cut:
            faces[left], faces[place] = faces[place], faces[left]
            left += 1
    return left


@strict_part
def _fill_bins(
    bounds: np.ndarray, faces: np.ndarray, box: np.ndarray, axis: int, bins: np.ndarray
) -> None:
    for slot in range(_BINS):
        _clear(bins[slot])
        bins[slot, 6] = 0
    for face in faces:
        slot = _bin(bounds[face], box, axis)
        _grow(bins[slot], bounds[face])
        bins[slot, 6] += 1


@strict_part
def _cheapest_cut(bins: np.ndarray) -> tuple[float, int]:
    """The least sum over both sides of box area times number of faces, and the cut that has it."""
    side, count = bins[_BINS], 0.0
    _clear(side)
    for slot in range(_BINS):
        _grow(side, bins[slot])
        count += bins[slot, 6]
        bins[slot, 7] = _area(side) * count if count else np.inf
    least, best, count = np.inf, 0, 0.0
    _clear(side)
    for cut in range(_BINS - 1, 0, -1):
        _grow(side, bins[cut])
        count += bins[cut, 6]
        cost = bins[cut - 1, 7] + _area(side) * count if count else np.inf
        if cost < least:
            least, best = cost, cut
    return least, best


@strict_part
def _bin(face: np.ndarray, box: np.ndarray, axis: int) -> int:
    """Which of the equal slices of a node's box holds the centre of a face's box."""
    share = ((face[axis] + face[axis + 3]) / 2 - box[axis]) / (box[axis + 3] - box[axis])
    return max(0, min(int(_BINS * share), _BINS - 1))


@strict_part
def _clear(box: np.ndarray) -> None:
    for axis in range(3):
        box[axis], box[axis + 3] = np.inf, -np.inf


@strict_part
def _grow(box: np.ndarray, other: np.ndarray) -> None:
    for axis in range(3):
        box[axis] = min(box[axis], other[axis])
        box[axis + 3] = max(box[axis + 3], other[axis + 3])


@strict_part
def _area(box: np.ndarray) -> float:
    x, y, z = box[3] - box[0], box[4] - box[1], box[5] - box[2]
    return x * y + y * z + z * x


@compiled(
    "void(f4[:, ::1], i4[:, ::1], i4[::1], f4[:, :, ::1], "
    "f4[:, :], f4[:, :], b1, i4[::1], f4[::1])",
    error_model="numpy",
)
def _trace(
    boxes: np.ndarray,
    spans: np.ndarray,
    order: np.ndarray,
    triangles: np.ndarray,
    origins: np.ndarray,
    directions: np.ndarray,
    any_face: bool,
    faces: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Finds each ray's nearest face within its entry of `distances`, and lowers that entry.

    Of equally near faces it takes the first in the mesh. With `any_face` it stops at any one.
    """
    for ray in range(len(origins)):
        o, d = _doubles(origins[ray]), _doubles(directions[ray])
        inverse = _inverse(d[0]), _inverse(d[1]), _inverse(d[2])
        axes, origin, shear = _ray_frame(o, d)
        found, reach, node = -1, distances[ray], 0
        while node < len(boxes):
            if _misses(boxes[node], o, inverse, reach):
                node += 2 * spans[node, 1] - 1
                continue
            place = spans[node, 0]
            if spans[node, 1] == 1 and not _skims(triangles[place], o, d):
                distance = np.float32(_distance(triangles[place], origin, axes, shear))
                if 0 <= distance <= reach and (distance < reach or not 0 <= found < order[place]):
                    found, reach = order[place], distance
                    if any_face:
                        break
            node += 1
        faces[ray], distances[ray] = found, reach


@strict_part
def _ray_frame(origin: Triple, direction: Triple) -> tuple[tuple[int, ...], Triple, Triple]:
    """The axes with the ray's steepest as z, its origin in them, and the shear that makes it z."""
    z = 0 if abs(direction[0]) > abs(direction[1]) else 1
    z = z if abs(direction[z]) > abs(direction[2]) else 2
    x, y = (z + 1) % 3, (z + 2) % 3
    shear = direction[x] / direction[z], direction[y] / direction[z], _inverse(direction[z])
    return (x, y, z), (origin[x], origin[y], origin[z]), shear


@strict_part
def _misses(box: np.ndarray, origin: Triple, inverse: Triple, reach: float) -> bool:
    """The slab test. `inverse` has the reciprocals of the ray's direction."""
    enter, leave = 0.0, np.float64(reach)
    for axis in range(3):
        low = (box[axis] - origin[axis]) * inverse[axis]
        high = (box[axis + 3] - origin[axis]) * inverse[axis]
        enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
    return bool(enter > leave)


@strict_part
def _skims(corners: np.ndarray, origin: Triple, direction: Triple) -> bool:
    """Whether a ray keeps exactly to a triangle's highest value of x, y or z, and so passes it.

    Such a ray counts as a little higher on that axis, as it mostly does in Embree. This is common
    in buildings, where a row of sites can lie in the plane of a wall.
    """
    for axis in range(3):
        highest = max(corners[0, axis], corners[1, axis], corners[2, axis])
        if direction[axis] == 0 and origin[axis] == highest:
            return True
    return False


@strict_part
def _distance(corners: np.ndarray, origin: Triple, axes: tuple[int, ...], shear: Triple) -> float:
    """How far along a ray its line meets a triangle, or NaN if it misses or lies in the plane.

    The corners a, b and c are moved and sheared so that the ray is the z axis. Then u, v and w
    are the areas that the ray spans with each edge, and they have one sign only inside.
    """
    x, y, z = axes
    az, bz, cz = corners[0, z] - origin[2], corners[1, z] - origin[2], corners[2, z] - origin[2]
    ax, ay = corners[0, x] - origin[0] - shear[0] * az, corners[0, y] - origin[1] - shear[1] * az
    bx, by = corners[1, x] - origin[0] - shear[0] * bz, corners[1, y] - origin[1] - shear[1] * bz
    cx, cy = corners[2, x] - origin[0] - shear[0] * cz, corners[2, y] - origin[1] - shear[1] * cz
    u, v, w = cx * by - cy * bx, ax * cy - ay * cx, bx * ay - by * ax
    if min(u, v, w) < 0 < max(u, v, w):
        return np.nan
    return shear[2] * (u * az + v * bz + w * cz) / (u + v + w)


@strict_part
def _doubles(row: np.ndarray) -> Triple:
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2])


@strict_part
def _inverse(step: float) -> float:
    """Finite, since infinity times a distance of 0 is NaN."""
    return 1.0 / step if step else 1e100
