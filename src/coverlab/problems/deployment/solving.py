"""What all methods do before and after their own search."""

from collections.abc import Callable

import numpy as np

from coverlab.context import Context, Outcome
from coverlab.problems.deployment.goal import Goal
from coverlab.problems.deployment.instance import Instance
from coverlab.problems.deployment.shortfall import infeasible

# Reports to the context. It returns the stop "infeasible" once it has proved that.
Search = Callable[[Goal, Context], Outcome]


def solve_by(search: Search, instance: Instance, context: Context) -> Outcome:
    goal, nothing = Goal.of(instance, context), np.zeros(0, dtype=np.int64)
    if goal.spare < 0:
        return infeasible(goal, context, search)
    if goal.allows(nothing):
        goal.report(context, nothing)
    if context.closed() or not len(goal.targets):
        return context.outcome()
    if goal.budget is not None and goal.budget < goal.cover.costs.min():
        goal.prove(context, goal.cover.missed(nothing))
        return context.outcome()
    outcome = search(goal, context)
    return infeasible(goal, context, search) if outcome.stop == "infeasible" else outcome
