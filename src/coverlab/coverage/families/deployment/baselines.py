"""The textbook model, for SCIP and HiGHS at their default settings, and with names for export.

xⱼ buys option j, and θᵢ gives up target i:

    Σⱼ aᵢⱼxⱼ + needᵢ·θᵢ ≥ needᵢ,  within the limits of the sites and the types.

`most` minimises Σ wᵢθᵢ with Σ cⱼxⱼ ≤ budget. `cheapest` minimises Σ cⱼxⱼ with Σ wᵢθᵢ ≤ spare, and
has no θ when every target must be covered. The row of a required site never has one.

The solvers get a loosened budget or share, and what then slips through is cut off. The named model
has that row exactly, and yᵢ = 1 − θᵢ. What the installed sensors cover is its objective's constant,
or comes off the share.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.search import group_rows, limit_blocks
from coverlab.coverage.families.deployment.covering import CoveringProblem, solve_by, unaffordable
from coverlab.coverage.families.deployment.instance import Floats, Instance, Options
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.program import Solver, Values, numbered
from coverlab.mip.scale import CostScale, coarse_limit
from coverlab.mip.scip import solve_with_scip
from coverlab.numerics.units import Units

# Beyond so many units, a solver's relative tolerance of 1e-6 is more than one of them.
_MOST_UNITS = 1e6
_LEGEND = (
    "place_s<site>_k<type>: this site gets a sensor of this type. _b is its bearing and _d its",
    "tilt down, in degrees, with p for the point and m for a minus. On a thin wall, _w is the",
    "bearing of its side.",
    "covered_t<target>: this target has the sensors that it requires.",
    "Targets that weigh nothing, are covered already or cannot be covered are left out, and so",
    "are the sensors that would see only those.",
)
_LOOSE = (
    "The row {} has so many digits that a solver may break it within its tolerance, and then "
    "report a better optimum than the true one. Run `coverlab check` on the solution to find out."
)
_OUT_OF_REACH = "No placement reaches problem.coverage_share, so the model is infeasible."


def solve_compact(instance: Instance, _: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, solve_with_scip), instance, context)


def solve_highs(instance: Instance, _: Params, context: Context) -> Outcome:
    return solve_by(functools.partial(_search, solve_with_highs), instance, context)


def _search(solver: Solver, problem: CoveringProblem, context: Context) -> Outcome:
    """A solver may overspend or fall short by a little. That choice is then cut off."""
    cover, width = problem.cover, len(problem.cover.labels)
    amounts = cover.costs if problem.budget is None else cover.weights[: len(problem.targets)]
    scale = CostScale.of(float(amounts.max()), problem.units.step / 4 or problem.units.least * 1e-8)
    program = _program(problem, scale.factor)

    def report(values: Values) -> None:
        if problem.allows(chosen := np.flatnonzero(values[:width] > 0.5)):
            problem.report(context, chosen)

    while True:
        result = solver(context, program, report, lambda b: problem.prove(context, scale.bound(b)))
        if result.stop != "finished" or result.values is None:
            return context.outcome(result.stop)
        chosen = np.flatnonzero(taken := result.values[:width] > 0.5)
        if problem.allows(chosen):
            return context.outcome()
        if problem.budget is None:
            helping = cover.matrix.column_sums(cover.unmet(chosen).astype(float)) > 0
            program.rows.append(Rows((helping & ~taken)[None], lower=1))
        else:
            program.rows.append(Rows(taken[None], upper=len(chosen) - 1))


def _program(problem: CoveringProblem, factor: float) -> Program:
    cover, sees = problem.cover, problem.cover.matrix.to_scipy()
    if problem.wants_every_row:
        return Program("min", cover.costs * factor, [Rows(sees, cover.needs), group_rows(cover)])
    count = len(problem.targets)
    costs = np.concatenate([cover.costs, np.zeros(count)])
    weights = np.concatenate([0 * cover.costs, cover.weights[:count]])
    given_up = sparse.diags_array(cover.needs[:count], shape=(len(cover.needs), count))
    objective, limited, limit = (
        (costs, weights, problem.spare)
        if problem.budget is None
        else (weights, costs, problem.budget)
    )
    rows = [
        Rows(sparse.hstack([sees, given_up]), cover.needs),
        coarse_limit(limited, limit),
        group_rows(cover),
    ]
    integer = np.concatenate([np.ones(len(cover.costs)), cover.needs[:count] > 1])
    return Program("min", objective * factor, rows, integer=integer)


def named_model(instance: Instance) -> NamedModel:
    problem = CoveringProblem.of(instance, Context())
    cover, order = problem.cover, np.argsort(problem.targets)
    options, targets, needs = (
        instance.options(cover.labels),
        problem.targets[order],
        cover.needs[order],
    )
    serves = sparse.csr_array(cover.matrix.to_scipy())
    sees, required = serves[order], Rows(serves[len(order) :], 1)
    if problem.budget is None and problem.spare < cover.weights.min(initial=np.inf):
        counted, covering = targets[:0], Rows(sees, needs)
    else:
        counted, covering = targets, Rows(sparse.hstack([sees, sparse.diags_array(-needs)]), 0)
    (room, in_room), (stock, in_stock) = limit_blocks(cover)
    limit = _limit(problem, cover.weights[order][: len(counted)])
    rows = [covering, required, room, stock, *limit.rows]
    if problem.budget is None:
        costs = instance.prices[options.type] + instance.site_costs[options.site]
        program = Program("min", np.append(costs, 0 * counted), rows)
    else:
        gains = np.append(0 * options.site, instance.weights[counted])
        program = Program("max", gains, rows, offset=math.fsum(instance.weights[problem.settled]))
    refusal = unaffordable(instance)
    return NamedModel(
        program,
        [*_option_names(instance, options), *numbered("covered_t{}", counted)],
        [
            *numbered("cover_t{}", targets),
            *(f"required_s{own[0]}" for own in instance.required),
            *numbered("room_s{}", options.site[in_room]),
            *numbered("limit_k{}", options.type[in_stock]),
            *limit.names,
        ],
        lambda values: problem.placement(np.flatnonzero(values[: len(cover.labels)])),
        legend=[*_LEGEND, *limit.legend],
        notes=[f"The model is infeasible. {refusal}"] if refusal else limit.notes,
    )


class _Limit(NamedTuple):
    """The budget or the share, as one row or none."""

    rows: list[Rows]
    names: list[str]
    legend: list[str]
    notes: list[str]


def _limit(problem: CoveringProblem, weights: Floats) -> _Limit:
    """`weights` are those of the targets that have a y."""
    costs, instance = problem.cover.costs, problem.instance
    if problem.budget is not None:
        return _sum("budget", instance.money, costs, -np.inf, min(problem.budget, costs.sum()))
    if problem.spare < 0:
        return _Limit([Rows(np.zeros((1, len(costs))), 1)], ["share"], [], [_OUT_OF_REACH])
    if not len(weights):
        return _Limit([], [], [], [])
    amounts, least = np.append(0 * costs, weights), math.fsum(weights) - problem.spare
    return _sum("share", instance.weight_units, amounts, least, np.inf)


def _sum(name: str, units: Units, amounts: Floats, lower: float, upper: float) -> _Limit:
    """Decimals stay whole numbers of their unit, so that a sum which just fits is exact."""
    largest = float(amounts.max(initial=0)) or 1.0
    if units.step:
        factor = units.size if units.size % 1 == 0 and largest * units.size < 1e9 else 1.0
    else:  # a solver's tolerance is absolute for small numbers
        factor = 1.0 if 1 <= largest < 1e9 else 2.0 ** -math.floor(math.log2(largest))
    side = lower if math.isfinite(lower) else upper
    loose = max(side, largest) >= _MOST_UNITS if units.step else True
    unit = units.size / factor
    return _Limit(
        [Rows(amounts[None] * factor, lower * factor, upper * factor)],
        [name],
        [f"The row {name} is in units of {unit!r}."] if unit != 1 else [],
        [_LOOSE.format(name)] if loose and amounts.any() else [],
    )


def _option_names(instance: Instance, options: Options) -> list[str]:
    def angle(letter: str, degrees: float | None) -> str:
        digits = "" if degrees is None else f"{degrees + 0.0:.6f}".rstrip("0").rstrip(".")
        return digits and f"_{letter}{digits.replace('.', 'p').replace('-', 'm')}"

    poses = [f"k{k}{angle('b', view.bearing)}{angle('d', view.tilt)}" for k, view in instance.poses]
    sides = ["" if side is None else f"_w{side.bearing}" for side in instance.mounts.sides]
    endings = np.array(poses, object)[options.pose] + np.array(sides, object)[options.mount]
    return numbered("place_s{}_{}", options.site, endings)
