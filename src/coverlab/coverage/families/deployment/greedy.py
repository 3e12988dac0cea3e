"""Buys the sensor that adds the most weight for its price, until the money or the need runs out."""

import itertools
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.families.deployment.covering import CoveringProblem, solve_by
from coverlab.coverage.families.deployment.instance import Instance

_STUCK = (
    "The greedy method ran out of sites or sensor types before it reached problem.coverage_share. "
    "A feasible placement may still exist: try method=tuned."
)


def solve(instance: Instance, _: Params, context: Context) -> Outcome:
    return solve_by(_search, instance, context)


def _search(problem: CoveringProblem, context: Context) -> Outcome:
    """Where bargains fill the sites too soon, it tries again without regard to the prices.

    Required sites come first, by their weight. If they are not all served, each gets its cheapest.
    """
    budget = np.inf if problem.budget is None else problem.budget
    covers = (problem.cover, replace(problem.cover, costs=np.ones(len(problem.cover.costs))))
    starts = (problem.start[:0], problem.start) if len(problem.start) else (problem.start,)
    for cover, start in itertools.product(covers, starts):
        chosen = Greedy(cover, budget).take(start).fill(context, enough=problem.spare).chosen
        if problem.allows(chosen):
            problem.report(context, chosen)
            break
    if not context.time_left():
        return context.outcome("time_limit")
    return context.outcome(reason=_STUCK if context.placement is None else None)
