"""An instance, and what the methods derive from it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from coverlab.core.context import Sensor
from coverlab.coverage.families.surface.params import Objective
from coverlab.coverage.families.surface.sites_and_targets import Layout
from coverlab.coverage.geometry.geodesics import Geodesics
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.ties import scene_blur

Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A dose this little short of the threshold reaches it, so that rounding decides no tie.
DOSE_SLACK = 1e-9
_PAIRS_AT_ONCE = 10_000  # what fits in the processor's cache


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
        return self.occlusion and self.layout.scene.is_buried(position)


def site_distances(instance: Instance) -> Matrix:
    """From each site to each target, and infinite where it does not see it."""
    return distances(instance.layout, instance.layout.sites.in_space(), instance.visible)


def site_doses(instance: Instance) -> Matrix:
    """What each site gives each target, as a share of the threshold and at most 1."""
    return doses(instance, instance.layout.sites.coordinates, instance.visible)


def distances(layout: Layout, positions: Coordinates, visible: Mask) -> Matrix:
    targets = layout.targets.in_space()
    lengths = cdist(positions, targets)
    if earth := layout.sites.globe:
        start, end = np.arange(len(positions))[:, None], np.arange(len(targets))
        rows = 1 + _PAIRS_AT_ONCE // len(targets)
        for first in range(0, len(positions), rows):
            part = slice(first, first + rows)
            block = Geodesics(earth, positions, targets, start[part], end, lengths[part])
            lengths[part] = block.lengths()
    np.putmask(lengths, ~visible, np.inf)
    return lengths


def doses(instance: Instance, positions: Coordinates, visible: Mask) -> Matrix:
    targets, normals = instance.layout.targets.coordinates, instance.layout.normals
    shares, diagonal = cdist(positions, targets), instance.layout.scene.diagonal
    with np.errstate(divide="ignore", invalid="ignore"):
        for position, row, seen in zip(positions, shares, visible, strict=True):
            off = scene_blur(position, diagonal)  # a tie with the threshold reaches it
            facing = row if normals is None else np.einsum("ta,ta->t", position - targets, normals)
            facing, near = (facing + off) * (facing > off), np.maximum(row - off, 0)
            dose = facing / (near * near * near * instance.threshold * (1 - DOSE_SLACK))
            row[:] = np.fmin(dose, 1) * seen  # fmin takes the 0/0 at a sensor's own place for 1
    return shares


def radius_of(instance: Instance, nearest: Matrix) -> float:
    """The radius that holds the required targets, given each one's distance to a sensor."""
    return float(np.partition(nearest, instance.required - 1)[instance.required - 1])


def at_sites(sites: Iterable[int]) -> list[Sensor]:
    return [Sensor(site=site) for site in sorted(set(map(int, sites)))]
