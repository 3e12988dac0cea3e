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
from coverlab.coverage.families.deployment.covering import CoveringProblem, solve_by
from coverlab.coverage.families.deployment.instance import Instance
from coverlab.coverage.tuned_params import tuning_of


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, tuning_of(params)), instance, context)


def _search(tuning: Tuning, problem: CoveringProblem, context: Context) -> Outcome:
    cover = problem.cover
    standing = Standing(
        context,
        lambda labels, _: problem.report(context, cover.columns_of(labels)),
        lambda bound: problem.prove(context, bound),
        problem.units.step,
        problem.tolerance,
    )
    if problem.budget is not None:
        if problem.instance.required:  # whatever misses less than this has every required site
            standing.offer(cover.labels[problem.start], cover.missed(problem.start))
        Spending(cover, problem.budget, standing, tuning).solve()
    elif problem.wants_every_row and cover.plain:
        cover_fewest(cover, standing, tuning)
    else:
        cover_cheapest(
            cover, standing, tuning, spare=None if problem.wants_every_row else problem.spare
        )
    return context.outcome("infeasible" if standing.bound == math.inf else "finished")
