"""What is left to do after the installed sensors, as a covering problem in whole units.

A row is a target that has weight, still lacks sensors and can get them, or a required site. A
column is an option that serves one. The value of a choice is its cost for `cheapest`, and the
weight missed for `most`.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Placement
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Matrix
from coverlab.coverage.families.deployment.coverage import find_coverage
from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers, Mask
from coverlab.coverage.families.deployment.required import cheapest_start, with_required_rows
from coverlab.numerics.units import Units


@dataclass(frozen=True)
class Goal:
    """`targets` are those in the cover's first rows, and the required sites have the others.
    `settled` and `lost` mark the targets that are covered already, and those that cannot be.

    `budget` is None for `cheapest`. Then at most the weight `spare` may be missed, and a negative
    one shows that the share is out of reach.
    """

    instance: Instance
    cover: Cover
    targets: Integers
    settled: Mask
    lost: Mask
    budget: float | None
    spare: float = 0.0

    @classmethod
    def of(cls, instance: Instance, context: Context) -> Self:
        order, matrix, before = find_coverage(instance, context)
        poses, params = np.array([pose.type for pose in instance.poses], np.int64), instance.params
        mounts, types = np.divmod(np.arange(matrix.n_columns), max(len(poses), 1))
        sites = instance.mounts.owner[mounts]
        types, prices = poses[types], np.array([kind.cost for kind in instance.types])
        needs = instance.requirements[order] - before
        lost = _out_of_reach(instance, matrix, needs, sites, types)
        places = instance.sites.in_space()
        cover = Cover.of(
            matrix,
            weights=instance.weight_units.count(instance.weights[order]),
            needs=needs,
            costs=instance.money.count(prices[types] + instance.site_costs[sites]),
            groups=sites,
            room=instance.per_site,
            kinds=types,
            limits=[kind.limit or None for kind in instance.types],
            positions=places[sites] if places.shape[1] else None,
        )
        wanted = (needs > 0) & ~lost & (cover.weights > 0)
        cover, back = with_required_rows(cover.with_rows(wanted), instance), np.argsort(order)
        cover = cover.with_columns(cover.matrix.column_sizes > 0)
        budget = None if params.budget is None else instance.money.at_most(params.budget)
        goal = cls(instance, cover, order[wanted], needs[back] <= 0, lost[back], budget)
        print(
            f"Built {len(goal.targets):,} rows, {len(cover.labels):,} columns and "
            f"{cover.matrix.entries:,} entries in {context.elapsed():.2f} s."
        )
        return goal if budget is not None else replace(goal, spare=goal._spare())

    @property
    def units(self) -> Units:
        """Those of the objective."""
        return self.instance.money if self.budget is None else self.instance.weight_units

    @functools.cached_property
    def start(self) -> Columns:
        """The cheapest choice that gives each required site a sensor."""
        return cheapest_start(self.cover, self.instance)

    @property
    def wants_every_row(self) -> bool:
        return self.budget is None and bool(self.spare < self.cover.weights.min())

    def tolerance(self, value: float) -> float:
        """The gap that a search may leave, within what the evaluator asks of a proof."""
        return 0.5 * self.units.tolerance(max(self._objective(value), 0.0)) / self.units.size

    def allows(self, chosen: Columns) -> bool:
        cover = self.cover
        if self.instance.required and cover.unmet(chosen)[len(self.targets) :].any():
            return False
        if self.budget is None:
            return cover.fits_groups(chosen) and cover.missed(chosen) <= self.spare
        return cover.fits_groups(chosen) and cover.cost(chosen) <= self.budget

    def report(self, context: Context, chosen: Columns) -> None:
        """Passes a feasible choice on, without the sensors that add nothing."""
        chosen = self._trimmed(chosen)
        if self.budget is None:
            value = self.cover.cost(chosen)
            context.found(value * self.units.size, self.placement(chosen))
        else:
            value, covered = self.cover.missed(chosen), self.instance.weights[self.covered(chosen)]
            context.found(math.fsum(covered), self.placement(chosen))
        if not value:
            self.prove(context, 0)

    def prove(self, context: Context, bound: float) -> None:
        """Passes on a lower bound on the value."""
        if math.isfinite(bound):
            context.proved(self._objective(max(math.ceil(bound) if self.units.step else bound, 0)))

    def covered(self, chosen: Columns) -> Mask:
        covered = self.settled.copy()
        covered[self.targets] = ~self.cover.unmet(chosen)[: len(self.targets)]
        return covered

    def placement(self, chosen: Columns) -> Placement:
        return [self.instance.sensor(label) for label in self.cover.labels[chosen].tolist()]

    def columns_of(self, placement: Placement) -> Columns:
        sites = self.instance.mounts.owner[self.cover.labels // max(len(self.instance.poses), 1)]
        sensors = set(placement)
        there = np.flatnonzero(np.isin(sites, [sensor.site or 0 for sensor in sensors]))
        return there[[sensor in sensors for sensor in self.placement(there)]]

    def _objective(self, value: float) -> float:
        if self.budget is None:
            return value * self.units.size
        return self._attainable - value * self.units.size

    @functools.cached_property
    def _attainable(self) -> float:
        return math.fsum(self.instance.weights[~self.lost])

    def _spare(self) -> float:
        params, weights, units = (
            self.instance.params,
            self.instance.weights,
            self.instance.weight_units,
        )
        of_all = params.share_of == "all"
        if params.coverage_share == 1:
            return -1.0 if of_all and weights[self.lost].any() else 0.0
        whole = math.fsum(weights) if of_all else self._attainable
        required = units.at_least((params.coverage_share or 0) * whole)
        return math.fsum(units.count(weights[~self.lost])) - required

    def _trimmed(self, chosen: Columns) -> Columns:
        cover = self.cover
        own, surplus = cover.matrix.with_columns(chosen), cover.matrix.levels(chosen) - cover.needs
        idle = np.flatnonzero(own.column_sums(1.0 * (surplus == 0)) == 0)
        kept = np.ones(len(chosen), dtype=bool)
        for place in idle[np.argsort(-cover.costs[chosen[idle]], kind="stable")].tolist():
            if surplus[rows := own.column(place)[0]].all():
                surplus[rows] -= 1
                kept[place] = False
        return chosen[kept]


def _out_of_reach(
    instance: Instance, matrix: Matrix, needs: Floats, sites: Integers, types: Integers
) -> Mask:
    lost = matrix.row_sizes < needs
    if (doubted := (needs > 1) & ~lost).any():
        sees, supplies = matrix.with_rows(doubted).to_scipy(), []
        for scarce, limit in instance.scarce_types():
            others = 1.0 * ~np.isin(types, scarce)
            at_sites = sees @ sparse.csr_array((others, (np.arange(len(sites)), sites)))
            supplies.append(limit + at_sites.minimum(instance.per_site).sum(axis=1))
        lost[doubted] = np.min(supplies, axis=0) < needs[doubted]
    return lost
