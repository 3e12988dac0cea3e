"""Brings costs that lie orders of magnitude apart together, and keeps the order of all placements.

Let the dear types cost multiples of g, and let the cheap ones cost at most R < g even with one on
every site. A placement with fewer g's is then always the cheaper, and any g′ > R does as well as g.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.coverage.families.grid.coverage import Coverage, common_divisor

# Costs that are closer than this, in cheap placements, trouble no search.
_WORTH_IT = 4


@dataclass(frozen=True)
class Tiers:
    """`coverage` has the lowered costs. `unit` is g, `lowered` is g′ and `cheap` is R."""

    coverage: Coverage
    unit: float
    lowered: float
    cheap: float

    def true_bound(self, bound: float) -> float:
        units, rest = divmod(bound, self.lowered)
        if rest > (self.cheap + self.lowered) / 2:
            return (units + 1) * self.unit
        return units * self.unit + rest


def find_tiers(coverage: Coverage) -> Tiers | None:
    """Splits the types at the lowest cost where that works."""
    instance, costs = coverage.instance, np.unique(coverage.cost).tolist()
    for split in range(1, len(costs)):
        unit = common_divisor(costs[split:])
        cheap = costs[split - 1] * int(instance.allowed.sum())
        if unit > _WORTH_IT * (lowered := cheap + costs[0]):
            units = np.round(instance.costs / unit)
            new = np.where(np.isin(instance.costs, costs[split:]), units * lowered, instance.costs)
            changed = replace(coverage, instance=replace(instance, costs=new))
            return Tiers(changed, unit, lowered, cheap)
    return None


def solve_in_tiers(
    coverage: Coverage, context: Context, solve: Callable[[Coverage, Context], Outcome]
) -> Outcome:
    """Calls `solve` with the lowest costs that will do, and reports in the true ones."""
    tiers = find_tiers(coverage)
    if tiers is None:
        return solve(coverage, context)

    def pass_on(inner: Context) -> None:
        if inner.placement is not None:
            types = [sensor.type or 0 for sensor in inner.placement]
            context.found(math.fsum(coverage.instance.costs[types]), inner.placement)
        if inner.bound is not None:
            context.proved(tiers.true_bound(inner.bound))
        # The run's gap is in the true costs, so only the outermost context can watch it.
        if (context.gap_limit and context.closed()) or not context.time_left():
            inner.time_limit = 0.0

    inner = replace(context, time_limit=context.time_left(), gap_limit=0.0, on_progress=pass_on)
    try:
        return context.outcome(solve_in_tiers(tiers.coverage, inner, solve).stop)
    finally:
        context.count(nodes=inner.nodes or 0, cuts=inner.cuts or 0)
