"""What every angular method starts from: the sparse matrix of detection probabilities."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.core.context import Context
from coverlab.core.placement import Placement, Sensor
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.geometry.range_search import Reach, find_reach
from coverlab.coverage.geometry.tolerances import widened

Columns = NDArray[np.int64]


@dataclass(frozen=True)
class Coverage:
    """`detect[i, j]` is the chance that option j detects target i."""

    instance: Instance
    detect: sparse.csr_array

    @property
    def sites(self) -> NDArray[np.int64]:
        """Each option's site."""
        return np.arange(self.detect.shape[1]) // self.instance.sectors

    @functools.cached_property
    def sure(self) -> bool:
        """Whether no option ever misses a target in its reach."""
        return bool((self.detect.data == 1).all())

    @functools.cached_property
    def step(self) -> float:
        """A number that divides every objective, or 0."""
        return self.instance.resolution.step if self.sure else 0.0

    def closed(self, context: Context) -> bool:
        return context.closed(tolerance(self.instance, context.objective or 0.0))

    def prove(self, context: Context, bound: float) -> None:
        """Tells the context of a lower bound, rounded up to an objective that can occur."""
        bound = max(bound, 0.0)
        context.proved(math.ceil(bound / self.step) * self.step if self.step else bound)

    def report(self, context: Context, chosen: Columns) -> bool:
        """Tells the context of a choice of options. True if it is the best so far."""
        part, miss = self.detect[:, chosen].tocoo(), np.ones(self.detect.shape[0])
        np.multiply.at(miss, part.row, 1 - part.data)
        objective = float(self.instance.weights @ miss)
        if context.objective is not None and objective >= context.objective:
            return False
        return context.found(objective, placement_of(self.instance, chosen))


def tolerance(instance: Instance, objective: float) -> float:
    """The gap that a search may leave, within what the evaluator asks of a proof."""
    return 0.95 * instance.resolution.tolerance(objective, 2e-10 * float(instance.weights.sum()))


def placement_of(instance: Instance, chosen: Columns) -> Placement:
    """The chosen options, and then any free ones until the budget is spent."""
    sectors, options = instance.sectors, chosen.tolist()
    taken, load = set(options), np.bincount(chosen // sectors, minlength=len(instance.sites))
    for option in range(len(load) * sectors):
        if len(options) >= instance.budget:
            break
        if option not in taken and load[option // sectors] < instance.per_site:
            load[option // sectors] += 1
            options.append(option)
    return [Sensor(site=option // sectors, sector=option % sectors) for option in options]


def find_coverage(instance: Instance) -> Coverage:
    reach = _reach(instance)
    chance = np.exp(-instance.decay * np.maximum(reach.distance - instance.sure_range, 0))
    blur = instance.blur[reach.option // instance.sectors]
    chance[reach.distance <= widened(instance.sure_range, blur)] = 1.0
    shape = (len(instance.targets), len(instance.sites) * instance.sectors)
    detect = sparse.csr_array((chance, (reach.target, reach.option)), shape=shape)
    detect.eliminate_zeros()
    return Coverage(instance, detect)


def _reach(instance: Instance) -> Reach:
    if roads := instance.roads:
        near = roads.distance <= widened(instance.max_range, 0.0)
        return Reach(roads.target[near], roads.site[near], roads.distance[near])
    return find_reach(instance.sites, instance.targets, instance.sectors, instance.max_range)
