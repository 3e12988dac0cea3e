"""Lines of sight through triangles, cast by Embree if it can be imported, and else by `Bvh`."""

import functools
import math
from collections.abc import Sequence
from importlib import metadata
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.geometry.sampling import Coordinates, Indices, lengths
from coverlab.coverage.geometry.tolerances import scene_blur
from coverlab.inputs.meshes.polygons import Triangles

Singles = NDArray[np.float32]

# A line of sight stops this share of the scene's diagonal short of both ends, so that the
# surfaces which hold the sensor and the target do not block it.
CLEARANCE = 1e-5


class Caster(Protocol):
    """Finds where rays meet triangles. Origins and unit directions have one row for each ray."""

    def __init__(self, triangles: Singles) -> None: ...

    def blocked(self, origins: Singles, directions: Singles, reaches: Singles) -> NDArray[np.bool_]:
        """Marks the rays that meet a face within their reach."""

    def first_hits(
        self, origins: Singles, directions: Singles
    ) -> tuple[NDArray[np.int32], Singles]:
        """The face that each ray meets first, or -1, and the distance to it."""


class Embree:
    """The usual `Caster`, from Intel."""

    def __init__(self, triangles: Singles) -> None:
        from embreex.mesh_construction import TriangleMesh
        from embreex.rtcore_scene import EmbreeScene

        self._scene = EmbreeScene(robust=True)
        TriangleMesh(self._scene, triangles)

    def blocked(self, origins: Singles, directions: Singles, reaches: Singles) -> NDArray[np.bool_]:
        return self._scene.run(origins, directions, dists=reaches, query="OCCLUDED") != -1

    def first_hits(
        self, origins: Singles, directions: Singles
    ) -> tuple[NDArray[np.int32], Singles]:
        hits = self._scene.run(origins, directions, output=True)
        return hits["primID"], hits["tfar"]


class Rays:
    """A caster takes float32, so it gets the scene centred and scaled to a diagonal of 1."""

    def __init__(self, triangles: Triangles, caster: type[Caster] | None = None) -> None:
        low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
        self._centre = (low + high) / 2
        # Far from the origin, offsets are rounded back to the decimals that they were written in,
        # or else the scene's place would decide whether a ray that grazes an edge is blocked.
        off = scene_blur(self._centre, float(lengths(high - low)))
        self._decimals = -math.ceil(math.log10(4 * off)) if off else None
        self._diagonal = float(lengths(self._cleaned(high - low)))
        self._caster = (caster or default_caster())(self._local(triangles))

    def visible(self, sensors: Coordinates, targets: Coordinates) -> NDArray[np.bool_]:
        """For each sensor and target, whether the segment between them meets no face."""
        seen = np.empty((len(sensors), len(targets)), dtype=bool)
        ends = np.ascontiguousarray(self._local(targets).T)
        for row, sensor in enumerate(self._local(sensors)[:, :, None]):
            directions = ends - sensor
            distances = np.maximum(lengths(directions.T), CLEARANCE)
            directions /= distances
            origins = sensor + CLEARANCE * directions
            spans = np.maximum(distances - 2 * CLEARANCE, 0)
            seen[row] = ~self._caster.blocked(origins.T, directions.T, spans)
        return seen

    def first_hits(
        self, origins: Coordinates, direction: Coordinates
    ) -> tuple[Indices, NDArray[np.float64]]:
        """The face that each ray meets first and how far away; -1 and infinity for none."""
        directions = np.tile(direction / lengths(direction), (len(origins), 1)).astype(np.float32)
        faces, distances = self._caster.first_hits(self._local(origins), directions)
        scaled = distances.astype(float) * self._diagonal
        return faces.astype(np.intp), np.where(faces >= 0, scaled, np.inf)

    def touch(self, points: Coordinates, axes: Sequence[int]) -> NDArray[np.bool_]:
        """Marks the points that lie in a face which crosses one of the two axes.

        In a corner a probe through the point runs along one wall and only grazes the other, so
        each has a parallel on either side.
        """
        reach = 2 * CLEARANCE * self._diagonal
        steps, touching = np.eye(3)[list(axes)], np.zeros(len(points), dtype=bool)
        for along, across in (steps, steps[::-1]):
            origins = points + reach * (np.outer([0, -0.5, 0.5], across)[:, None] - along)
            gaps = self.first_hits(origins.reshape(-1, 3), along)[1]
            touching |= (gaps.reshape(3, -1) < 2 * reach).any(axis=0)
        return touching

    def _local(self, points: Coordinates) -> NDArray[np.float32]:
        offsets = self._cleaned(points - self._centre)
        return np.ascontiguousarray(offsets / self._diagonal, dtype=np.float32)

    def _cleaned(self, offsets: Coordinates) -> Coordinates:
        return offsets if self._decimals is None else offsets.round(self._decimals)


def default_caster() -> type[Caster]:
    if has_embree():
        return Embree
    from coverlab.coverage.geometry.bvh import Bvh  # it loads Numba

    return Bvh


def libraries() -> dict[str, str]:
    """A record names its caster, since the two can differ on a ray that grazes an edge."""
    return {"ray_caster": f"embreex {metadata.version('embreex')}" if has_embree() else "built-in"}


@functools.cache
def has_embree() -> bool:
    """embreex has no wheel for Linux on arm64, and an installed one may lack a system library."""
    try:
        from embreex import mesh_construction, rtcore_scene  # noqa: F401
    except ImportError:
        return False
    return True
