"""Furnished scenes built in code, in metres with z up. Their shapes are part of the instances."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from coverlab.inputs.meshes.polygons import Triangles

Span = tuple[float, float]

# The terrain's hills reach 1.5, and its drones fly at a tenth below this.
TERRAIN_SKY = 3.0
_OCTAGON = [(1, 0), (0.7, 0.7), (0, 1), (-0.7, 0.7), (-1, 0), (-0.7, -0.7), (0, -1), (0.7, -0.7)]


def build_scene(name: str) -> Triangles:
    parts = {"icu": _icu, "bus": _bus, "subway": _subway, "terrain": _terrain}[name]()
    # Rounded, because sines differ in their last bit from one machine to the next.
    return np.concatenate(list(parts)).round(4)


def _icu() -> Iterator[Triangles]:
    """Three bays with a bed, a monitor, a drip stand and a screen; a desk and a cupboard."""
    yield _room(9.0, 6.0, 3.0)
    for x in (1.0, 4.0, 7.0):
        yield from _table((x, x + 1.0), (3.7, 5.8), (0.45, 0.75))
        yield _box((x, x + 1.0), (5.8, 5.87), (0.3, 1.2))
        yield _box((x, x + 1.0), (3.63, 3.7), (0.4, 0.95))
        yield _box((x - 0.7, x - 0.2), (5.3, 5.8), (0, 0.85))
        yield _pole(x + 1.4, 5.4, (0, 1.3), 0.04)
        yield _box((x + 1.15, x + 1.65), (5.3, 5.5), (1.3, 1.7))
        yield _pole(x - 0.3, 4.6, (0, 1.9))
    for x in (3.0, 6.0):
        yield _box((x - 0.02, x + 0.02), (3.9, 6.0), (0.3, 2.0))
    yield from _table((3.2, 5.6), (1.0, 1.7), (0.7, 0.76))
    yield _box((3.2, 5.6), (1.7, 1.76), (0, 1.1))
    for x in (3.6, 4.7):
        yield from _table((x, x + 0.45), (0.4, 0.85), (0.42, 0.47))
        yield _box((x, x + 0.45), (0.35, 0.4), (0.42, 0.95))
    yield _box((0, 0.6), (0, 2.2), (0, 0.9))
    yield _box((7.6, 9.0), (0, 0.55), (0, 2.0))
    yield _box((6.6, 6.95), (1.9, 2.25), (0, 3.0))


def _bus() -> Iterator[Triangles]:
    """A 40-foot bus: rows of double seats, a door bay, poles, wheel boxes and a driver's cab."""
    yield _room(12.0, 2.5, 2.3)
    for row in range(10):
        x = 0.25 + 0.82 * row
        for y in ((0.02, 0.92), (1.58, 2.48)):
            if row in (4, 5) and y[0] < 1:
                continue
            yield _box((x, x + 0.48), y, (0.38, 0.46))
            yield _box((x - 0.07, x), y, (0.38, 1.1))
            yield _pole(x + 0.2, sum(y) / 2, (0, 0.38), 0.04)
        if row % 2:
            yield _pole(x - 0.04, 0.95 if row % 4 == 1 else 1.55, (0, 2.3))
    for y in ((0, 0.7), (1.8, 2.5)):
        yield _box((8.7, 9.9), y, (0, 0.85))
    yield _box((10.3, 10.35), (1.5, 2.5), (0, 1.9))
    yield _box((10.55, 11.05), (1.75, 2.25), (0, 0.55))
    yield _box((10.47, 10.55), (1.75, 2.25), (0.3, 1.3))
    yield _box((11.55, 12.0), (0, 2.5), (0, 0.95))
    yield _box((11.0, 11.25), (1.1, 1.35), (0, 1.1))
    yield _pole(10.3, 0.8, (0, 2.3))


def _subway() -> Iterator[Triangles]:
    """A subway car: benches along the walls between four doors, with screens, poles and rails."""
    yield _room(18.0, 3.0, 2.4)
    for start, end in ((0.1, 1.4), (3.0, 5.9), (7.5, 10.5), (12.1, 15.0), (16.6, 17.9)):
        for seat, back in (((0.1, 0.58), (0, 0.1)), ((2.42, 2.9), (2.9, 3.0))):
            yield _box((start, end), seat, (0.36, 0.45))
            yield _box((start, end), back, (0.36, 0.95))
            for x in (start - 0.04, end):
                yield _box((x, x + 0.04), (min(seat + back), max(seat + back)), (0.2, 1.25))
        for y in (0.62, 2.38):
            yield _box((start, end), (y - 0.015, y + 0.015), (1.88, 1.91))
            yield _pole(start, y, (0, 1.88))
            yield _pole(end, y, (0, 1.88))
    for x in (2.2, 4.45, 6.7, 9.0, 11.3, 13.55, 15.8):
        yield _pole(x, 1.5, (0, 2.4))


def _terrain() -> Iterator[Triangles]:
    """Gentle hills within a wavy outline about 13 across."""
    reach, angle = np.meshgrid(np.linspace(0, 1, 25), np.linspace(0, 2 * np.pi, 97), indexing="ij")
    radius = reach * (5.6 + 0.7 * np.sin(2 * angle + 0.6) + 0.5 * np.cos(3 * angle))
    x, y = 1.15 * radius * np.cos(angle), 0.9 * radius * np.sin(angle)
    z = np.sin(0.6 * x + 0.4) * np.cos(0.7 * y) + 0.4 * np.sin(0.5 * x - 0.9 * y + 1)
    grid = np.stack([x, y, 1.5 * (z - z.min()) / np.ptp(z)], axis=-1)
    yield np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:]], axis=2).reshape(-1, 3, 3)
    yield np.stack([grid[1:-1, :-1], grid[2:, 1:], grid[1:-1, 1:]], axis=2).reshape(-1, 3, 3)


def _room(length: float, width: float, height: float) -> Triangles:
    return _box((0, length), (0, width), (0, height))[:, ::-1]


def _table(x: Span, y: Span, z: Span) -> Iterator[Triangles]:
    yield _box(x, y, z)
    for leg_x, leg_y in itertools.product((x[0] + 0.05, x[1] - 0.05), (y[0] + 0.05, y[1] - 0.05)):
        yield _pole(leg_x, leg_y, (0, z[0]), 0.025)


def _box(x: Span, y: Span, z: Span) -> Triangles:
    return _prism([(x[0], y[0]), (x[1], y[0]), (x[1], y[1]), (x[0], y[1])], z)


def _pole(x: float, y: float, z: Span, radius: float = 0.02) -> Triangles:
    return _prism([(x + radius * across, y + radius * along) for across, along in _OCTAGON], z)


def _prism(outline: Sequence[tuple[float, float]], z: Span) -> Triangles:
    """A solid over a convex, anticlockwise outline, with its faces turned outwards."""
    low, high = ([(x, y, level) for x, y in outline] for level in z)
    triangles = []
    for this in range(len(outline)):
        last = this - 1
        triangles += [(low[last], low[this], high[this]), (low[last], high[this], high[last])]
        if this >= 2:
            triangles += [(high[0], high[last], high[this]), (low[0], low[this], low[last])]
    return np.array(triangles, dtype=np.float64)
