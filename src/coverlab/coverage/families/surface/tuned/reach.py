"""Which sites have which targets within a radius, with no table of all distances."""

import math
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Mask, Matrix
from coverlab.coverage.families.surface.instance import Instance, at_sites, radius_of
from coverlab.coverage.geometry.neighbours import Neighbours, spatial_order


class Reach:
    """Holds the best placement too: `upper` is the radius of `best`, and none beats `lower`.

    `targets` are the reachable ones, neighbours together. On the globe, lengths here are chords.
    """

    def __init__(self, instance: Instance, context: Context) -> None:
        self.instance, self.context = instance, context
        self.sites, targets = instance.layout.sites.in_space(), instance.layout.targets.in_space()
        order = np.flatnonzero(instance.reachable)
        order = order[spatial_order(targets[order])]
        self.targets = targets[order]
        self._earth = instance.layout.sites.globe
        self._all = Neighbours(self.targets, self._earth)
        self.sight = (
            Matrix.of_masks(instance.visible.take(order, axis=1)) if instance.occlusion else None
        )
        self.budget = min(instance.budget, len(self.sites))
        self.best, self.upper = np.zeros(0, dtype=np.int64), math.inf
        self.lower = self._radius(np.arange(len(self.sites)))
        context.proved(self._length(self.lower))

    def nearest(self, sites: Columns) -> tuple[Floats, Columns]:
        """Each target's distance to the nearest of the sites in sight, and its place among them."""
        if self.sight is None:
            return self._all.nearest(self.sites[sites])
        seen = self.sight.with_columns(sites)
        return self._all.nearest(self.sites[sites], (seen.starts, seen.runs))

    def missed(self, sites: Columns, distances: Floats, radius: float) -> Columns:
        """The targets beyond the radius, given the distances from `nearest`."""
        self._all.sharpen(self.sites[sites], distances, radius)
        return np.flatnonzero(distances > radius)

    def cover(self, radius: float, rows: Mask | None = None, sites: Columns | None = None) -> Cover:
        """Of some targets and some sites, or all. Columns are labelled by their sites."""
        targets = self._all if rows is None else Neighbours(self.targets[rows], self._earth)
        labels = np.arange(len(self.sites)) if sites is None else sites
        matrix = Matrix(len(targets.points), *targets.within(self.sites[labels], radius))
        if sight := self.sight:
            sight = sight if sites is None else sight.with_columns(sites)
            matrix = matrix.common(sight if rows is None else sight.with_rows(rows))
        return replace(Cover.of(matrix, positions=self.sites), labels=labels)

    def offer(self, sites: Columns, distances: Floats | None = None) -> float:
        """The radius of a placement, which is reported if it is the best so far."""
        radius = self._radius(sites, distances)
        if radius < self.upper:
            self.upper, self.best = radius, np.unique(sites)
            self.context.found(self._length(radius), at_sites(sites))
        return radius

    def rule_out(self, radius: float) -> None:
        """Takes a proof that `radius` is too small."""
        self.lower = max(self.lower, math.nextafter(radius, math.inf))
        self.context.proved(self._length(self.lower))

    def below(self, share: float = 0.0) -> float:
        """A radius so much below the best, and in any case one that would be an improvement."""
        # A little longer, so that to rule it out closes a gap of that share despite rounding.
        radius = self._length(self.upper) * (1 - share) * (1 + 1e-14)
        if earth := self._earth:
            radius = float(earth.chord(radius)) if share else math.inf
        return min(radius, math.nextafter(self.upper, -math.inf))

    def _radius(self, sites: Columns, distances: Floats | None = None) -> float:
        distances = self.nearest(sites)[0] if distances is None else distances
        if self._earth:
            self._all.sharpen(self.sites[sites], distances, radius_of(self.instance, distances))
        return radius_of(self.instance, distances)

    def _length(self, radius: float) -> float:
        return float(self._earth.arc(radius)) if self._earth else radius
