"""Adds, k times, the site that covers the most further targets.

For `cumulative`, ties go to the site that brings the other targets closest to the threshold. For
`quality`, a bisection finds a radius at which this covers the required count.
"""

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.families.surface.instance import Instance, Mask
from coverlab.coverage.families.surface.objectives import (
    ANY_RADIUS,
    RadiusBounds,
    at_sites,
    share_not_reached,
    site_doses,
)

_PRECISION = 1e-4


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if instance.objective == "cumulative":
        return _dose(instance, context)
    sites = _choose(instance.visible, instance.budget, context)
    seen = int(instance.visible[sites].any(axis=0).sum())
    if instance.objective == "visibility":
        context.found(seen, at_sites(sites))
        context.check_time()
        return context.outcome()
    return _smallest_radius(instance, sites, seen, context)


def _smallest_radius(instance: Instance, sites: list[int], seen: int, context: Context) -> Outcome:
    """`sites` are the choice at any radius, which see so many targets."""
    radius = RadiusBounds(instance, context)
    if radius.offer(sites) > ANY_RADIUS:
        context.check_time()
        return share_not_reached(instance, seen)
    failed = radius.lower
    while radius.upper - failed > _PRECISION * radius.upper:
        context.check_time()
        trial = (failed + radius.upper) / 2
        if radius.offer(_choose(radius.distances <= trial, instance.budget, context)) > trial:
            failed = trial
    return context.outcome()


def _choose(covers: Mask, budget: int, context: Context) -> list[int]:
    return Greedy(Cover.of(Matrix.of_masks(covers)), budget).fill(context).columns


def _dose(instance: Instance, context: Context) -> Outcome:
    doses = site_doses(instance)
    sites: list[int] = []
    total = np.zeros(doses.shape[1])
    for _ in range(min(instance.budget, len(doses))):
        merits = {}
        for site in np.setdiff1d(np.arange(len(doses)), sites).tolist():
            reached = np.minimum(total + doses[site], 1)
            merits[site] = (int(np.count_nonzero(reached == 1)), reached.sum())
        sites.append(max(merits, key=merits.__getitem__))
        total += doses[sites[-1]]
        context.found(merits[sites[-1]][0], at_sites(sites))
        context.check_time()
    return context.outcome()
