"""Which points lie in each of a site's views, as runs of rows. Models are built from this."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.geometry.ties import EDGE, widened
from coverlab.coverage.geometry.view import View
from coverlab.numerics.jit import compiled

Floats = NDArray[np.float64]
Runs = NDArray[np.uint32]

_SECTOR, _PYRAMID, _FLAT_PYRAMID = range(3)


class Views:
    """The views that every site offers. `stretch` is how far each reaches beyond its range."""

    def __init__(self, views: Sequence[View]) -> None:
        self.ranges = np.array([view.range for view in views])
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
        points = (rows, east, north, up, level, distances, turns, dips)
        _collect(self._table, reaches, blur, *points, counts, self._runs)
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


@compiled("void(f8[:, ::1], f8[::1], f8, u4[::1], " + 7 * "f8[::1], " + "i8[::1], u4[:, ::1])")
def _collect(
    table: Floats,
    reaches: Floats,
    blur: float,
    rows: Runs,
    east: Floats,
    north: Floats,
    up: Floats,
    level: Floats,
    distances: Floats,
    turns: Floats,
    dips: Floats,
    counts: NDArray[np.int64],
    runs: Runs,
) -> None:
    inside, count = np.empty(len(rows), np.bool_), 0
    for view in range(len(table)):
        own, reach = table[view], reaches[view]
        if own[0] == _SECTOR:
            start, width, highest, lowest = own[1], own[2], own[3], own[4]
            for i in range(len(rows)):
                turn = turns[i] - start + (2 * np.pi if turns[i] < start else 0.0)
                facing = (turn < width) | (level[i] <= blur)
                off = max(highest - dips[i], dips[i] - lowest)
                tilted = (off * distances[i] <= blur) | (distances[i] <= blur)
                inside[i] = facing & tilted & (distances[i] <= reach)
        else:
            flat, wide, high = own[0] == _FLAT_PYRAMID, own[1], own[2]
            a, b, c, d, e, f, g, h = own[3], own[4], own[5], own[6], own[7], own[8], own[9], own[10]
            for i in range(len(rows)):
                x, y, z, slack = east[i], north[i], up[i], EDGE * distances[i] + blur
                depth = a * x + b * y + c * z
                beside = abs(d * x + e * y) <= wide * depth + slack
                above = abs(f * x + g * y + h * z) <= high * depth + slack
                inside[i] = beside & above & ((depth if flat else distances[i]) <= reach)
        first, end = count, -1
        for i in range(len(rows)):
            if inside[i]:
                if rows[i] != end:
                    runs[count, 0] = rows[i]
                    count += 1
                runs[count - 1, 1] = end = rows[i] + 1
        counts[view] = count - first
