"""The textbook model at the solver's default settings. xⱼ buys option j, and θᵢ gives up target i:

    Σⱼ aᵢⱼxⱼ + needᵢ·θᵢ ≥ needᵢ,  within the limits of the sites and the types.

`most` minimises Σ wᵢθᵢ with Σ cⱼxⱼ ≤ budget. `cheapest` minimises Σ cⱼxⱼ with Σ wᵢθᵢ ≤ spare, and
has no θ when every target must be covered. The row of a required site never has one.
"""

import functools

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.question import group_rows
from coverlab.coverage.families.deployment.goal import Goal
from coverlab.coverage.families.deployment.instance import Instance
from coverlab.coverage.families.deployment.solving import solve_by
from coverlab.mip import Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.model import solve_with_scip
from coverlab.mip.program import Solver, Values
from coverlab.mip.scale import CostScale, coarse_limit


def solve(instance: Instance, _: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, solve_with_scip), instance, context)


def solve_highs(instance: Instance, _: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, solve_with_highs), instance, context)


def _search(solver: Solver, goal: Goal, context: Context) -> Outcome:
    """A solver may overspend or fall short by a little. That choice is then cut off."""
    cover, width = goal.cover, len(goal.cover.labels)
    amounts = cover.costs if goal.budget is None else cover.weights[: len(goal.targets)]
    scale = CostScale.of(float(amounts.max()), goal.units.step / 4 or goal.units.least * 1e-8)
    program = _program(goal, scale.factor)

    def report(values: Values) -> None:
        if goal.allows(chosen := np.flatnonzero(values[:width] > 0.5)):
            goal.report(context, chosen)

    while True:
        result = solver(context, program, report, lambda b: goal.prove(context, scale.bound(b)))
        if result.stop != "finished" or result.values is None:
            return context.outcome(result.stop)
        chosen = np.flatnonzero(taken := result.values[:width] > 0.5)
        if goal.allows(chosen):
            return context.outcome()
        if goal.budget is None:
            helping = cover.matrix.column_sums(cover.unmet(chosen).astype(float)) > 0
            program.rows.append(Rows((helping & ~taken)[None], lower=1))
        else:
            program.rows.append(Rows(taken[None], upper=len(chosen) - 1))


def _program(goal: Goal, factor: float) -> Program:
    cover, sees = goal.cover, goal.cover.matrix.to_scipy()
    if goal.wants_every_row:
        return Program("min", cover.costs * factor, [Rows(sees, cover.needs), group_rows(cover)])
    count = len(goal.targets)
    costs = np.concatenate([cover.costs, np.zeros(count)])
    weights = np.concatenate([0 * cover.costs, cover.weights[:count]])
    given_up = sparse.diags_array(cover.needs[:count], shape=(len(cover.needs), count))
    objective, limited, limit = (
        (costs, weights, goal.spare) if goal.budget is None else (weights, costs, goal.budget)
    )
    rows = [
        Rows(sparse.hstack([sees, given_up]), cover.needs),
        coarse_limit(limited, limit),
        group_rows(cover),
    ]
    integer = np.concatenate([np.ones(len(cover.costs)), cover.needs[:count] > 1])
    return Program("min", objective * factor, rows, integer=integer)
