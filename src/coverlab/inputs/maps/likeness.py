"""Whether x and y look like longitude and latitude.

Most small tables lie within ±180 and ±90 too. But a room starts near its origin, while a town is
a speck far from 0, 0, and needs many decimals.
"""

from enum import IntEnum

import numpy as np

from coverlab.inputs.maps.systems import Floats

_SAMPLE = 5000
_NEAREST_LAND = 4  # degrees from 0, 0


class Likeness(IntEnum):
    NOT = 0
    POSSIBLY = 1  # as a room that is measured to many decimals
    LIKELY = 2  # as a country, or the world
    SURELY = 3  # as a town


def like_degrees(positions: Floats) -> Likeness:
    points = core(positions)
    sizes = np.abs(points).max(axis=0, initial=0)
    if not (_NEAREST_LAND <= sizes.max() <= 180 and sizes.min() <= 90):
        return Likeness.NOT
    low, high = points.min(axis=0), points.max(axis=0)
    away, extent = float(np.hypot(*np.clip(0, low, high))), float((high - low).max())
    if away >= 10 * extent and _share_with(3, points) >= 0.5:
        return Likeness.SURELY
    if away >= 100 * extent > 0 and _share_with(2, points) > 0:
        return Likeness.SURELY
    count = len(np.unique(points, axis=0))
    # A few points in a room may all lie in its far half.
    is_region = count > 1 and away >= 20 and away >= (0.6 if count >= 8 else 3) * extent
    is_world = count >= 8 and low.min() < -90 and high.max() > 90
    if _share_with(2 if count >= 8 else 3, points) >= 0.5 and is_region:
        return Likeness.LIKELY
    if _share_with(4, points) >= 0.5 and is_world:
        return Likeness.LIKELY
    is_fine = _share_with(1 if away >= 20 or is_world else 3, points) >= 0.5
    return Likeness.POSSIBLY if is_fine else Likeness.NOT


def core(positions: Floats) -> Floats:
    """A sample without the strays: points at 0, 0, and the few that lie far from all others."""
    points = positions[:: max(1, len(positions) // _SAMPLE), :2]
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3:
        return points
    apart = np.abs(points - np.median(points, axis=0)).max(axis=1)
    at_origin = ~points.any(axis=1)
    if at_origin.all():
        return points
    usual = np.quantile(apart[~at_origin], 0.8, method="lower")
    if np.count_nonzero(~at_origin) < 2 or not usual:
        return points
    return np.asarray(points[(apart <= 10 * usual) & ~(at_origin & (apart > 1.5 * usual + 10))])


def diagonal(positions: Floats) -> float:
    return float(np.linalg.norm(np.ptp(positions, axis=0))) if len(positions) else 0.0


def _share_with(decimals: int, points: Floats) -> float:
    """The share of the numbers that need at least so many decimals."""
    return float(np.mean(np.abs(points - points.round(decimals - 1)) > 1e-9))
