"""What the baselines need for the smallest radius: the distances, the incumbent and the bound."""

from collections.abc import Iterable

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.families.surface.instance import (
    Instance,
    at_sites,
    radius_of,
    site_distances,
)

ANY_RADIUS = float(np.finfo(np.float64).max)


class Radius:
    """`upper` is the radius of `sites`, the best placement so far. No placement beats `lower`."""

    def __init__(self, instance: Instance, context: Context) -> None:
        self.instance, self.context = instance, context
        self.distances = site_distances(instance)
        self.lower = radius_of(instance, self.distances.min(axis=0))
        self.upper = np.inf
        self.sites: list[int] = []

    def offer(self, sites: Iterable[int]) -> float:
        """The radius of a placement, which is reported if it is the best so far."""
        sites = list(sites)
        radius = radius_of(self.instance, self.distances[sites].min(axis=0))
        if radius < self.upper:
            self.upper, self.sites = radius, sites
            self.context.found(radius, at_sites(sites))
        return radius

    def rule_out(self, radius: float) -> None:
        """Takes a proof that `radius` is too small: the optimum is the next distance or more."""
        self.lower = float(self.distances.min(where=self.distances > radius, initial=np.inf))
        self.context.proved(self.lower)
