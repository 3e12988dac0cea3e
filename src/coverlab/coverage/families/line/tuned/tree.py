"""Branch and bound on the Lagrangian bound."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from coverlab.coverage.families.line.filling import report, supply_curve
from coverlab.coverage.families.line.instance import Instance, Sites
from coverlab.coverage.families.line.tuned.branching import (
    Crossing,
    bounds_if_flipped,
    branch,
    find_crossing,
    neighbourhood,
    restrict,
)
from coverlab.coverage.families.line.tuned.dual import Dual, Mask, Node, maximise
from coverlab.coverage.families.line.tuned.incumbent import Incumbent, Scout

NO_SITES: Sites = np.empty(0, np.intp)

_OPEN_BYTES = 100 * 2**20
_BYTES_PER_NODE = 600
_NODES_PER_BOUND = 64
_SCOUT_ABOVE = 5000
_SCOUT_SITES = 50
_SCOUT_WORK_PER_SITE = 2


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
        self._curve = supply_curve(instance, NO_SITES)
        if relaxed := self._relax(root, price):
            dual, _ = relaxed
            self.settled, free, least, most = restrict(root, *self._fixings(root, dual))
            keys = -instance.reach[free], instance.quadratic[free], instance.fixed[free]
            self.core = free[np.lexsort(keys)]
            self._curve = supply_curve(instance, self.settled)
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

    def _relax(self, node: Node, price: float) -> tuple[Dual, Crossing] | None:
        """Bounds a node and tries its placements. None if that is the end of it."""
        self._incumbent.spend(len(node.free))
        self._incumbent.context.count(nodes=1)
        dual = maximise(self._instance, self._curve, node, price, self._incumbent.cost)
        if dual.bound >= self._incumbent.cost:
            return None
        crossing = find_crossing(self._instance, self._curve, node, dual)
        for choice in (crossing.short, crossing.ample) if crossing else (dual.ample,):
            self._offer(node, choice, dual.price)
        if crossing is None or self._prunes(dual.bound):
            return None
        if len(node.free) > _SCOUT_ABOVE:
            self._scout(node, dual, crossing.ample)
        return dual, crossing

    def _branch(self, node: Node, dual: Dual, crossing: Crossing) -> None:
        fixed_on, fixed_off = self._fixings(node, dual)
        for on, off, child in branch(self._instance, node, crossing):
            on, off = on | fixed_on, off | fixed_off
            if not (on & off).any():
                self._push(restrict(child, on, off), dual)

    def _offer(self, node: Node, choice: Mask, price: float) -> None:
        """Reports a choice of free sensors, after a test that need not visit the settled ones."""
        sites, best = np.concatenate([node.on, node.free[choice]]), self._incumbent.cost
        leaf = Node(sites, NO_SITES, 0, 0)
        if maximise(self._instance, self._curve, leaf, price, best).bound < best:
            report(self._instance, np.concatenate([self.settled, sites]), self._incumbent.context)

    def _scout(self, node: Node, dual: Dual, choice: Mask) -> None:
        """Searches a little around a large node's choice: a better placement shrinks the node."""
        undecided = np.count_nonzero(bounds_if_flipped(node, dual) < self._incumbent.cutoff)
        if undecided > _SCOUT_ABOVE:
            part = neighbourhood(node, dual, choice, _SCOUT_SITES)
            root = part._replace(on=np.concatenate([self.settled, part.on]))
            tree = Tree(self._instance, Scout(self._incumbent.context), root, dual.price)
            tree.search(_SCOUT_WORK_PER_SITE * len(node.free))

    def _fixings(self, node: Node, dual: Dual) -> tuple[Mask, Mask]:
        """The free sensors that are on, and off, in every placement below the cut-off."""
        bounds = bounds_if_flipped(node, dual)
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
