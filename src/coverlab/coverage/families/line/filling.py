"""The best diameters for a chosen set of sensors, by water-filling.

Paid a price λ per unit of length, a sensor with the quadratic cost b and the limit u takes the
diameter min(u, λ/2b). The best diameters are those at the price where they add up to the length.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Sensor
from coverlab.coverage.families.line.instance import Floats, Instance, Sites

# Ten limits of 0.1 must cover a length of 1, though in binary they may fall short by this share.
ROUNDING = 1e-12
# As a share of the cost, half of what the evaluator asks of a proof.
TOLERANCE = 5e-7


@dataclass(frozen=True, eq=False)
class Discs(Sequence[Sensor]):
    """A placement held as arrays, so that reporting one with many sensors costs nothing."""

    sites: Sites
    diameters: Floats

    def __len__(self) -> int:
        return len(self.sites)

    def __iter__(self) -> Iterator[Sensor]:
        for site, diameter in zip(self.sites.tolist(), self.diameters.tolist(), strict=True):
            yield Sensor(site, diameter=diameter)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Discs(self.sites[index], self.diameters[index])
        return Sensor(int(self.sites[index]), diameter=float(self.diameters[index]))

    def cost(self, instance: Instance) -> float:
        quadratic = instance.quadratic[self.sites] * self.diameters**2
        return float(instance.fixed[self.sites].sum() + quadratic.sum())


def supply_curve(instance: Instance, sites: Sites) -> Floats:
    """What the sensors cover and cost together, as pieces over the price λ.

    A column (end, capped, slope, cost) holds up to the price `end`. There the diameters add up to
    capped + slope·λ, and the sensors cost cost + slope·λ²/2.
    """
    ends = 2 * instance.quadratic[sites] * instance.reach[sites]
    order = np.argsort(ends, kind="stable")
    quadratic, reach = instance.quadratic[sites[order]], instance.reach[sites[order]]
    curve = np.zeros((4, len(sites) + 1))
    curve[0, :-1], curve[0, -1] = ends[order], np.inf
    # A million equal terms would lose more than ROUNDING in a running sum of doubles.
    curve[1, 1:] = np.cumsum(reach, dtype=np.longdouble)
    curve[2, :-1] = np.cumsum(0.5 / quadratic[::-1], dtype=np.longdouble)[::-1]
    curve[3, 1:] = np.cumsum(quadratic * reach**2, dtype=np.longdouble)
    curve[3] += instance.fixed[sites].sum()
    return curve


def can_cover(instance: Instance, sites: Sites) -> bool:
    return bool(instance.reach[sites].sum() >= instance.length * (1 - 2 * ROUNDING))


def fill(instance: Instance, sites: Sites) -> Discs:
    """The cheapest diameters for sensors that can cover the length."""
    ends, capped, slope, _ = supply_curve(instance, sites)[:, :-1]
    enough = capped + slope * ends >= instance.length
    if not enough.any():
        return Discs(sites, instance.reach[sites])
    piece = int(np.argmax(enough))
    price = max((instance.length - capped[piece]) / slope[piece], ends[piece - 1] if piece else 0)
    return Discs(sites, diameters_at(instance, sites, price))


def diameters_at(instance: Instance, sites: Sites, price: float) -> Floats:
    return np.minimum(instance.reach[sites], price / (2 * instance.quadratic[sites]))


def report(instance: Instance, sites: Sites, context: Context) -> None:
    """Reports the sensors with their best diameters, if they can cover the length."""
    if can_cover(instance, sites):
        discs = fill(instance, sites)
        context.found(discs.cost(instance), discs)


def infeasibility(instance: Instance, context: Context) -> Outcome | None:
    """The outcome of an instance whose limits fall short of the length, or else None."""
    if can_cover(instance, np.arange(len(instance))):
        return None
    total = math.fsum(instance.reach)
    context.metrics["shortfall"] = shortfall = instance.length - total
    return Outcome(
        stop="infeasible",
        reason=f"The largest diameters add up to {total:.12g}, which is {shortfall:.6g} short of "
        f"the length {instance.length:.12g}. Add sensors or raise their limits.",
    )
