"""An angular instance, generated or read from tables."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.coverage.families.angular.params import AngularParams
from coverlab.coverage.geometry.range_search import MAX_PAIRS, check_reach
from coverlab.coverage.geometry.tolerances import site_blur
from coverlab.inputs.maps.places import Needs, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads, read_roads, read_weights
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.problem_tables import open_tables
from coverlab.numerics.seeded import uniform
from coverlab.numerics.units import Resolution


@dataclass(frozen=True)
class Instance:
    """With `roads`, distances come from there, and points may have no coordinates."""

    sites: Points
    targets: Points
    weights: NDArray[np.float64]
    roads: Roads | None
    sectors: int
    budget: int
    per_site: int
    sure_range: float
    max_range: float
    decay: float
    earth_radius: float | None

    @functools.cached_property
    def resolution(self) -> Resolution:
        return Resolution.of(self.weights)

    @property
    def certain(self) -> bool:
        """Whether no target that a sensor sees can be missed."""
        return self.sure_range == self.max_range or self.decay == 0

    @property
    def sure_discs(self) -> bool:
        """Whether a sensor detects all that lies in range, which needs no list of the pairs."""
        return self.certain and self.sectors == 1 and self.roads is None

    @functools.cached_property
    def blur(self) -> NDArray[np.float64]:
        """How far rounding may have lengthened the distances from each site."""
        if self.roads:
            return np.zeros(len(self.sites))
        return site_blur(self.sites, self.max_range)


def build(params: AngularParams, seed: int) -> Instance:
    roads, tables = None, open_tables(params, "sites", "targets", "distances")
    unit, max_range = Unit(), params.max_range or 0.0
    if params.distances:
        network = read_roads(params, tables)
        sites, targets, weights = network.sites, network.targets, network.weights
        roads, unit = network.roads, network.unit
    elif tables:
        places = read_places(params, tables, Needs({"targets": ["weight"]}, [max_range]))
        sites, targets = places["sites"].points, places["targets"].points
        weights = places["targets"].weights(read_weights(places["targets"].table))
        unit = places["targets"].unit
    else:
        sites = Points(uniform(seed, 0, params.n_sites or 0, 2))
        targets = Points(uniform(seed, 1, params.n_targets or 0, 2))
        weights = uniform(seed, 2, len(targets))
    sectors, reach = params.sectors or 1, unit.length(max_range, "problem.max_range")
    sure = unit.length(params.sure_range or 0.0, "problem.sure_range")
    decay = params.decay * (unit.metres or 1 if isinstance(max_range, str) else 1)
    return Instance(
        sites,
        targets,
        weights,
        roads,
        sectors,
        params.sensors(len(sites)),
        min(params.per_site, sectors),
        reach if params.sure == params.range else sure,
        reach,
        decay,
        params.earth_radius,
    )


def check(params: AngularParams) -> None:
    instance = build(params, 0)
    room = len(instance.sites) * instance.per_site
    if instance.budget > room:
        key = "budget" if params.budget is not None else "budget_share"
        raise InputError(
            f"problem.{key} asks for {instance.budget} sensors, but {len(instance.sites)} sites "
            f"with {instance.per_site} each can hold only {room}. Lower it, or raise "
            "problem.per_site (a site holds one sensor per sector at most)."
        )
    if instance.roads is None:
        most = MAX_PAIRS * (20 if instance.sure_discs else 1)
        check_reach(instance.sites, instance.targets, instance.max_range, most=most)
