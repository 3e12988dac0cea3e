"""What one site sees, as models need it: the points in its views, and those that obstacles hide.

`ViewCuller` tests all points against each sector or pyramid. `open_shares` sorts the points by
their angle around the eye, so that an edge is tried only on the points in its own angle.
"""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from coverlab.coverage.geometry.field_of_view import View
from coverlab.coverage.geometry.obstacles import EYE_ON_WALL, TARGET_ON_WALL, Floats, Obstacles
from coverlab.coverage.geometry.tolerances import EDGE, widened
from coverlab.numerics.jit import compiled, strict_part

Mask = NDArray[np.bool_]
Runs = NDArray[np.uint32]

_SECTOR, _PYRAMID, _FLAT_PYRAMID = range(3)
_WIDER = 1e-6  # radians


class ViewCuller:
    """The views that every site offers. `stretch` is how far each reaches beyond its range."""

    def __init__(self, views: Sequence[View]) -> None:
        self._table = np.array([_row(view) for view in views])
        flat = self._table[:, 0] == _FLAT_PYRAMID
        self.stretch = np.where(flat, np.sqrt(1 + (self._table[:, 1:3] ** 2).sum(axis=1)), 1)
        sectors = [view for view in views if not view.is_pyramid]
        self._turning = any(view.horizontal < 360 for view in sectors)
        self._tilting = any(view.vertical for view in sectors)
        self._runs = np.empty((0, 2), dtype=np.uint32)

    def runs(
        self, rows: Runs, offsets: Floats, ranges: Floats, blur: float
    ) -> tuple[NDArray[np.int64], Runs]:
        """How many runs each view has, and all of them.

        The points are the rising `rows`. `offsets` has their east, north and up from the site.
        """
        east, north, up = offsets
        level = np.sqrt(east * east + north * north)
        distances = np.sqrt(level * level + up * up)
        turns = dips = np.zeros(len(rows))
        if self._turning:
            turns = (np.arctan2(north, east) + blur / np.maximum(level, 1e-300)) % (2 * np.pi)
        if self._tilting:
            dips = np.arctan2(-up, level)
        if len(self._runs) <= len(ranges) * len(rows):
            self._runs = np.empty((2 * len(ranges) * len(rows) + 1, 2), dtype=np.uint32)
        counts = np.zeros(len(ranges), dtype=np.int64)
        reaches = widened(ranges, blur)
        points = (east, north, up, level, distances, turns, dips)
        _cull(self._table, reaches, blur, rows, points, counts, self._runs)
        return counts, self._runs[: counts.sum()].copy()


def _row(view: View) -> list[float]:
    """A pyramid has its two slopes and three axes. A sector has its start, width and two dips."""
    heading, tilt = np.radians([view.heading, view.tilt or 0])
    across, down = np.radians([view.horizontal, view.vertical or 720]) / 2
    if not view.is_pyramid:
        start = (heading - across * (1 + 2 * EDGE)) % (2 * np.pi)
        width = np.inf if view.horizontal == 360 else 2 * across
        return [_SECTOR, start, width, tilt - down - EDGE, tilt + down + EDGE, *[0.0] * 6]
    east, north, level, drop = np.cos(heading), np.sin(heading), np.cos(tilt), np.sin(tilt)
    axes = [east * level, north * level, -drop, north, -east, east * drop, north * drop, level]
    return [_FLAT_PYRAMID if view.flat else _PYRAMID, np.tan(across), np.tan(down), *axes]


@compiled("void(f8[:, ::1], f8[::1], f8, u4[::1], UniTuple(f8[::1], 7), i8[::1], u4[:, ::1])")
def _cull(
    table: Floats,
    reaches: Floats,
    blur: float,
    rows: Runs,
    points: tuple[Floats, ...],
    counts: NDArray[np.int64],
    runs: Runs,
) -> None:
    inside, count = np.empty(len(rows), np.bool_), 0
    for view in range(len(table)):
        if table[view, 0] == _SECTOR:
            _mark_sector(table[view], reaches[view], blur, points, inside)
        else:
            _mark_pyramid(table[view], reaches[view], blur, points, inside)
        counts[view] = _write_runs(rows, inside, runs[count:])
        count += counts[view]


@strict_part
def _mark_sector(
    view: Floats, reach: float, blur: float, points: tuple[Floats, ...], inside: Mask
) -> None:
    _, _, _, level, distances, turns, dips = points
    start, width, highest, lowest = view[1], view[2], view[3], view[4]
    for i in range(len(inside)):
        turn = turns[i] - start + (2 * np.pi if turns[i] < start else 0.0)
        facing = (turn < width) | (level[i] <= blur)
        off = max(highest - dips[i], dips[i] - lowest)
        tilted = (off * distances[i] <= blur) | (distances[i] <= blur)
        inside[i] = facing & tilted & (distances[i] <= reach)


@strict_part
def _mark_pyramid(
    view: Floats, reach: float, blur: float, points: tuple[Floats, ...], inside: Mask
) -> None:
    east, north, up, _, distances, _, _ = points
    flat, wide, high = view[0] == _FLAT_PYRAMID, view[1], view[2]
    ahead, right = (view[3], view[4], view[5]), (view[6], view[7])
    top = view[8], view[9], view[10]
    for i in range(len(inside)):
        x, y, z, slack = east[i], north[i], up[i], EDGE * distances[i] + blur
        depth = ahead[0] * x + ahead[1] * y + ahead[2] * z
        beside = abs(right[0] * x + right[1] * y) <= wide * depth + slack
        above = abs(top[0] * x + top[1] * y + top[2] * z) <= high * depth + slack
        inside[i] = beside & above & ((depth if flat else distances[i]) <= reach)


@strict_part
def _write_runs(rows: Runs, inside: Mask, runs: Runs) -> int:
    """Writes the marked rows as runs, and returns how many runs they make."""
    count, end = 0, -1
    for i in range(len(rows)):
        if inside[i]:
            if rows[i] != end:
                runs[count, 0] = rows[i]
                count += 1
            runs[count - 1, 1] = end = rows[i] + 1
    return count


def open_shares(obstacles: Obstacles, eye: Floats, points: Floats) -> Floats:
    """How much of the way from the eye to each point is free: 1 if it is in sight.

    The eye and the points are in the obstacles' plane.
    """
    shares, steps = np.ones(len(points)), points - eye
    if not len(points):
        return shares
    starts, ends, sweeps, margins = _edges_around(obstacles, eye, points)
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


def _edges_around(obstacles: Obstacles, eye: Floats, points: Floats) -> tuple[Floats, ...]:
    """The edges that may hide a point, from the eye and running anticlockwise around it.

    With their starts and ends come twice the area that each spans with the eye, and the margin
    within which a point behind it still lies on it.
    """
    near = _near(obstacles, eye, points)
    starts, ends = (obstacles.edges[near, end] - eye for end in range(2))
    sweeps = starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0]
    margins = obstacles.hair * np.hypot(*(ends - starts).T) * (near < obstacles.n_walls)
    facing = np.abs(sweeps) > EYE_ON_WALL * margins
    starts, ends, sweeps, margins = (part[facing] for part in (starts, ends, sweeps, margins))
    starts, ends = np.where(sweeps[:, None] > 0, (starts, ends), (ends, starts))
    return starts, ends, np.abs(sweeps), TARGET_ON_WALL * margins


def _near(obstacles: Obstacles, eye: Floats, points: Floats) -> NDArray[np.intp]:
    low = np.minimum([axis.min() for axis in points.T], eye)
    high = np.maximum([axis.max() for axis in points.T], eye)
    return np.asarray(obstacles.edge_tree.query(shapely.box(*low, *high)))


def _angles(steps: Floats) -> Floats:
    return np.arctan2(steps[:, 1], steps[:, 0])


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
