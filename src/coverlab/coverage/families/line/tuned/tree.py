"""Branch and bound on the Lagrangian bound.

A node's dual solution yields placements, fixes sensors by their reduced costs, and shows where to
branch.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.families.line.filling import TOLERANCE, diameters_at, report
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.coverage.families.line.tuned.dual import Dual, Mask, Node, maximise, model_of

NO_SITES: Sites = np.empty(0, np.intp)

# Shares of the cost. A search aims for the fine tolerance at first, because that tells even and
# uneven partitions apart and is seldom dear.
_FINE_TOLERANCE = 1e-9
_NOISE = 1e-13

# Work counts sensors or states visited, so that it does not depend on the clock.
_FINE_WORK = 5_000_000
_WORK_PER_STEP = 500

_OPEN_BYTES = 100 * 2**20
_BYTES_PER_NODE = 600
_NODES_PER_BOUND = 64
_SCOUT_ABOVE = 5000
_SCOUT_SITES = 50
_SCOUT_WORK_PER_SITE = 2


@dataclass
class Incumbent:
    """The best placement of a search, the bound on all that it has set aside, and the work done."""

    context: Context
    work: int = 0
    _discarded: float = math.inf

    @property
    def cost(self) -> float:
        return math.inf if self.context.objective is None else self.context.objective

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this value need not be searched."""
        tolerance = _FINE_TOLERANCE if self.work < _FINE_WORK else TOLERANCE
        return self.cost * (1 - max(tolerance, self.context.gap_limit - _NOISE))

    def spend(self, work: int) -> None:
        """Counts a step of the search, and ends the method if its time is up."""
        self.context.check_time()
        self.work += _WORK_PER_STEP + work

    def discard(self, bound: float) -> None:
        """Notes the bound of a part that is not searched, which the final bound cannot exceed."""
        if bound < self.cost * (1 - _NOISE):
            self._discarded = min(self._discarded, bound)

    def prove(self, open_bound: float = math.inf) -> None:
        """Reports the bound of the instance, given the bound of what is still to be searched."""
        self.context.proved(min(self.cost, self._discarded, open_bound))


class _Scout(Incumbent):
    """The incumbent of a search in a part of the instance, which proves nothing of the whole."""

    def prove(self, open_bound: float = math.inf) -> None:
        pass


class _Crossing(NamedTuple):
    """Two choices of free sensors on either side of the length.

    `ample` is `short` with the sensor at the position `added`, perhaps in exchange for another.
    """

    short: Mask
    ample: Mask
    added: int


class _Open(NamedTuple):
    bound: float
    age: int
    price: float
    node: Node

    @property
    def size(self) -> int:
        return _BYTES_PER_NODE + self.node.on.nbytes + self.node.free.nbytes


class Tree:
    """Searches the best bound first, and depth first while the open nodes fill their memory.

    Making a tree solves its root. That leaves `settled`, the sensors which every better placement
    has, and `core`, those which it may have.
    """

    def __init__(self, instance: Instance, incumbent: Incumbent, root: Node, price: float) -> None:
        self._instance, self._incumbent = instance, incumbent
        self._heap: list[_Open] = []
        self._stack: list[_Open] = []
        self._bytes = 0
        self._ages = itertools.count(0, -1)
        self.settled = self.core = NO_SITES
        self._model = model_of(instance, NO_SITES)
        if relaxed := self._relax(root, price):
            dual, _ = relaxed
            self.settled, free, least, most = _restrict(root, *self._fixings(root, dual))
            keys = -instance.reach[free], instance.quadratic[free], instance.fixed[free]
            self.core = free[np.lexsort(keys)]
            self._model = model_of(instance, self.settled)
            self._push(Node(NO_SITES, self.core, least, most), dual)

    def search(self, work: float = math.inf) -> bool:
        """Goes on for about so much work. True if the search is complete."""
        end = self._incumbent.work + work
        for done in itertools.count():
            if not (self._stack or self._heap) or self._incumbent.work >= end:
                break
            if done < _NODES_PER_BOUND or done % _NODES_PER_BOUND == 0:
                self._prove()
            entry = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            self._bytes -= entry.size
            if not self._prunes(entry.bound) and (relaxed := self._relax(entry.node, entry.price)):
                self._branch(entry.node, *relaxed)
        self._prove()
        return not (self._stack or self._heap)

    def _relax(self, node: Node, price: float) -> tuple[Dual, _Crossing] | None:
        """Bounds a node and tries its placements. None if that is the end of it."""
        self._incumbent.spend(len(node.free))
        self._incumbent.context.count(nodes=1)
        dual = maximise(self._model, node, price, self._incumbent.cost)
        if dual.bound >= self._incumbent.cost:
            return None
        crossing = _find_crossing(self._instance, self._model.curve, node, dual)
        for choice in (crossing.short, crossing.ample) if crossing else (dual.ample,):
            self._offer(node, choice, dual.price)
        if crossing is None or self._prunes(dual.bound):
            return None
        if len(node.free) > _SCOUT_ABOVE:
            self._scout(node, dual, crossing.ample)
        return dual, crossing

    def _branch(self, node: Node, dual: Dual, crossing: _Crossing) -> None:
        fixed_on, fixed_off = self._fixings(node, dual)
        for on, off, child in _children(self._instance, node, crossing):
            on, off = on | fixed_on, off | fixed_off
            if not (on & off).any():
                self._push(_restrict(child, on, off), dual)

    def _offer(self, node: Node, choice: Mask, price: float) -> None:
        """Reports a choice of free sensors, after a test that need not visit the settled ones."""
        sites, best = np.concatenate([node.on, node.free[choice]]), self._incumbent.cost
        leaf = Node(sites, NO_SITES, 0, 0)
        if maximise(self._model, leaf, price, best).bound < best:
            report(self._instance, np.concatenate([self.settled, sites]), self._incumbent.context)

    def _scout(self, node: Node, dual: Dual, choice: Mask) -> None:
        """Searches a little around a large node's choice: a better placement shrinks the node."""
        undecided = np.count_nonzero(_bounds_if_flipped(node, dual) < self._incumbent.cutoff)
        if undecided > _SCOUT_ABOVE:
            part = _neighbourhood(node, dual, choice, _SCOUT_SITES)
            root = part._replace(on=np.concatenate([self.settled, part.on]))
            tree = Tree(self._instance, _Scout(self._incumbent.context), root, dual.price)
            tree.search(_SCOUT_WORK_PER_SITE * len(node.free))

    def _fixings(self, node: Node, dual: Dual) -> tuple[Mask, Mask]:
        """The free sensors that are on, and off, in every placement below the cut-off."""
        bounds = _bounds_if_flipped(node, dual)
        decided = bounds >= self._incumbent.cutoff
        self._incumbent.discard(bounds.min(where=decided, initial=np.inf))
        return decided & dual.taken, decided & ~dual.taken

    def _prunes(self, bound: float) -> bool:
        if bound < self._incumbent.cutoff:
            return False
        self._incumbent.discard(bound)
        return True

    def _push(self, node: Node, parent: Dual) -> None:
        if node.least > node.most:
            return
        entry = _Open(parent.bound, next(self._ages), parent.price, node)
        self._bytes += entry.size
        if self._bytes > _OPEN_BYTES:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def _prove(self) -> None:
        bounds = (entry.bound for entry in self._heap[:1] + self._stack)
        self._incumbent.prove(min(bounds, default=math.inf))


def _find_crossing(instance: Instance, curve: Floats, node: Node, dual: Dual) -> _Crossing | None:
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
    return _Crossing(short, ample, int(joining[step]))


def _bounds_if_flipped(node: Node, dual: Dual) -> Floats:
    """For each free sensor, the node's bound if it went against the dual's choice."""
    count = np.count_nonzero(dual.taken)
    next_in = dual.reduced.min(where=~dual.taken, initial=np.inf if count == node.least else 0)
    next_out = dual.reduced.max(where=dual.taken, initial=-np.inf if count == node.most else 0)
    return dual.bound + np.where(dual.taken, next_in - dual.reduced, dual.reduced - next_out)


def _neighbourhood(node: Node, dual: Dual, choice: Mask, size: int) -> Node:
    """The node held to a choice, but for the `size` sensors in and out of it nearest to a tie."""
    held = np.ones(len(choice), bool)
    for side, distance in ((choice, -dual.reduced), (~choice, dual.reduced)):
        positions = np.flatnonzero(side)
        if len(positions) > size:
            positions = positions[np.argpartition(distance[positions], size)[:size]]
        held[positions] = False
    return _restrict(node, held & choice, held & ~choice)


def _restrict(node: Node, on: Mask, off: Mask) -> Node:
    """The node with some free sensors decided. It is empty if `least` then exceeds `most`."""
    free, count = node.free[~(on | off)], int(np.count_nonzero(on))
    least, most = max(node.least - count, 0), min(node.most - count, len(free))
    return Node(np.concatenate([node.on, node.free[on]]), free, least, most)


def _children(instance: Instance, node: Node, crossing: _Crossing) -> list[tuple[Mask, Mask, Node]]:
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
