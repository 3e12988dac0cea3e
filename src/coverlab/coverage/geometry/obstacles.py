"""Polygons and lines that block sight in the plane, prepared so that rounding decides nothing.

A polygon blocks a line of sight that enters it. It is shrunk by a hair, so sight runs along its
walls and past its corners. A line blocks a line of sight that crosses it, and is shortened by a
hair at a free end. Where two shapes touch, or miss each other by rounding, a *seal* joins them.
"""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coverlab.coverage.geometry.tolerances import blur
from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.maps.shapes import Shapes, single_parts
from coverlab.inputs.maps.systems import System, beside

Floats = NDArray[np.float64]

_HAIR = 1e-7  # of a usual outline's length
# In hairs: how far walls overlap at a joint, and how near a thin wall an eye or a target must be
# for it not to block. An eye stands on one side, but a target is seen from both.
_OVERLAP, EYE_ON_WALL, TARGET_ON_WALL = 1e-2, 1e-3, 3.3
# Bounds on rounding, in metres. A GIS writes many digits for what was surveyed in centimetres, and
# the coarsest is that of degrees with six decimals.
_FINEST, _COARSEST = 0.0099, 0.112
# The same where the unit is unknown, as shares of a usual side's length.
_FINEST_SHARE, _COARSEST_SHARE = 1e-5, 1 / 300
_ON_THE_WALL = 0.1  # metres
_ATTEMPTS = 8


@dataclass(frozen=True)
class Plane:
    """Coordinates from `centre`. On the globe they turn degrees into metres."""

    centre: Floats
    on_globe: bool = False

    @functools.cached_property
    def scale(self) -> Floats:
        if not self.on_globe:
            return np.ones(2)
        return np.array(ELLIPSOID.degree_lengths(np.clip(self.centre[1], -89.5, 89.5)))

    def of(self, coordinates: Floats) -> Floats:
        offsets = coordinates[:, :2] - self.centre
        if self.on_globe:
            offsets[:, 0] = beside(offsets[:, 0], 0)
        return offsets * self.scale

    def back(self, points: Floats) -> Floats:
        return points / self.scale + self.centre


@dataclass(frozen=True)
class Rounding:
    """How far a file's decimals may have moved a point, in the obstacles' plane.

    A last decimal above `coarsest` is not rounding: such coordinates were chosen to be round.
    `outlines` is the obstacles' own last decimal. A point up to `slack` inside a polygon stands on
    its wall, and shapes that are closer than `gap` touch.
    """

    finest: float
    coarsest: float
    outlines: float
    slack: float

    @classmethod
    def of(cls, digit: float, side: float, system: System | None) -> Self:
        metre = system and 1 / system.metres
        if metre:
            finest, coarsest = _FINEST * metre, _COARSEST * metre
        else:
            finest, coarsest = _FINEST_SHARE * side, _COARSEST_SHARE * side
        outlines = float(digit) if digit <= coarsest else 0.0
        return cls(finest, coarsest, outlines, _ON_THE_WALL * (metre or 0))

    @property
    def unnoticed(self) -> float:
        """The longest move that rounding explains."""
        return max(self.slack, self.outlines, self.finest)

    @property
    def gap(self) -> float:
        """Both shapes were rounded, along both axes."""
        return 1.5 * self.unnoticed

    def margins(self, precision: Floats) -> Floats:
        """How far each point may be from a wall that it was put on, along each axis."""
        digits = np.maximum(np.where(precision <= self.coarsest, precision, 0), self.outlines)
        # A whole digit from a wall along an axis is no accident.
        return np.maximum(0.99 * digits, self.finest)


@dataclass(frozen=True, eq=False)
class Obstacles:
    """All in the `plane`. `solids` are the shrunk polygons, which lie to the left of their sides.

    `lines` and `seals` have rows of two ends. Only `shapes` are not in the plane: they are as they
    were given.
    """

    plane: Plane
    polygons: Shapes
    solids: Shapes
    lines: Floats
    seals: Floats
    hair: float
    rounding: Rounding
    shapes: Shapes

    @classmethod
    def of(cls, shapes: Shapes, system: System | None = None, precision: float = 0.0) -> Self:
        # Medians, since a stray shape at 0, 0 must not blur the others.
        centre = _median(shapely.get_coordinates(shapes))
        plane = Plane(centre, system is not None and system.geographic)
        flat = single_parts(shapely.transform(shapes, plane.of))
        flat = flat[shapely.length(flat) > 0]
        hair = float(_HAIR * _median(shapely.length(flat)) + 100 * blur(centre) * plane.scale.max())
        usual_side = _median(shapely.length(flat) / (shapely.get_num_coordinates(flat) - 1))
        rounding = Rounding.of(precision, float(usual_side), system)

        parts = single_parts(shapely.make_valid(flat, method="structure"))
        dimensions = shapely.get_dimensions(parts)
        polygons = single_parts(shapely.disjoint_subset_union_all(parts[dimensions == 2]))
        solids = _shrunk(polygons, hair)
        thin = shapely.is_empty(solids)
        solids = shapely.orient_polygons(single_parts(solids))
        lines = np.append(parts[dimensions == 1], single_parts(shapely.boundary(polygons[thin])))
        lines = _distinct(sides_of(lines))
        edges = np.concatenate([lines, sides_of(shapely.get_rings(solids))])
        seals = _seals(edges, rounding.gap + 4 * hair, hair)
        lines = _lengthened(lines, np.where(_meeting(lines, seals, hair), _OVERLAP, -1) * hair)
        seals = _lengthened(seals, _OVERLAP * hair)
        return cls(plane, polygons[~thin], solids, lines, seals, hair, rounding, shapes)

    @property
    def n_walls(self) -> int:
        """The edges that are thin walls come first."""
        return len(self.lines) + len(self.seals)

    @functools.cached_property
    def solid_tree(self) -> Any:
        return shapely.STRtree(self.solids)

    @functools.cached_property
    def edges(self) -> Floats:
        """The lines, the seals, and then the sides of the solids."""
        return np.concatenate([self.lines, self.seals, sides_of(shapely.get_rings(self.solids))])

    @functools.cached_property
    def edge_tree(self) -> Any:
        return shapely.STRtree(shapely.linestrings(self.edges))

    def lie_among(self, coordinates: Floats) -> bool:
        """Whether any obstacle reaches into the box around these points."""
        points = self.plane.of(coordinates)
        box = shapely.box(*points.min(axis=0), *points.max(axis=0))
        return bool(len(self.edge_tree.query(box)) or len(self.solid_tree.query(box)))

    def outlines(self) -> list[Floats]:
        """The polygons' rings and the lines, in the map's own coordinates."""
        rings = map(shapely.get_coordinates, shapely.get_rings(self.polygons))
        return [self.plane.back(line) for line in (*rings, *self.lines)]


def sides_of(lines: Shapes) -> Floats:
    corners, line = shapely.get_coordinates(lines, return_index=True)
    sides = np.stack([corners[:-1], corners[1:]], axis=1)[line[:-1] == line[1:]]
    return np.asarray(sides[(sides[:, 0] != sides[:, 1]).any(axis=1)])


def nearest_on(sides: Floats, points: Floats) -> Floats:
    """The point of each side that is nearest to the point in the same row."""
    starts, steps = sides[:, 0], sides[:, 1] - sides[:, 0]
    shares = (((points - starts) * steps).sum(axis=1) / (steps * steps).sum(axis=1))[:, None]
    return np.where(shares >= 1, sides[:, 1], starts + np.maximum(shares, 0) * steps)


def boxes_around(points: Floats, margins: Floats | float) -> Shapes:
    return np.asarray(shapely.box(*(points - margins).T, *(points + margins).T))


def _median(values: Floats) -> Floats:
    return np.asarray(np.quantile(values, 0.5, axis=0, method="lower"))


def _shrunk(polygons: Shapes, hair: float) -> Shapes:
    """At a very thin neck GEOS may drop all that lies beyond it, but not at every distance."""
    solids, wrong = polygons.copy(), np.arange(len(polygons))
    least = shapely.area(polygons) - 3 * hair * shapely.length(polygons)
    for distance in np.linspace(hair, 1.1 * hair, _ATTEMPTS):
        solids[wrong] = shapely.buffer(polygons[wrong], -distance, join_style="mitre")
        wrong = wrong[shapely.area(solids[wrong]) < least[wrong]]
    solids[wrong] = shapely.buffer(polygons[wrong], -hair)
    return solids


def _distinct(walls: Floats) -> Floats:
    """A wall that is drawn twice does not meet itself."""
    backwards = (walls[:, 0] - walls[:, 1]) @ [1, np.pi] > 0
    return np.unique(np.where(backwards[:, None, None], walls[:, ::-1], walls), axis=0)


def _seals(edges: Floats, gap: float, hair: float) -> Floats:
    """From each corner to the edges within the gap, unless short edges already lead there."""
    places, ends = np.unique(edges.reshape(-1, 2) @ [1, 1j], return_inverse=True)
    corners, ends = np.column_stack([places.real, places.imag]), ends.reshape(-1, 2)
    short = ends[np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1) <= gap]
    links = sparse.coo_array((np.ones(len(short)), tuple(short.T)), (len(corners), len(corners)))
    cluster = connected_components(links, directed=False)[1]
    corner, edge = shapely.STRtree(shapely.linestrings(edges)).query(boxes_around(corners, gap))
    apart = (cluster[ends[edge]] != cluster[corner, None]).all(axis=1)
    starts = corners[corner[apart]]
    seals = np.stack([starts, nearest_on(edges[edge[apart]], starts)], axis=1)
    lengths = np.linalg.norm(seals[:, 1] - seals[:, 0], axis=1)
    return _distinct(seals[(lengths > _OVERLAP**2 * hair) & (lengths <= gap)])


def _meeting(lines: Floats, seals: Floats, hair: float) -> NDArray[np.bool_]:
    """For both ends of each line, whether it meets another line or a seal."""
    tree = shapely.STRtree(shapely.linestrings(np.concatenate([lines, seals])))
    ends = tree.query(shapely.points(lines.reshape(-1, 2)), "dwithin", hair)[0]
    return np.bincount(ends, minlength=2 * len(lines)).reshape(-1, 2, 1) > 1


def _lengthened(walls: Floats, by: Floats | float) -> Floats:
    outward = walls - walls[:, ::-1]
    lengths = np.linalg.norm(outward, axis=2, keepdims=True)
    return np.asarray(walls + outward * np.maximum(by / lengths, -0.4))
