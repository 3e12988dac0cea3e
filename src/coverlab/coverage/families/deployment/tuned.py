"""The covering engine, asked for the least cost or for the most weight."""

import functools
import math

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.cheapest import cover_cheapest
from coverlab.coverage.engine.spending import Spending
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.engine.unicost import cover_fewest
from coverlab.coverage.families.deployment.goal import Goal
from coverlab.coverage.families.deployment.instance import Instance
from coverlab.coverage.families.deployment.solving import solve_by
from coverlab.coverage.tuned_params import tuning_of


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, tuning_of(params)), instance, context)


def _search(tuning: Tuning, goal: Goal, context: Context) -> Outcome:
    cover = goal.cover
    standing = Standing(
        context,
        lambda labels, _: goal.report(context, cover.columns_of(labels)),
        lambda bound: goal.prove(context, bound),
        goal.units.step,
        goal.tolerance,
    )
    if goal.budget is not None:
        if goal.instance.required:  # whatever misses less than this has every required site
            standing.offer(cover.labels[goal.start], cover.missed(goal.start))
        Spending(cover, goal.budget, standing, tuning).solve()
    elif goal.wants_every_row and cover.plain:
        cover_fewest(cover, standing, tuning)
    else:
        cover_cheapest(cover, standing, tuning, spare=None if goal.wants_every_row else goal.spare)
    return context.outcome("infeasible" if standing.bound == math.inf else "finished")
