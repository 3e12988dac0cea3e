"""The usual ray caster, Intel's Embree. Importing this fails where embreex is not installed."""

import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene
from numpy.typing import NDArray

from coverlab.coverage.geometry.casters import Singles


class Embree:
    """A `Caster`."""

    def __init__(self, triangles: Singles) -> None:
        self._scene = EmbreeScene(robust=True)
        TriangleMesh(self._scene, triangles)

    def blocked(self, origins: Singles, directions: Singles, reaches: Singles) -> NDArray[np.bool_]:
        return self._scene.run(origins, directions, dists=reaches, query="OCCLUDED") != -1

    def first_hits(
        self, origins: Singles, directions: Singles
    ) -> tuple[NDArray[np.int32], Singles]:
        hits = self._scene.run(origins, directions, output=True)
        return hits["primID"], hits["tfar"]
