"""Snaps points to the walls that they are just behind or beside, and finds the sides of a wall.

A *standpoint* is where a line of sight starts or ends, in the obstacles' plane. It is NaN for a
point that is buried in a polygon. `precision` is the last decimal place of each point in its file.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from coverlab.coverage.geometry.obstacles import (
    Floats,
    Obstacles,
    boxes_around,
    nearest_on,
    sides_of,
)

Mask = NDArray[np.bool_]
Integers = NDArray[np.intp]

# In degrees: a bearing so close to a wall's direction runs along it, and walls so close are one.
_ALONG, _NARROWEST = 1.0, 5.0
_OPPOSED = -0.9  # the cosine between the two faces of a party wall is lower
# In hairs: how far a sensor stands from a thin wall, which is too little to break a tie, and from
# a seal, which lies a hair inside the polygons.
_OFF_A_LINE, _OFF_A_SEAL = 0.25, 1.25
_DIAGONAL = 2**0.5


class Side(NamedTuple):
    """The angle between two walls: `width` degrees clockwise from the bearing `start`."""

    start: float
    width: float
    standpoint: Floats

    @property
    def bearing(self) -> int:
        """That of its middle, by which an answer names it."""
        return round(self.start + self.width / 2) % 360

    def holds(self, bearing: float) -> bool:
        return bool(_ALONG < (bearing - self.start) % 360 < self.width - _ALONG)


def target_standpoints(obstacles: Obstacles, coordinates: Floats, precision: Floats) -> Floats:
    """A target that rounding has put beside a line or a corner, or inside a polygon, lies on it."""
    points, margins = obstacles.plane.of(coordinates), obstacles.rounding.margins(precision)
    point, line = _lines_at(obstacles, points, margins)
    feet = nearest_on(obstacles.lines[line], points[point])
    gaps = np.linalg.norm(feet - points[point], axis=1)
    nearest = _least(point, gaps)
    inside, steps = steps_outside(obstacles, coordinates, precision, 0, np.full((1, 1), np.nan))
    points[inside] += steps[:, 0]
    nearest = nearest[(gaps[nearest] > 2 * obstacles.hair) & ~np.isin(point[nearest], inside)]
    points[point[nearest]] = feet[nearest]
    for number, corner, _ in _at_seals(obstacles, points, margins, point):
        points[number] = corner
    return points


def steps_outside(
    obstacles: Obstacles, coordinates: Floats, precision: Floats, reach: float, bearings: Floats
) -> tuple[Integers, Floats]:
    """The points inside polygons, and for each of its bearings the step onto an outer wall.

    That is the nearest wall within reach that the bearing does not face into, or else the nearest.
    Without any, the step is NaN. `bearings` has a row for each point or one for all, and NaN for
    a sensor that sees all round.
    """
    points = obstacles.plane.of(coordinates)
    inside = np.flatnonzero(_buried(obstacles, points))
    steps = np.full((len(inside), bearings.shape[1], 2), np.nan)
    if not len(inside):
        return inside, steps
    rounded = _DIAGONAL * obstacles.rounding.margins(precision[inside])
    reaches = np.maximum(rounded, max(reach, obstacles.rounding.slack)) + obstacles.hair
    point, ways, normals = _outer_walls(obstacles, points[inside], reaches)
    lengths = np.linalg.norm(ways, axis=1)
    angles = np.radians(np.broadcast_to(bearings, (len(points), bearings.shape[1])))
    for number, own in enumerate(angles.T):
        angle = own[inside[point]]
        outward = normals[:, 0] * np.sin(angle) + normals[:, 1] * np.cos(angle)
        best = _least(point, lengths, outward < -np.sin(np.radians(_ALONG)))
        steps[point[best], number] = ways[best]
    return inside, steps


def sides_at(obstacles: Obstacles, coordinates: Floats, precision: Floats) -> dict[int, list[Side]]:
    """For each point that is on a line or at a seal, the sides on which a sensor could be."""
    points, margins = obstacles.plane.of(coordinates), obstacles.rounding.margins(precision)
    on_lines, radii = _lines_at(obstacles, points, margins)[0], np.zeros(len(points))
    radii[on_lines] = obstacles.hair
    point, seal = _seals_at(obstacles, points, 0)
    np.maximum.at(radii, point, 2 * _reaches(obstacles)[seal])
    found = {
        own: list(_sides(obstacles, points[own], radii[own] + 1.5 * _DIAGONAL * margins[own]))
        for own in np.flatnonzero(radii).tolist()
    }
    found |= {own: sides for own, _, sides in _at_seals(obstacles, points, margins, on_lines)}
    return {own: found[own] for own in sorted(found) if found[own]}


def _lines_at(obstacles: Obstacles, points: Floats, margins: Floats) -> tuple[Integers, Integers]:
    """The pairs of a point and a line that it lies on, as far as rounding lets us tell."""
    if not len(obstacles.lines):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    tree = shapely.STRtree(shapely.linestrings(obstacles.lines))
    margins = np.maximum(margins, 2 * obstacles.hair)
    near = np.unique(tree.query(shapely.points(points), "dwithin", 1.5 * margins)[0])
    point, line = tree.query(boxes_around(points[near], margins[near, None]), "intersects")
    return near[point], line


def _reaches(obstacles: Obstacles) -> Floats:
    """How far from each seal a point still lies between the shapes that it joins."""
    spans = np.linalg.norm(obstacles.seals[:, 1] - obstacles.seals[:, 0], axis=1)
    return np.asarray(spans + 4 * obstacles.hair)


def _seals_at(obstacles: Obstacles, points: Floats, margin: float) -> tuple[Integers, Integers]:
    if not len(obstacles.seals):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    known = np.flatnonzero(~np.isnan(points[:, 0]))
    seal, point = shapely.STRtree(shapely.points(points[known])).query(
        shapely.linestrings(obstacles.seals), "dwithin", _reaches(obstacles) + margin
    )
    return known[point], seal


def _at_seals(
    obstacles: Obstacles, points: Floats, margins: Floats, on_lines: Integers
) -> Iterator[tuple[int, Floats, list[Side]]]:
    """The points within their margins of a place where polygons touch, that place and its sides."""
    point, seal = _seals_at(obstacles, points, _DIAGONAL * margins.max(initial=0))
    feet, reaches = obstacles.seals[seal].mean(axis=1), _reaches(obstacles)[seal]
    gaps = np.abs(nearest_on(obstacles.seals[seal], points[point]) - points[point]).max(axis=1)
    near = np.flatnonzero((gaps <= margins[point] + 4 * obstacles.hair) & ~np.isin(point, on_lines))
    for pair in near[_least(point[near], gaps[near])].tolist():
        radius = 2 * reaches[pair] + 1.5 * _DIAGONAL * margins[point[pair]]
        if len(sides := list(_sides(obstacles, feet[pair], radius))) > 1:
            yield int(point[pair]), feet[pair], sides


def _sides(obstacles: Obstacles, point: Floats, radius: float) -> Iterator[Side]:
    """Whatever lies within the radius counts as at the point. Edges that leave it divide it."""
    near = obstacles.edge_tree.query(shapely.Point(point), "dwithin", radius)
    ends = obstacles.edges[near] - point
    is_thin, is_line = near < obstacles.n_walls, near < len(obstacles.lines)
    leaving = np.linalg.norm(ends, axis=2) > radius
    edge, end = np.nonzero(leaving & (is_line | ~is_thin)[:, None])
    bearings = np.degrees(np.arctan2(*(ends[edge, end] - ends[edge, 1 - end]).T)) % 360
    order = np.argsort(bearings)
    bearings, edge, end = bearings[order], edge[order], end[order]
    widths = np.diff(bearings, append=bearings[:1] + 360)
    solid = (~is_thin[edge] & (end == 0)) | np.roll(~is_thin[edge] & (end == 1), -1)
    clearance = obstacles.hair * (_OFF_A_LINE if is_line.any() else _OFF_A_SEAL)
    for side in np.flatnonzero(~solid & (widths >= _NARROWEST)).tolist():
        middle, half = np.radians([bearings[side] + widths[side] / 2, min(widths[side], 180) / 2])
        ahead = np.array([np.sin(middle), np.cos(middle)])
        way = _way_past(ends[is_thin], ~leaving[is_thin], ahead, radius / np.sin(half))
        standpoint = point + (way + clearance) * ahead
        if not len(obstacles.solid_tree.query(shapely.Point(standpoint), "intersects")):
            yield Side(float(bearings[side]), float(widths[side]), standpoint)


def _way_past(walls: Floats, loose: Mask, ahead: Floats, most: float) -> float:
    """How far ahead of 0, 0 the last of these walls crosses, or one of their loose ends lies."""
    along, aside = walls @ ahead, walls @ [ahead[1], -ahead[0]]
    crossing = aside[:, 0] * aside[:, 1] < 0
    (first, last), (left, right) = along[crossing].T, aside[crossing].T
    ways = np.append((first * right - last * left) / (right - left), along[loose])
    return float(ways[ways <= most].max(initial=0))


def _outer_walls(
    obstacles: Obstacles, points: Floats, reaches: Floats
) -> tuple[Integers, Floats, Floats]:
    """For each outer wall within reach of a point: the point, the step to it, and its normal."""
    boxes = boxes_around(points, reaches[:, None])
    near = np.unique(shapely.STRtree(obstacles.polygons).query(boxes)[1])
    faces = sides_of(shapely.get_rings(shapely.orient_polygons(obstacles.polygons[near])))
    point, face = shapely.STRtree(shapely.linestrings(faces)).query(boxes)
    feet = nearest_on(faces[face], points[point])
    kept = np.linalg.norm(feet - points[point], axis=1) <= reaches[point]
    point, feet, normals = point[kept], feet[kept], _normals(faces[face[kept]])
    # A step that ends at a corner may end at the next wall too, so the test is made beside it.
    middles = faces[face[kept]].mean(axis=1)
    outer = ~_buried(obstacles, feet + 0.01 * (middles - feet) + 4 * obstacles.hair * normals)
    return point[outer], (feet - points[point])[outer], normals[outer]


def _buried(obstacles: Obstacles, points: Floats) -> Mask:
    """Marks the points in a polygon, or between the two faces of a party wall."""
    buried, places = np.zeros(len(points), dtype=bool), shapely.points(points)
    buried[obstacles.solid_tree.query(places, "intersects")[0]] = True
    if not len(obstacles.seals):
        return buried
    edges, hair, gap = obstacles.edges, obstacles.hair, obstacles.rounding.gap + 4 * obstacles.hair
    point, edge = obstacles.edge_tree.query(places, "dwithin", gap)
    point, faces = point[edge >= obstacles.n_walls], edges[edge[edge >= obstacles.n_walls]]
    feet, normals = nearest_on(faces, points[point]), _normals(faces)
    facing = np.linalg.norm(faces - feet[:, None], axis=2).min(axis=1) > 2 * hair
    facing &= ((points[point] - feet) * normals).sum(axis=1) > 0
    point, feet, normals = point[facing], feet[facing], normals[facing]
    across = shapely.linestrings(np.stack([feet, feet + gap * normals], axis=1))
    pair, edge = obstacles.edge_tree.query(across, "intersects")
    point, others = point[pair], _normals(edges[edge])
    opposed = (edge >= obstacles.n_walls) & ((normals[pair] * others).sum(axis=1) < _OPPOSED)
    buried[point[opposed & (((points[point] - edges[edge, 0]) * others).sum(axis=1) > 0)]] = True
    return buried


def _normals(faces: Floats) -> Floats:
    """They point out of the polygon."""
    steps = faces[:, 1] - faces[:, 0]
    return np.asarray(steps[:, ::-1] * [1, -1] / np.linalg.norm(steps, axis=1, keepdims=True))


def _least(groups: Integers, *keys: NDArray[np.generic]) -> Integers:
    """The first entry of each group, when sorted by the last key and then by those before it."""
    order = np.lexsort((*keys, groups))
    return order[np.unique(groups[order], return_index=True)[1]]
