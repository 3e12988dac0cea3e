"""The objectives as methods compute them: distances, doses and the radius of a placement.

The evaluator has formulas of its own.
"""

from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import cdist

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Sensor
from coverlab.coverage.families.surface.instance import DOSE_SLACK, Floats, Instance, Layout, Mask
from coverlab.coverage.geometry.geodesics import Geodesics
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.tolerances import scene_blur

ANY_RADIUS = float(np.finfo(np.float64).max)
_PAIRS_AT_ONCE = 10_000  # what fits in the processor's cache


def site_distances(instance: Instance) -> Floats:
    """From each site to each target, and infinite where it does not see it."""
    return distances(instance.layout, instance.layout.sites.in_space(), instance.visible)


def site_doses(instance: Instance) -> Floats:
    """What each site gives each target, as a share of the threshold and at most 1."""
    return doses(instance, instance.layout.sites.coordinates, instance.visible)


def distances(layout: Layout, positions: Coordinates, visible: Mask) -> Floats:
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


def doses(instance: Instance, positions: Coordinates, visible: Mask) -> Floats:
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


def radius_of(instance: Instance, nearest: Floats) -> float:
    """The radius that holds the required targets, given each one's distance to a sensor."""
    return float(np.partition(nearest, instance.required - 1)[instance.required - 1])


def at_sites(sites: Iterable[int]) -> list[Sensor]:
    return [Sensor(site=site) for site in sorted(set(map(int, sites)))]


class RadiusBounds:
    """For a search over the table of `distances`. The least radius is from `lower` to `upper`."""

    def __init__(self, instance: Instance, context: Context) -> None:
        self._instance, self._context = instance, context
        self.distances = site_distances(instance)
        self.lower = radius_of(instance, self.distances.min(axis=0))
        self.upper = np.inf

    def offer(self, sites: Iterable[int]) -> float:
        """The radius of a placement, which is reported if it is the best so far."""
        sites = list(sites)
        radius = radius_of(self._instance, self.distances[sites].min(axis=0))
        if radius < self.upper:
            self.upper = radius
            self._context.found(radius, at_sites(sites))
        return radius

    def rule_out(self, radius: float) -> None:
        """Takes a proof that `radius` is too small: the optimum is the next distance or more."""
        self.lower = float(self.distances.min(where=self.distances > radius, initial=np.inf))
        self._context.proved(self.lower)


def share_out_of_reach(instance: Instance, seen: int | None = None) -> Outcome:
    """The proof that the budget cannot see the required targets, at any radius."""
    return Outcome(stop="infeasible", reason=_shortfall(instance, "cannot see", seen))


def share_not_reached(instance: Instance, seen: int) -> Outcome:
    """A heuristic's failure to see them, which proves nothing."""
    return Outcome(reason=_shortfall(instance, "placed by this heuristic do not see", seen))


def _shortfall(instance: Instance, verb: str, seen: int | None) -> str:
    best = "" if seen is None else f"; the best placement found sees {seen:,}"
    return (
        f"With problem.budget={instance.budget}, the sensors {verb} the {instance.required:,} "
        f"targets that problem.coverage_share asks for, out of {instance.reachable.sum():,} "
        f"reachable{best}. Lower the share, raise the budget, or set problem.share_of=best_k."
    )
