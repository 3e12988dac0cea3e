"""What all methods do before and after their own search."""

from collections.abc import Callable

from coverlab.core.context import Context, Outcome
from coverlab.coverage.families.deployment.goal import Goal
from coverlab.coverage.families.deployment.instance import Instance
from coverlab.coverage.families.deployment.required import unaffordable
from coverlab.coverage.families.deployment.shortfall import infeasible

# Reports to the context. It returns the stop "infeasible" once it has proved that.
Search = Callable[[Goal, Context], Outcome]


def solve_by(search: Search, instance: Instance, context: Context) -> Outcome:
    if reason := unaffordable(instance):
        return Outcome(stop="infeasible", reason=reason)
    goal = Goal.of(instance, context)
    if goal.spare < 0:
        return infeasible(goal, context, search)
    if goal.allows(goal.start):
        goal.report(context, goal.start)
    if goal.budget is None and instance.required:
        goal.prove(context, goal.cover.cost(goal.start))
    if context.closed() or not len(goal.targets):
        return context.outcome()
    if goal.budget is not None and goal.budget < goal.cover.costs.min():
        goal.prove(context, goal.cover.missed(goal.start))
        return context.outcome()
    outcome = search(goal, context)
    return infeasible(goal, context, search) if outcome.stop == "infeasible" else outcome
