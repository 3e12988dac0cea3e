"""The covering engine, asked for the least cost or for the most weight."""

import functools
import math

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.max_cover import BudgetSearch
from coverlab.coverage.engine.min_cost import solve_min_cost
from coverlab.coverage.engine.params import Tuning, tuning_of
from coverlab.coverage.families.deployment.covering import CoveringProblem, solve_by
from coverlab.coverage.families.deployment.instance import Instance


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, tuning_of(params)), instance, context)


def _search(tuning: Tuning, problem: CoveringProblem, context: Context) -> Outcome:
    cover = problem.cover
    incumbent = Incumbent(
        context,
        lambda labels, _: problem.report(context, cover.columns_of(labels)),
        lambda bound: problem.prove(context, bound),
        problem.units.step,
        problem.tolerance,
    )
    if problem.budget is not None:
        if problem.instance.required:  # whatever misses less than this has every required site
            incumbent.offer(cover.labels[problem.start], cover.missed(problem.start))
        BudgetSearch(cover, problem.budget, incumbent, tuning).solve()
    else:
        spare = None if problem.wants_every_row else problem.spare
        solve_min_cost(cover, incumbent, tuning, spare=spare)
    return context.outcome("infeasible" if incumbent.bound == math.inf else "finished")
