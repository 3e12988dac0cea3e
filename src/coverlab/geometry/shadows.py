"""What obstacles hide from one point, found by sorting around it. Models and plots use this."""

import numpy as np
import shapely
from numpy.typing import NDArray

from coverlab.geometry.obstacles import Floats, Obstacles

_WIDER = 1e-6  # radians
_PAIRS_AT_ONCE = 2_000_000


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
    margins = obstacles.hair * np.hypot(*(ends - starts).T) * (near < len(obstacles.walls))
    facing = np.abs(sweeps) > margins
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
    for edges in np.array_split(np.arange(len(low)), 1 + counts.sum() // _PAIRS_AT_ONCE):
        own = counts[edges]
        edge = np.repeat(edges, own)
        point = order[(low[edge] + _counting(own)) % len(order)]
        step = steps[point]
        # Edges that share a corner get the same number for it, so no ray slips between them.
        left, right = _cross(starts[edge], step), _cross(step, ends[edge])
        hidden = (left >= 0) & (right >= 0) & (left + right - sweeps[edge] > margins[edge])
        np.minimum.at(shares, point[hidden], sweeps[edge[hidden]] / (left + right)[hidden])
    return shares


def corner_angles(obstacles: Obstacles, eye: Floats, rim: Floats) -> Floats:
    """The directions, in the plane, of the corners in the box around the rim."""
    corners = obstacles.edges[_near(obstacles, eye, rim)].reshape(-1, 2)
    return np.unique(_angles(corners - eye))


def _near(obstacles: Obstacles, eye: Floats, points: Floats) -> NDArray[np.intp]:
    low, high = np.minimum(points.min(axis=0), eye), np.maximum(points.max(axis=0), eye)
    return np.asarray(obstacles.edge_tree.query(shapely.box(*low, *high)))


def _angles(steps: Floats) -> Floats:
    return np.arctan2(steps[:, 1], steps[:, 0])


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _counting(counts: NDArray[np.intp]) -> NDArray[np.intp]:
    """0, 1, … below each count, one after the other."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
