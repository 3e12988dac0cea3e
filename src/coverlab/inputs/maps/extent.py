"""What the size and the digits of coordinates say about them, such as whether they are degrees."""

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.maps.systems import Floats

_SAMPLE = 5000
_MAP_SIZE = 100_000

DEGREE = 111_200.0  # metres
_MOST_DECIMALS = 12


def fit_degrees(positions: Floats) -> bool:
    """In either order. Some count longitudes from 0 to 360."""
    sizes = np.abs(core(positions)).max(axis=0, initial=0)
    return bool(sizes.min() <= 90 and sizes.max() <= 360)


def could_be_degrees(positions: Floats, reach: float = 0) -> bool:
    """Round numbers and the unit square are a plane, unless the range is one for degrees."""
    if not fit_degrees(positions) or not len(points := core(positions)):
        return False
    if ((points >= 0) & (points <= 1)).all():
        return reach >= 100 and 0 < diagonal(points) < 0.1
    if _share_on_lattice(points, 0.05) < 0.75:
        return True
    is_speck = np.linalg.norm(points, axis=1).min() >= 100 * diagonal(points) > 0
    return bool(reach > 1000 or (is_speck and not 0 < reach < 100))


def lie_as_a_town(positions: Floats) -> bool:
    """Degrees of a town are a speck far from 0, 0, which needs many decimals."""
    points = core(positions)
    if not could_be_degrees(points) or _share_on_lattice(points, 0.01) > 0.5:
        return False
    return bool(np.linalg.norm(points, axis=1).min() >= 3 * diagonal(points))


def are_map_sized(positions: Floats) -> bool:
    return bool(np.abs(core(positions)).max(initial=0) >= _MAP_SIZE)


def overlap(first: Floats, second: Floats) -> bool:
    """Whether their bounding boxes meet."""
    low = np.maximum(first.min(axis=0), second.min(axis=0))
    return bool((low <= np.minimum(first.max(axis=0), second.max(axis=0))).all())


def core(positions: Floats) -> Floats:
    """A sample of the distinct points, without 0, 0 and the few that lie far from all others.

    However many rows hold a placeholder such as -9999, it is then one of those few.
    """
    points = positions[:: max(1, len(positions) // _SAMPLE), :2]
    points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    if len(points) < 3:
        return points
    apart = np.abs(points - np.median(points, axis=0)).max(axis=1)
    at_origin = ~points.any(axis=1)
    usual = np.quantile(apart[~at_origin], 0.8, method="lower")
    if not usual:
        return points
    return np.asarray(points[(apart <= 10 * usual) & ~(at_origin & (apart > 1.5 * usual + 10))])


def diagonal(positions: Floats) -> float:
    return float(np.linalg.norm(np.ptp(positions, axis=0))) if len(positions) else 0.0


def _share_on_lattice(points: Floats, step: float) -> float:
    return float(np.mean(np.abs(points - (points / step).round() * step) < 1e-9))


def last_decimals(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """0.01 for a row whose numbers need two decimals, and 0 if it was never rounded."""
    digits = np.zeros(len(rows))
    for places in range(_MOST_DECIMALS, -1, -1):
        with np.errstate(over="ignore"):
            digits[(rows.round(places) == rows).all(axis=1)] = 10.0**-places
    return digits
