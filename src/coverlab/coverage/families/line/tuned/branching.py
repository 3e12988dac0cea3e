"""What a node's dual solution yields: placements, fixed sensors, and two children."""

from typing import NamedTuple

import numpy as np

from coverlab.coverage.families.line.filling import diameters_at
from coverlab.coverage.families.line.instance import Floats, Instance
from coverlab.coverage.families.line.tuned.dual import Dual, Mask, Node


class Crossing(NamedTuple):
    """Two choices of free sensors on either side of the length.

    `ample` is `short` with the sensor at the position `added`, perhaps in exchange for another.
    """

    short: Mask
    ample: Mask
    added: int


def find_crossing(instance: Instance, curve: Floats, node: Node, dual: Dual) -> Crossing | None:
    """Walks from the dual's short choice to its ample one. None if they are the same.

    The two differ in the sensors that tie at the best price, which may be all of them.
    """
    joining = np.flatnonzero(dual.ample & ~dual.short)
    leaving = np.flatnonzero(dual.short & ~dual.ample)[::-1][: len(joining)]
    if not len(joining):
        return None
    step = 0
    if len(joining) > 1:
        _, capped, slope, _ = curve[:, np.searchsorted(curve[0], dual.price)]
        diameters = diameters_at(instance, node.free, dual.price)
        covered = capped + slope * dual.price + diameters[dual.short].sum()
        covered += diameters_at(instance, node.on, dual.price).sum()
        gains = diameters[joining]
        gains[: len(leaving)] -= diameters[leaving]
        enough = covered + np.cumsum(gains) >= instance.length
        step = int(np.argmax(enough)) if enough.any() else len(joining) - 1
    short = dual.short.copy()
    short[joining[:step]], short[leaving[:step]] = True, False
    ample = short.copy()
    ample[joining[step]], ample[leaving[step : step + 1]] = True, False
    return Crossing(short, ample, int(joining[step]))


def bounds_if_flipped(node: Node, dual: Dual) -> Floats:
    """For each free sensor, the node's bound if it went against the dual's choice."""
    count = np.count_nonzero(dual.taken)
    next_in = dual.reduced.min(where=~dual.taken, initial=np.inf if count == node.least else 0)
    next_out = dual.reduced.max(where=dual.taken, initial=-np.inf if count == node.most else 0)
    return dual.bound + np.where(dual.taken, next_in - dual.reduced, dual.reduced - next_out)


def neighbourhood(node: Node, dual: Dual, choice: Mask, size: int) -> Node:
    """The node held to a choice, but for the `size` sensors in and out of it nearest to a tie."""
    held = np.ones(len(choice), bool)
    for side, distance in ((choice, -dual.reduced), (~choice, dual.reduced)):
        positions = np.flatnonzero(side)
        if len(positions) > size:
            positions = positions[np.argpartition(distance[positions], size)[:size]]
        held[positions] = False
    return restrict(node, held & choice, held & ~choice)


def restrict(node: Node, on: Mask, off: Mask) -> Node:
    """The node with some free sensors decided. It is empty if `least` then exceeds `most`."""
    free, count = node.free[~(on | off)], int(np.count_nonzero(on))
    least, most = max(node.least - count, 0), min(node.most - count, len(free))
    return Node(np.concatenate([node.on, node.free[on]]), free, least, most)


def branch(instance: Instance, node: Node, crossing: Crossing) -> list[tuple[Mask, Mask, Node]]:
    """Two children, each as the free sensors to turn on and off in a node.

    A fractional number of sensors is split first, which settles ties and near ties at once.
    Otherwise one sensor goes on with all that dominate it, or off with all that it dominates.
    """
    nothing = np.zeros(len(node.free), bool)
    count = int(np.count_nonzero(crossing.short))
    if np.count_nonzero(crossing.ample) > count:
        halves = node._replace(most=count), node._replace(least=count + 1)
        return [(nothing, nothing, half) for half in halves]
    better, worse = _dominance(instance, node, crossing.added)
    return [(better, nothing, node), (nothing, worse, node)]


def _dominance(instance: Instance, node: Node, position: int) -> tuple[Mask, Mask]:
    """The free sensors that can stand in for one at no extra cost, and those it can stand in for.

    Both include the sensor itself. The free sensors are sorted by fixed cost, and that order
    breaks ties. Two costs differ linearly in x², so it is enough to compare them at both ends.
    """
    fixed, quadratic = instance.fixed[node.free], instance.quadratic[node.free]
    reach = instance.reach[node.free]
    extra_fixed, extra_quadratic = fixed - fixed[position], quadratic - quadratic[position]
    extra = extra_fixed + extra_quadratic * np.minimum(reach, reach[position]) ** 2
    better = (reach >= reach[position]) & (extra <= 0)
    worse = (reach <= reach[position]) & (extra >= 0)
    better[position + 1 :] = worse[:position] = False
    return better, worse
