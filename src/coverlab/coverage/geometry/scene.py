"""The scene with its way up and its sensor plane, and the sites on that plane."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.rays import CLEARANCE, Rays
from coverlab.coverage.geometry.sampling import Coordinates, area_vectors, lengths
from coverlab.inputs.meshes.polygons import Triangles

_PROBES = 400
_BEARINGS = 32
_ENCLOSED = 0.85
_MOST_WALLS = 5000
_MOST_GRID_POINTS_PER_SITE = 50


@dataclass(frozen=True)
class Scene:
    """A box from `low` to `high`, and the faces in it if there are any. `up` is an axis."""

    low: Coordinates
    high: Coordinates
    up: int
    triangles: Triangles | None = None
    rays: Rays | None = None

    @property
    def level_axes(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.up]

    @property
    def map_axes(self) -> tuple[int, int]:
        """The axes that run across and up a map on which the scene is not mirrored."""
        return (2, 0) if self.up == 1 else (0, 1)

    @property
    def diagonal(self) -> float:
        return float(lengths(self.high - self.low))

    def is_upright(self, normals: Coordinates) -> NDArray[np.bool_]:
        return np.asarray(np.abs(normals[:, self.up]) < 0.05 * lengths(normals))

    def walls(self) -> list[Coordinates]:
        """From above, an upright face is a line. The largest ones make a floor plan."""
        if self.triangles is None:
            return []
        vectors = area_vectors(self.triangles)
        areas, upright = lengths(vectors), np.flatnonzero(self.is_upright(vectors))
        largest = upright[np.argsort(-areas[upright], kind="stable")[:_MOST_WALLS]]
        return list(self.triangles[largest][:, :, self.map_axes])

    def default_height(self) -> float:
        return float(self.high[self.up] - (self.high - self.low)[self.up] / 10)

    def check_height(self, height: float) -> None:
        """Refuses a plane under the scene, over its roof, or far above an open one."""
        if self.rays is None:
            return
        bottom, top = self.low[self.up], self.high[self.up]
        if height <= bottom:
            place = "is not above the bottom of"
        elif height > top + self.diagonal:
            place = "is far above"
        elif height > top + CLEARANCE * self.diagonal and self._has_roof(self.rays):
            place = "is above the roof of"
        else:
            return
        raise InputError(
            f"The sensor plane at problem.height={height:g} is outside the scene: it {place} "
            f"a scene that spans {'xyz'[self.up]} = {bottom:g} to {top:g}. "
            "Give a height in the scene's own unit, and check problem.up."
        )

    def sites(self, height: float, count: int) -> Coordinates:
        """Exactly `count` usable points of the coarsest even grid that has this many."""
        probes, needs_floor = self._probes(height)
        widest_solid = self._widest_solid(probes)
        size = count
        while size <= _MOST_GRID_POINTS_PER_SITE * max(count, _PROBES):
            grid = self.grid(height, size)
            usable = grid[self._over_something(grid)] if needs_floor else grid
            backs, sections = self._look_around(usable)
            in_solid = (backs >= _ENCLOSED) & (sections < widest_solid)
            usable = usable[~(in_solid | self._in_wall(usable))]
            if len(usable) >= count:
                return usable[(2 * np.arange(count) + 1) * len(usable) // (2 * count)]
            size = max(len(grid) + 1, min(2 * size, len(grid) * count // max(len(usable), 1)))
        raise InputError(
            f"The sensor plane at problem.height={height:g} lies almost entirely inside solids. "
            "Give another height, and check problem.up."
        )

    def grid(self, height: float, count: int) -> Coordinates:
        """The centres of at least `count` nearly square cells that tile the footprint."""
        first, second = self.level_axes
        length, width = (self.high - self.low)[self.level_axes]
        rows = count if length == 0 else round(math.sqrt(count * width / length))
        rows = min(max(rows, 1), count)
        columns = math.ceil(count / rows)
        column, row = np.divmod(np.arange(columns * rows), rows)
        points = np.full((columns * rows, 3), float(height))
        points[:, first] = self.low[first] + length * (column + 0.5) / columns
        points[:, second] = self.low[second] + width * (row + 0.5) / rows
        return points

    def is_buried(self, point: Coordinates) -> bool:
        """Whether the point is in a wall or a solid, by the rules that keep sites out of them."""
        if self._in_wall(point[None])[0]:
            return True
        (backs,), (section,) = self._look_around(point[None])
        return bool(
            backs >= _ENCLOSED and section < self._widest_solid(self._probes(point[self.up])[0])
        )

    def _probes(self, height: float) -> tuple[Coordinates, bool]:
        """Points that stand for the plane, and whether it has enough floor to keep them over it."""
        probes = self.grid(height, _PROBES)
        floored = self._over_something(probes)
        return (probes[floored], True) if floored.mean() >= 0.1 else (probes, False)

    def _in_wall(self, points: Coordinates) -> NDArray[np.bool_]:
        """Marks the points in an upright face, from where lines of sight leave on both sides."""
        if self.rays is None or not len(points):
            return np.zeros(len(points), dtype=bool)
        return self.rays.touch(points, self.level_axes)

    def _widest_solid(self, probes: Coordinates) -> float:
        """The cross-section up to which a point amid the backs of faces is inside a solid.

        Every point of a room that was saved as a solid is amid backs too. So when few points face
        fronts, only narrow spaces, such as pillars, count.
        """
        backs, sections = self._look_around(probes)
        return np.inf if np.mean(backs <= 0.25) >= 0.2 else 0.1 * sections.max()

    def _look_around(self, points: Coordinates) -> tuple[Coordinates, Coordinates]:
        """The share of level rays that meet the back of a face, and their summed square length."""
        backs, sections = np.zeros(len(points)), np.zeros(len(points))
        if self.rays is None or self.triangles is None or not len(points):
            return backs, sections
        for angle in (np.arange(_BEARINGS) + 0.3) * (2 * np.pi / _BEARINGS):
            direction = np.zeros(3)
            direction[self.level_axes] = np.cos(angle), np.sin(angle)
            faces, distances = self.rays.first_hits(points, direction)
            backs += (faces >= 0) & (area_vectors(self.triangles[faces]) @ direction > 0)
            sections += np.minimum(distances, self.diagonal) ** 2
        return backs / _BEARINGS, sections

    def _over_something(self, points: Coordinates) -> NDArray[np.bool_]:
        if self.rays is None:
            return np.ones(len(points), dtype=bool)
        return self.rays.first_hits(points, -np.eye(3)[self.up])[0] >= 0

    def _has_roof(self, rays: Rays) -> bool:
        """Whether nearly all that is seen from above lies in the top tenth, over something else."""
        if (self.high - self.low)[self.up] < 100 * CLEARANCE * self.diagonal:
            return False
        down = -np.eye(3)[self.up]
        above = self.grid(self.high[self.up] + 0.01 * self.diagonal, _PROBES)
        faces, distances = rays.first_hits(above, down)
        high = above[:, self.up] - distances > self.default_height()
        roofed = high & self._over_something(self.grid(self.default_height(), _PROBES))
        return bool(roofed.sum() > 0.8 * np.sum(faces >= 0))
