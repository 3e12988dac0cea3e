"""The covering engine: as it is for sure sensors, and with its own search and cuts otherwise."""

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.most import Most
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.families.angular.coverage import find_coverage, placement_of, tolerance
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.families.angular.tuned.unsure import Unsure
from coverlab.coverage.geometry.neighbours import Neighbours, spatial_order
from coverlab.coverage.geometry.sectors import straight_ranges
from coverlab.coverage.tuned_params import tuning_of


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    cover = _cover(instance)
    standing = Standing(
        context,
        lambda options, missed: context.found(missed, placement_of(instance, options)),
        context.proved,
        instance.resolution.step if cover.matrix.binary else 0.0,
        lambda missed: tolerance(instance, missed),
    )
    question = Most if cover.matrix.binary else Unsure
    question(cover, instance.budget, standing, tuning_of(params)).solve()
    return context.outcome()


def _cover(instance: Instance) -> Cover:
    """Options are columns, and targets are rows in an order that keeps neighbours together."""
    sites, targets = instance.sites.in_space(), instance.targets.in_space()
    order = spatial_order(targets) if targets.shape[1] else np.arange(len(targets))
    if instance.sure_discs:
        radii = straight_ranges(instance.sites, instance.max_range)
        neighbours = Neighbours(targets[order], instance.sites.globe)
        matrix = Matrix(len(order), *neighbours.within(sites, radii))
    else:
        matrix = Matrix.of(find_coverage(instance).detect[order])
    site = np.arange(matrix.n_columns) // instance.sectors
    return Cover.of(
        matrix,
        weights=instance.weights[order],
        groups=site,
        room=instance.per_site,
        positions=sites[site] if sites.shape[1] else None,
    )
