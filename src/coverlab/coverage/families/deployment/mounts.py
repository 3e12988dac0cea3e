"""Where a sensor really stands: on the wall that its point is just behind, and on one side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.maps.points import Points

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles
    from coverlab.coverage.geometry.snapping import Side

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Mounts:
    """A *mount* is one way to stand at a site, its `owner`. Away from walls a site has just one.

    Range and direction are measured from `points`, which lie `moved` from their owners. Lines of
    sight start at `standpoints`, which are NaN inside a polygon. `sides` has None unless there is
    a choice of side. `offered` marks, for each mount, the bearings that a sensor there can have.
    """

    points: Points
    owner: Integers
    moved: Floats
    standpoints: Floats
    sides: "Sequence[Side | None]"
    offered: NDArray[np.bool_]

    @classmethod
    def plain(cls, points: Points, n_bearings: int = 1) -> Self:
        count = len(points)
        offered, nowhere = np.broadcast_to(True, (count, n_bearings)), np.zeros((count, 2))
        return cls(points, np.arange(count), np.zeros(count), nowhere, [None] * count, offered)

    @classmethod
    def of(
        cls, points: Points, bearings: Floats, obstacles: "Obstacles | None", snap_distance: float
    ) -> Self:
        """`bearings` has a row for each point or one for all. NaN stands for a view all round."""
        mounts = cls.plain(points, bearings.shape[1])
        if obstacles is None or not len(points):
            return mounts
        return mounts._outside(obstacles, snap_distance, bearings)._on_sides(obstacles)

    def __len__(self) -> int:
        return len(self.owner)

    def take(self, chosen: Integers) -> Self:
        arrays = ("owner", "moved", "standpoints", "offered")
        return replace(
            self,
            points=unnamed(self.points, chosen),
            sides=[self.sides[mount] for mount in chosen.tolist()],
            **{name: getattr(self, name)[chosen] for name in arrays},
        )

    def side(self, mount: int) -> int | None:
        """The compass bearing that names the mount's side."""
        side = self.sides[mount]
        return None if side is None else side.bearing

    def _outside(self, obstacles: "Obstacles", snap_distance: float, bearings: Floats) -> Self:
        """A point in a polygon gets a mount on each wall that one of its bearings leads to."""
        from coverlab.coverage.geometry.snapping import steps_outside

        places, precision = self.points.coordinates, precision_of(self.points)
        inside, steps = steps_outside(obstacles, places, precision, snap_distance, bearings)
        buried, ways = np.isnan(steps).any(axis=(1, 2)), np.nan_to_num(steps) @ [1, 1j]
        distinct = [np.unique(own) for own in ways]
        copies = np.ones(len(self), dtype=np.int64)
        copies[inside] = list(map(len, distinct))
        mounts = self.take(np.repeat(self.owner, copies))
        moved = np.flatnonzero(np.isin(mounts.owner, inside))
        way = np.concatenate([np.zeros(0, complex), *distinct])
        mounts.moved[moved] = np.abs(way)
        mounts.offered[moved] = np.repeat(ways, copies[inside], axis=0) == way[:, None]
        coordinates = mounts.points.coordinates
        coordinates[moved, :2] += np.column_stack([way.real, way.imag]) / obstacles.plane.scale
        mounts.standpoints[:] = obstacles.plane.of(coordinates)
        mounts.standpoints[np.isin(mounts.owner, inside[buried])] = np.nan
        return mounts

    def _on_sides(self, obstacles: "Obstacles") -> Self:
        from coverlab.coverage.geometry.snapping import sides_at

        outdoors = np.flatnonzero(~np.isnan(self.standpoints[:, 0]))
        places = unnamed(self.points, outdoors)
        found = sides_at(obstacles, places.coordinates, precision_of(places))
        on_walls = {int(outdoors[number]): sides for number, sides in found.items()}
        copies = np.ones(len(self), dtype=np.int64)
        copies[list(on_walls)] = list(map(len, on_walls.values()))
        mounts = self.take(np.repeat(np.arange(len(self)), copies))
        named, firsts = list(mounts.sides), copies.cumsum() - copies
        for mount, sides in on_walls.items():
            for copy, side in enumerate(sides, firsts[mount]):
                mounts.standpoints[copy] = side.standpoint
                named[copy] = side if len(sides) > 1 else None
        return replace(mounts, sides=named)


def unnamed(points: Points, chosen: Integers) -> Points:
    """Some of the points, without their names."""
    coordinates, precision = points.coordinates[chosen], precision_of(points)[chosen]
    return Points(
        coordinates,
        points.geographic,
        system=points.system,
        earth=points.earth,
        precision=precision,
    )


def precision_of(points: Points) -> Floats:
    """How finely its file gave each point. Points that no file gave are exact."""
    return np.zeros(len(points)) if points.precision is None else points.precision
