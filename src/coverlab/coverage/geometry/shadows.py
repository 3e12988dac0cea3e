"""What obstacles hide from one point, found by sorting around it. Models and plots use this."""

import numpy as np
import shapely
from numpy.typing import NDArray

from coverlab.coverage.geometry.obstacles import EYE_ON_WALL, TARGET_ON_WALL, Floats, Obstacles
from coverlab.numerics.jit import compiled

_WIDER = 1e-6  # radians


def open_shares(obstacles: Obstacles, eye: Floats, points: Floats) -> Floats:
    """How much of the way from the eye to each point is free: 1 if it is in sight.

    The eye and the points are in the obstacles' plane.
    """
    shares, steps = np.ones(len(points)), points - eye
    if not len(points):
        return shares
    near = _near(obstacles, eye, points)
    starts, ends = (obstacles.edges[near, end] - eye for end in range(2))
    sweeps = _cross(starts, ends)
    margins = obstacles.hair * np.hypot(*(ends - starts).T) * (near < obstacles.n_walls)
    facing = np.abs(sweeps) > EYE_ON_WALL * margins
    margins *= TARGET_ON_WALL
    starts, ends, sweeps, margins = (part[facing] for part in (starts, ends, sweeps, margins))
    starts, ends = np.where(sweeps[:, None] > 0, (starts, ends), (ends, starts))
    sweeps = np.abs(sweeps)

    angles = _angles(steps)
    order = np.argsort(angles)
    turns = np.concatenate([angles[order], angles[order] + 2 * np.pi])
    first = (_angles(starts) - _WIDER + np.pi) % (2 * np.pi) - np.pi
    width = np.arctan2(sweeps, (starts * ends).sum(axis=1)) + 2 * _WIDER
    low = np.searchsorted(turns, first)
    counts = np.searchsorted(turns, first + width) - low
    _shorten(starts, ends, sweeps, margins, low, counts, steps.take(order, axis=0), shares)
    result = np.empty(len(points))
    result[order] = shares
    return result


def corner_angles(obstacles: Obstacles, eye: Floats, rim: Floats) -> Floats:
    """The directions, in the plane, of the corners in the box around the rim."""
    corners = obstacles.edges[_near(obstacles, eye, rim)].reshape(-1, 2)
    return np.unique(_angles(corners - eye))


def _near(obstacles: Obstacles, eye: Floats, points: Floats) -> NDArray[np.intp]:
    low = np.minimum([axis.min() for axis in points.T], eye)
    high = np.maximum([axis.max() for axis in points.T], eye)
    return np.asarray(obstacles.edge_tree.query(shapely.box(*low, *high)))


def _angles(steps: Floats) -> Floats:
    return np.arctan2(steps[:, 1], steps[:, 0])


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


@compiled("void(f8[:, :], f8[:, :], f8[::1], f8[::1], i8[::1], i8[::1], f8[:, ::1], f8[::1])")
def _shorten(
    starts: Floats,
    ends: Floats,
    sweeps: Floats,
    margins: Floats,
    low: NDArray[np.intp],
    counts: NDArray[np.intp],
    steps: Floats,
    shares: Floats,
) -> None:
    """Tries each edge on the steps in its angle, which follow each other from `low` on."""
    for edge in range(len(low)):
        for place in range(low[edge], low[edge] + counts[edge]):
            point = place - len(steps) if place >= len(steps) else place
            x, y = steps[point, 0], steps[point, 1]
            # Edges that share a corner get the same number for it, so no ray slips between them.
            left = starts[edge, 0] * y - starts[edge, 1] * x
            right = ends[edge, 1] * x - ends[edge, 0] * y
            if left >= 0 and right >= 0 and left + right - sweeps[edge] > margins[edge]:
                shares[point] = min(shares[point], sweeps[edge] / (left + right))
