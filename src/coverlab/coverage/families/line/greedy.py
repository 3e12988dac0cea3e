"""Takes sensors in order of their rate, the least cost per unit of length that each can offer.

With the fixed cost f and the quadratic cost b, the rate f/x + bx is least at x = √(f/b), or at the
limit if that is smaller. Sensors are added until, paid the last one's rate, they cover the length.
"""

import bisect

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.line.filling import (
    Discs,
    can_cover,
    diameters_at,
    fill,
    infeasibility,
)
from coverlab.coverage.families.line.instance import Floats, Instance


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    discs = greedy(instance)
    context.found(discs.cost(instance), discs)
    return context.outcome()


def greedy(instance: Instance) -> Discs:
    prices = rates(instance)
    order = np.argsort(prices, kind="stable")

    def enough(count: int) -> bool:
        covered = diameters_at(instance, order[:count], prices[order[count - 1]]).sum()
        return bool(covered >= instance.length)

    # Doubling first keeps the work in proportion to the sensors taken.
    most = 1
    while most < len(order) and not enough(most):
        most = min(2 * most, len(order))
    count = bisect.bisect_left(range(most), True, lo=most // 2 + 1, key=enough)
    # The last sensor may be needed for so little that the others are cheaper without it.
    choices = [sites for sites in (order[: count - 1], order[:count]) if can_cover(instance, sites)]
    return min((fill(instance, sites) for sites in choices), key=lambda discs: discs.cost(instance))


def rates(instance: Instance) -> Floats:
    fixed, quadratic, reach = instance.fixed, instance.quadratic, instance.reach
    capped = fixed > quadratic * reach**2
    return np.where(capped, fixed / reach + quadratic * reach, 2 * np.sqrt(fixed * quadratic))
