"""What every angular method starts from: the sparse matrix of detection probabilities."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.context import Context, Placement, Sensor
from coverlab.geometry.sectors import Reach, find_reach
from coverlab.geometry.ties import widened
from coverlab.problems.angular.instance import Instance

Columns = NDArray[np.int64]


@dataclass(frozen=True)
class Coverage:
    """`detect[i, j]` is the chance that option `options[j]` detects target i.

    `offset` is the weight missed whatever is chosen, by targets that have no row.
    """

    instance: Instance
    detect: sparse.csr_array
    weights: NDArray[np.float64]
    options: NDArray[np.int64]
    offset: float = 0.0

    @property
    def sites(self) -> NDArray[np.int64]:
        """Each column's site."""
        return self.options // self.instance.sectors

    @functools.cached_property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The matrix for compiled loops: starts, indices and values by row, then by column."""
        return tuple(
            part
            for matrix in (self.detect, self.detect.tocsc())
            for part in (
                matrix.indptr.astype(np.int64),
                matrix.indices.astype(np.int64),
                matrix.data,
            )
        )

    @functools.cached_property
    def sure(self) -> bool:
        """Whether no option ever misses a target in its reach."""
        return bool((self.detect.data == 1).all())

    @functools.cached_property
    def step(self) -> float:
        """A number that divides every objective, or 0."""
        return self.instance.resolution.step if self.sure else 0.0

    @functools.cached_property
    def rounding(self) -> float:
        """The most that rounding changes a sum over prices on the targets."""
        return 1e-13 * float(self.weights.sum()) + 1e-15 * self.offset

    def tolerance(self, context: Context) -> float:
        """The gap that a search may leave, well within what the evaluator asks of a proof."""
        usual = 2e-10 * float(self.instance.weights.sum())
        return self.instance.resolution.tolerance(context.objective or 0.0, usual) / 2

    def closed(self, context: Context) -> bool:
        return context.closed(self.tolerance(context))

    def prove(self, context: Context, bound: float) -> None:
        """Tells the context of a lower bound, rounded up to an objective that can occur."""
        bound = max(bound, self.offset)
        context.proved(math.ceil(bound / self.step) * self.step if self.step else bound)

    def miss(self, chosen: Columns) -> NDArray[np.float64]:
        """Each target's chance of being missed by the chosen columns."""
        part = self.detect[:, chosen].tocoo()
        miss = np.ones(len(self.weights))
        np.multiply.at(miss, part.row, 1 - part.data)
        return miss

    def report(self, context: Context, chosen: Columns) -> bool:
        """Tells the context of a choice of columns. True if it is the best so far."""
        objective = self.offset + float(self.weights @ self.miss(chosen))
        if context.objective is not None and objective >= context.objective:
            return False
        return context.found(objective, self.placement(chosen))

    def placement(self, chosen: Columns) -> Placement:
        """The chosen options, and then any free ones until the budget is spent."""
        sectors, budget = self.instance.sectors, self.instance.budget
        options = self.options[chosen].tolist()
        taken = set(options)
        load = np.bincount(self.sites[chosen], minlength=len(self.instance.sites))
        for option in range(len(load) * sectors):
            if len(options) >= budget:
                break
            if option not in taken and load[option // sectors] < self.instance.per_site:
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
    return Coverage(instance, detect, instance.weights, np.arange(shape[1]))


def _reach(instance: Instance) -> Reach:
    if roads := instance.roads:
        near = roads.distance <= widened(instance.max_range, 0.0)
        return Reach(roads.target[near], roads.site[near], roads.distance[near])
    return find_reach(
        instance.sites,
        instance.targets,
        instance.sectors,
        instance.max_range,
        instance.earth_radius,
    )
