"""Even samples of a surface.

The triangles are laid end to end along a space-filling curve, each as long as its area. The curve
is cut into equal pieces, and every piece gives one point.
"""

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.meshes.polygons import Triangles
from coverlab.numerics.seeded import uniform

Coordinates = NDArray[np.float64]
Indices = NDArray[np.intp]

_BITS_PER_AXIS = 10


def area_vectors(triangles: Triangles) -> Coordinates:
    """Each triangle's normal, as long as twice its area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def lengths(vectors: Coordinates) -> NDArray[np.float64]:
    """Lengths by operations that round the same way on every machine."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.sqrt(x * x + y * y + z * z)


def unit_normals(triangles: Triangles) -> Coordinates:
    vectors = area_vectors(triangles)
    return vectors / lengths(vectors)[:, None]


def sample_surface(triangles: Triangles, count: int, seed: int) -> tuple[Coordinates, Indices]:
    """The points, and the triangle that each lies on."""
    order = _along_curve(triangles[:, 0] + triangles[:, 1] + triangles[:, 2])
    areas = lengths(area_vectors(triangles))[order]
    ends = np.cumsum(areas)
    # Points keep to the middle half of their pieces, so that two never meet.
    positions = (np.arange(count) + 0.25 + 0.5 * uniform(seed, 0, count)) * (ends[-1] / count)
    ranks = np.searchsorted(ends, positions)
    fractions = 1 - (ends[ranks] - positions) / areas[ranks]
    faces = order[ranks]
    return _within(triangles[faces], fractions, halvings=count.bit_length() + 12), faces


def spread_out(points: Coordinates, count: int) -> Indices:
    """Up to `count` of the points, each the farthest from those before it."""
    chosen = [int(lengths(points - points.mean(axis=0)).argmin())]
    distances = lengths(points - points[chosen[0]])
    while len(chosen) < count and distances.max() > 0:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, lengths(points - points[chosen[-1]]))
    return np.sort(chosen)


def _along_curve(points: Coordinates) -> Indices:
    """The order of the points on a Morton curve."""
    offsets = points - points.min(axis=0)
    cells = (offsets / (offsets.max() or 1.0) * (2**_BITS_PER_AXIS - 1)).astype(np.int64)
    codes = np.zeros(len(points), dtype=np.int64)
    for bit in range(_BITS_PER_AXIS):
        for axis in range(3):
            codes |= (cells[:, axis] >> bit & 1) << (3 * bit + axis)
    return np.argsort(codes, kind="stable")


def _within(triangles: Triangles, fractions: NDArray[np.float64], halvings: int) -> Coordinates:
    """The point at a fraction of each triangle's area, in the manner of Sierpiński's curve.

    Each binary digit of the fraction picks a half. Halving across the longest side keeps the
    pieces compact even in a sliver.
    """
    entry, apex, leave = np.moveaxis(triangles, 1, 0)
    for _ in range(halvings):
        second = (fractions >= 0.5)[:, None]
        fractions = 2 * fractions - second[:, 0]
        sides = lengths(np.stack([leave - entry, apex - entry, leave - apex]))
        longest = sides.argmax(axis=0)[:, None]
        entry, apex, leave = (
            np.where(longest == 2, apex, entry),
            np.where(longest == 1, leave, np.where(longest == 2, entry, apex)),
            np.where(longest == 1, apex, leave),
        )
        entry, apex, leave = (
            np.where(second, apex, entry),
            (entry + leave) / 2,
            np.where(second, leave, apex),
        )
    return (entry + apex + leave) / 3
