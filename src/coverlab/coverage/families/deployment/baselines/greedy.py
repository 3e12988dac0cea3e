"""Buys the sensor that adds the most weight for its price, until the money or the need runs out."""

import itertools
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.families.deployment.goal import Goal
from coverlab.coverage.families.deployment.instance import Instance
from coverlab.coverage.families.deployment.solving import solve_by

_STUCK = (
    "The greedy method ran out of sites or sensor types before it reached problem.coverage_share. "
    "A feasible placement may still exist: try method=tuned."
)


def solve(instance: Instance, _: Params, context: Context) -> Outcome:
    return solve_by(_search, instance, context)


def _search(goal: Goal, context: Context) -> Outcome:
    """Where bargains fill the sites too soon, it tries again without regard to the prices.

    Required sites come first, by their weight. If they are not all served, each gets its cheapest.
    """
    budget = np.inf if goal.budget is None else goal.budget
    covers = (goal.cover, replace(goal.cover, costs=np.ones(len(goal.cover.costs))))
    starts = (goal.start[:0], goal.start) if len(goal.start) else (goal.start,)
    for cover, start in itertools.product(covers, starts):
        chosen = Choice(cover, budget).take(start).fill(context, enough=goal.spare).chosen
        if goal.allows(chosen):
            goal.report(context, chosen)
            break
    if not context.time_left():
        return context.outcome("time_limit")
    return context.outcome(reason=_STUCK if context.placement is None else None)
