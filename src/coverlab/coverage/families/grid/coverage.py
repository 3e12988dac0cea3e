"""The matrix that all methods work on. An *option* is one sensor type on one allowed cell."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Placement, Sensor
from coverlab.coverage.families.grid.instance import AT_RANGE, SHORTFALL, Instance

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]

_SITES_PER_CLOCK_CHECK = 2048


@dataclass(frozen=True)
class Coverage:
    """`ratios[cell, option]` is the coverage given, stored by column and cut off at the demand.

    Options are sorted by site, and each site has the same types.
    """

    instance: Instance
    ratios: Any
    site: Indices
    type: Indices

    @functools.cached_property
    def cost(self) -> Floats:
        return self.instance.costs[self.type]

    @functools.cached_property
    def need(self) -> Floats:
        """The least coverage that counts as meeting each cell's demand."""
        return self.instance.demand * (1 - SHORTFALL)

    @functools.cached_property
    def step(self) -> float:
        """The largest amount that divides every cost, or 0 if they have none to speak of."""
        costs = np.unique(self.cost).tolist()
        step = common_divisor(costs)
        return step if costs and step >= 1e-4 * max(costs) else 0.0

    def prove(self, context: Context, bound: float) -> None:
        """Tells the context of a lower bound, rounded up to a cost that a placement can have."""
        if self.step:
            steps = bound / self.step
            bound = float(math.ceil(steps - 1e-4 - 1e-9 * steps) * Fraction(repr(self.step)))
        elif whole := self.instance.resolution.step:
            bound = math.ceil(bound / whole) * whole
        context.proved(max(bound, 0.0))

    def below(self, cost: float) -> float:
        """The most that a placement may cost to count as cheaper than `cost`."""
        fine = max(self.instance.resolution.step / 2, self.instance.tolerance(cost) / 4)
        return cost - (0.99 * self.step or fine)

    def to_beat(self, context: Context) -> float:
        return math.inf if context.objective is None else self.below(context.objective)

    def closed(self, context: Context) -> bool:
        return context.closed(self.instance.tolerance(context.objective or 0.0) / 2)

    def report(self, context: Context, chosen: Indices) -> bool:
        """Tells the context of a feasible choice of options. True if it is the best so far."""
        cost = math.fsum(self.cost[chosen])
        if context.objective is not None and cost >= context.objective:
            return False
        pairs = zip(self.site[chosen].tolist(), self.type[chosen].tolist(), strict=True)
        return context.found(cost, [Sensor(site, type=kind) for site, kind in pairs])

    def indicator(self, placement: Placement) -> Floats:
        """A placement as a value for each option."""
        type_at = np.full(len(self.need), -1)
        for sensor in placement:
            type_at[sensor.site] = sensor.type
        return (type_at[self.site] == self.type).astype(np.float64)

    def of_types(self, types: Indices) -> "Coverage":
        kept = np.flatnonzero(np.isin(self.type, types))
        return Coverage(self.instance, self.ratios[:, kept], self.site[kept], self.type[kept])

    def strongest(self) -> Indices:
        """The longest range on every site, which gives each cell the most that it can get."""
        reach = self.instance.ranges[self.type]
        return np.flatnonzero(self.type == self.type[np.argmax(reach)]) if len(reach) else self.type


def common_divisor(costs: Sequence[float]) -> float:
    """The largest amount that divides the costs, as they are written in decimals."""
    decimals = [Fraction(repr(cost)) for cost in costs]
    scale = math.lcm(*(cost.denominator for cost in decimals))
    return math.gcd(*(int(cost * scale) for cost in decimals)) / scale


def find_coverage(instance: Instance, context: Context) -> Coverage:
    xy = instance.cells.coordinates
    sites, n_types = np.flatnonzero(instance.allowed), len(instance.ranges)
    tree = KDTree(xy)
    blocks = [sparse.csc_array((len(xy), 0))]
    for start in range(0, len(sites), _SITES_PER_CLOCK_CHECK):
        context.check_time()
        block = sites[start : start + _SITES_PER_CLOCK_CHECK]
        part = KDTree(xy[block])
        pairs = tree.sparse_distance_matrix(part, instance.ranges.max(), output_type="ndarray")
        distance, blur = pairs["v"][:, None], instance.blur[block[pairs["j"]], None]
        ratio = np.minimum(
            1 - np.maximum(distance - blur, 0) / instance.ranges, instance.demand[pairs["i"], None]
        )
        pair, kind = np.nonzero((ratio > 0) & (distance + blur < instance.ranges * (1 - AT_RANGE)))
        position = pairs["i"][pair], pairs["j"][pair] * n_types + kind
        entries = ratio[pair, kind], tuple(index.astype(np.int32) for index in position)
        blocks.append(sparse.csc_array(entries, shape=(len(xy), part.n * n_types)))
    ratios = sparse.hstack(blocks, format="csc")
    ratios.sort_indices()
    return Coverage(
        instance, ratios, np.repeat(sites, n_types), np.tile(np.arange(n_types), len(sites))
    )


def grid_method(
    solve: Callable[[Coverage, Any, Context], Outcome],
) -> Callable[[Instance, Any, Context], Outcome]:
    """Gives a method the coverage, once the instance is known to be feasible and not empty."""

    @functools.wraps(solve)
    def checked(instance: Instance, params: Any, context: Context) -> Outcome:
        if not instance.demand.any():
            context.found(0.0, [])
            context.proved(0.0)
            return context.outcome()
        coverage = find_coverage(instance, context)
        most = coverage.ratios[:, coverage.strongest()].sum(axis=1)
        short = np.flatnonzero(most < coverage.need)
        if not len(short):
            return solve(coverage, params, context)
        cell = short[np.argmin(most[short] - instance.demand[short])]
        others = f" {len(short) - 1} more cells fall short too." if len(short) > 1 else ""
        return Outcome(
            stop="infeasible",
            reason=f"The cell {instance.name(cell)} cannot be covered: it needs "
            f"{instance.demand[cell]:.10g}, and gets {most[cell]:.10g} with the longest range on "
            f"every allowed cell.{others}",
        )

    return checked


def symmetries(coverage: Coverage) -> Indices:
    """The rotations and reflections that keep the field's shape, demands and allowed cells.

    Each is a row with the image of each option, and the identity is the first. A square has 8.
    """
    instance = coverage.instance
    xy = instance.cells.coordinates
    centred = 2 * xy - xy.min(axis=0) - xy.max(axis=0)
    order = np.lexsort(centred.T)
    option_at = np.zeros((len(xy), len(instance.costs)), np.int64)
    option_at[coverage.site, coverage.type] = np.arange(len(coverage.site))
    found = {}
    for axes, *signs in itertools.product(([0, 1], [1, 0]), (1, -1), (1, -1)):
        moved = centred[:, axes] * signs
        image = np.empty(len(xy), np.int64)
        image[np.lexsort(moved.T)] = order
        if (
            np.array_equal(centred[image], moved)
            and np.array_equal(instance.demand[image], instance.demand)
            and np.array_equal(instance.allowed[image], instance.allowed)
        ):
            options = option_at[image[coverage.site], coverage.type]
            found[options.tobytes()] = options
    return np.array(list(found.values()))
