"""A surface instance: the scene with its sites and targets, what sees what, and the objective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.families.surface.params import Objective
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.sensor_plane import is_buried
from coverlab.inputs.maps.points import Points

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The most site-target pairs of which a table is made.
MAX_PAIRS = 200_000_000
# A dose this little short of the threshold reaches it, so that rounding decides no tie.
DOSE_SLACK = 1e-9


@dataclass(frozen=True)
class Layout:
    """`height` is the sensor plane's, or None when the sites come from a table.

    Targets without `normals` face every way. `notes` are those on the scene and its sensor plane.
    """

    scene: Scene
    height: float | None
    sites: Points
    targets: Points
    normals: Coordinates | None
    notes: Sequence[str]


@dataclass(frozen=True)
class Instance:
    """`visible` is sites × targets. `required` is how many targets `quality` must see.

    `threshold` and `required` are 0 for the objectives that have none.
    """

    layout: Layout
    visible: Mask
    occlusion: bool
    objective: Objective
    budget: int
    threshold: float = 0.0
    required: int = 0

    @property
    def reachable(self) -> Mask:
        rows = self.visible if self.occlusion else self.visible[:1]
        return np.asarray(rows.any(axis=0))

    def sight_from(self, positions: Coordinates) -> Mask:
        """Casts rays from any positions to every target."""
        rays, targets = self.layout.scene.rays, self.layout.targets.coordinates
        if rays is None or not self.occlusion:
            return np.ones((len(positions), len(targets)), dtype=bool)
        return rays.visible(positions, targets)

    def is_buried(self, position: Coordinates) -> bool:
        """Whether a sensor there would be inside a wall or a solid, and see faces from behind."""
        return self.occlusion and is_buried(self.layout.scene, position)
