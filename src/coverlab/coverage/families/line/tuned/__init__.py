"""An exact search that needs no MIP solver.

1. Dualising Σ xᵢ = L gives the perspective bound in O(n) per price (dual.py), a placement that is
   nearly optimal, and reduced costs that decide all but a small core of the sensors.
2. Branch and bound searches the core (tree.py). It branches on the number of sensors before any
   single one and uses dominance, so sensors that are alike cost a few nodes in all.
3. Unlike sensors with the same rate defeat any such bound: they pose a subset-sum problem. So a
   tree that does not end soon hands over to dynamic programming (frontier.py), where that applies.
"""

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.line.filling import infeasibility
from coverlab.coverage.families.line.greedy import greedy
from coverlab.coverage.families.line.instance import Instance
from coverlab.coverage.families.line.tuned.dual import Node
from coverlab.coverage.families.line.tuned.frontier import limits_can_bind, search_frontier
from coverlab.coverage.families.line.tuned.tree import NO_SITES, Incumbent, Tree

_WORK_BEFORE_FRONTIER = 100_000
_PASSES_BEFORE_FRONTIER = 10


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    start = greedy(instance)
    context.found(start.cost(instance), start)
    incumbent = Incumbent(context)
    root = Node(on=NO_SITES, free=np.arange(len(instance)), least=0, most=len(instance))
    tree = Tree(instance, incumbent, root, price=incumbent.cost / instance.length)
    context.metrics["core_sites"] = len(tree.core)
    if not tree.search(_WORK_BEFORE_FRONTIER + _PASSES_BEFORE_FRONTIER * len(tree.core)):
        limited = limits_can_bind(instance, np.append(tree.settled, tree.core), incumbent.cost)
        if limited or not search_frontier(instance, tree.settled, tree.core, incumbent):
            tree.search()
    return context.outcome()
