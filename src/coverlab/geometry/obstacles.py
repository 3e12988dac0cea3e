"""Polygons and lines that block sight in the plane, prepared so that rounding decides nothing.

A polygon blocks a line of sight that enters it. It is shrunk by a hair, so sight runs along its
walls and past its corners. A line blocks a line of sight that crosses it. Its pieces are lengthened
by a hair where they meet another obstacle, and shortened at a free end.
"""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from coverlab.geometry.ties import blur
from coverlab.inputs.maps.points import EARTH_RADIUS, Points
from coverlab.inputs.maps.shapes import Shapes, single_parts
from coverlab.inputs.maps.systems import System, beside

Floats = NDArray[np.float64]

_HAIR = 1e-7  # of a usual outline's length
_ON_THE_WALL = 0.1  # metres: degrees with six decimals are that far off


@dataclass(frozen=True)
class Plane:
    """Coordinates from `centre`. With a `degree`, its length, they turn degrees into metres."""

    centre: Floats
    degree: float | None = None

    @property
    def scale(self) -> Floats:
        if self.degree is None:
            return np.ones(2)
        return self.degree * np.array([max(np.cos(np.radians(self.centre[1])), 0.01), 1])

    def of(self, coordinates: Floats) -> Floats:
        offsets = coordinates[:, :2] - self.centre
        if self.degree:
            offsets[:, 0] = beside(offsets[:, 0], 0)
        return offsets * self.scale

    def back(self, points: Floats) -> Floats:
        return points / self.scale + self.centre


@dataclass(frozen=True, eq=False)
class Obstacles:
    """All in the `plane`. `solids` are the shrunk polygons, and `walls` have rows of two ends.

    A wall does not block a line of sight that starts or ends within a `hair` of it. A point up to
    `slack` inside one of the `polygons` stands on its wall. Only `shapes` are not in the
    plane: they are as they were given.
    """

    plane: Plane
    polygons: Shapes
    solids: Shapes
    walls: Floats
    hair: float
    slack: float
    shapes: Shapes

    @classmethod
    def of(cls, shapes: Shapes, system: System | None = None) -> Self:
        corners = shapely.get_coordinates(shapes)
        on_globe = system is not None and system.geographic
        # Medians, since a stray shape at 0, 0 must not blur the others.
        plane = Plane(_median(corners), np.radians(EARTH_RADIUS) if on_globe else None)
        flat = single_parts(shapely.transform(shapes, plane.of))
        lengths = shapely.length(flat)
        rounding = blur(plane.centre) * plane.scale.max()
        hair = float(_HAIR * _median(lengths[lengths > 0]) + 100 * rounding)
        parts = single_parts(shapely.make_valid(flat, method="structure"))
        dimensions = shapely.get_dimensions(parts)
        # Joined, or sight would pass between the houses of a terrace.
        polygons = single_parts(shapely.disjoint_subset_union_all(parts[dimensions == 2]))
        solids = shapely.buffer(polygons, -hair, join_style="mitre")
        thin = shapely.is_empty(solids)
        lines = np.append(parts[dimensions == 1], single_parts(shapely.boundary(polygons[thin])))
        walls = _sealed(_sides(lines), polygons[~thin], hair)
        slack = _ON_THE_WALL / (1 if on_globe else system.metres) if system else 0.0
        return cls(plane, polygons[~thin], single_parts(solids), walls, hair, slack, shapes)

    @functools.cached_property
    def solid_tree(self) -> Any:
        return shapely.STRtree(self.solids)

    @functools.cached_property
    def edges(self) -> Floats:
        """The walls, and then the sides of the solids."""
        return np.concatenate([self.walls, _sides(shapely.get_rings(self.solids))])

    @functools.cached_property
    def edge_tree(self) -> Any:
        return shapely.STRtree(shapely.linestrings(self.edges))

    @functools.cached_property
    def _known(self) -> dict[int, tuple[Points, Floats]]:
        return {}

    def standpoints_of(self, points: Points) -> Floats:
        """`standpoints`, found once. The points are kept, so that no others get their id."""
        if id(points) not in self._known:
            self._known[id(points)] = points, self.standpoints(points.coordinates)
        return self._known[id(points)][1]

    def standpoints(self, coordinates: Floats) -> Floats:
        """The points in the plane, on a wall if they are just behind it, and NaN if buried."""
        points = self.plane.of(coordinates)
        inside = np.unique(self.solid_tree.query(shapely.points(points), "intersects")[0])
        if self.slack and len(inside):
            rings, buried = shapely.get_rings(self.polygons), shapely.points(points[inside])
            near, ring = shapely.STRtree(rings).query_nearest(buried, self.slack, all_matches=False)
            ways = shapely.shortest_line(rings[ring], buried[near])
            points[inside[near]] = shapely.get_coordinates(ways)[::2]
            inside = np.delete(inside, near)
        points[inside] = np.nan
        return points

    def lie_among(self, coordinates: Floats) -> bool:
        """Whether any obstacle reaches into the box around these points."""
        points = self.plane.of(coordinates)
        box = shapely.box(*points.min(axis=0), *points.max(axis=0))
        return bool(len(self.edge_tree.query(box)) or len(self.solid_tree.query(box)))

    def outlines(self) -> list[Floats]:
        """The polygons' rings and the walls, in the map's own coordinates."""
        rings = map(shapely.get_coordinates, shapely.get_rings(self.polygons))
        return [self.plane.back(line) for line in (*rings, *self.walls)]


def _median(values: Floats) -> Floats:
    return np.asarray(np.quantile(values, 0.5, axis=0, method="lower"))


def _sides(lines: Shapes) -> Floats:
    corners, line = shapely.get_coordinates(lines, return_index=True)
    sides = np.stack([corners[:-1], corners[1:]], axis=1)[line[:-1] == line[1:]]
    return np.asarray(sides[(sides[:, 0] != sides[:, 1]).any(axis=1)])


def _sealed(walls: Floats, polygons: Shapes, hair: float) -> Floats:
    if not len(walls):
        return walls
    # A wall that is drawn twice does not meet itself.
    backwards = (walls[:, 0] - walls[:, 1]) @ [1, np.pi] > 0
    walls = np.unique(np.where(backwards[:, None, None], walls[:, ::-1], walls), axis=0)
    tree = shapely.STRtree(np.append(shapely.linestrings(walls), polygons))
    ends = tree.query(shapely.points(walls.reshape(-1, 2)), "dwithin", hair)[0]
    meets = np.bincount(ends, minlength=2 * len(walls)).reshape(-1, 2, 1) > 1
    outward = walls - walls[:, ::-1]
    lengths = np.linalg.norm(outward, axis=2, keepdims=True)
    return np.asarray(walls + outward * np.where(meets, 4, -1) * np.minimum(hair / lengths, 0.4))
