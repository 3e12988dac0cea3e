"""Whether a mesh's shape says that it lies on its side."""

import numpy as np

from coverlab.coverage.geometry.sampling import area_vectors, lengths
from coverlab.inputs.meshes.polygons import Triangles

# A corridor may be two and a half times as high as it is wide.
_FLAT = 2.5
# Between these, the rise of its normal makes a face neither a wall nor a floor.
_WALL, _FLOOR = 0.1, 0.99
_SOME, _HARDLY_ANY = 0.02, 0.005


def lies_on_its_side(triangles: Triangles, up: int, other: int) -> bool:
    """Whether `other` is much likelier than `up` to be the axis that points up."""
    extent = np.ptp(triangles, axis=(0, 1))
    if _FLAT * extent[other] < np.delete(extent, other).min():
        return True
    return _leaning(triangles, up) > _SOME and _leaning(triangles, other) < _HARDLY_ANY


def _leaning(triangles: Triangles, up: int) -> float:
    """The share of the area in the lower half that slopes up, or that overhangs if that is less.

    Furniture is turned about the true vertical, and leans both ways about any other axis. Roofs
    slope too but lie high, and a ramp slopes only one way.
    """
    vectors = area_vectors(triangles)
    areas, heights = lengths(vectors), triangles[:, :, up]
    rise = vectors[:, up] / areas
    low = heights.mean(axis=1) < (heights.min() + heights.max()) / 2
    sloping = low & (np.abs(rise) > _WALL) & (np.abs(rise) < _FLOOR)
    return float(min(areas[sloping & side].sum() for side in (rise > 0, rise < 0)) / areas.sum())
