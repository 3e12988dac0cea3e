"""Sites that must get a sensor, as rows of the cover that outweigh all targets together."""

import math
from dataclasses import replace

import numpy as np

from coverlab.core.wording import count
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.families.deployment.instance import Instance, Integers
from coverlab.numerics.units import widest


def with_required_rows(cover: Cover, instance: Instance) -> Cover:
    """A last row for each entry of `instance.required`. The cover must still have every option."""
    if not instance.required:
        return cover
    row = np.full(len(instance.sites), -1)
    for number, sites in enumerate(instance.required):
        row[sites] = number
    rows = np.where(instance.mounts.offered, row[instance.mounts.owner, None], -1)
    added = np.ones(len(instance.required))
    heavy = 2 * math.fsum(instance.weight_units.count(instance.weights))
    return replace(
        cover,
        matrix=cover.matrix.with_more_rows(rows.ravel(), len(added)),
        weights=np.append(cover.weights, heavy * added),
        needs=np.append(cover.needs, added),
    )


def unaffordable(instance: Instance) -> str | None:
    """Why no placement has a sensor at each required site, if none has."""
    sites, types = _cheapest(instance)
    required = count(len(sites), "required site")
    if len(types) < len(sites):
        return (
            f"The types' limits allow only {count(len(types), 'new sensor')}, which is too few "
            f"for the {required}. Raise the limits, or require fewer sites."
        )
    prices = np.array([kind.cost for kind in instance.types])
    cost = math.fsum(prices[types] + instance.site_costs[sites])
    if (budget := instance.params.budget) is not None and cost > widest(budget):
        return (
            f"Sensors for the {required} cost at least {cost:.15g}, but the budget is "
            f"{budget:.15g}. Set problem.budget={cost:.15g} or more, or require fewer sites."
        )
    return None


def cheapest_start(cover: Cover, instance: Instance) -> Columns:
    """The cheapest columns for the required sites, each facing the most weight."""
    if not instance.required:
        return np.zeros(0, dtype=np.int64)
    mounts, poses = np.divmod(cover.labels, len(instance.poses))
    owners = instance.mounts.owner[mounts]
    kinds = np.array([pose.type for pose in instance.poses])[poses]
    gains, chosen = cover.matrix.column_sums(cover.weights), []
    for site, kind in zip(*_cheapest(instance), strict=True):
        own = np.arange(*np.searchsorted(owners, [site, site + 1]))
        own = own[kinds[own] == kind]
        chosen.append(own[gains[own].argmax()])
    return np.array(chosen, dtype=np.int64)


def _cheapest(instance: Instance) -> tuple[Integers, Integers]:
    """Every site offers every type, so the cheapest sites and types can be chosen apart."""
    sites = [own[instance.site_costs[own].argmin()] for own in instance.required]
    order = np.argsort([kind.cost for kind in instance.types], kind="stable")
    limits = (instance.types[index].limit for index in order)
    stock = [len(sites) if limit is None else min(limit, len(sites)) for limit in limits]
    return np.array(sites, dtype=np.int64), np.repeat(order, stock)[: len(sites)]
