"""The textbook model with names. xⱼ buys option j, and yᵢ counts target i: Σⱼ aᵢⱼxⱼ ≥ needᵢ·yᵢ.

`compact` loosens the budget or the share, and cuts off what then slips through. Here that row is
exact. What the installed sensors cover is the objective's constant, or comes off the share.
"""

import io
import math
from contextlib import redirect_stdout
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Placement
from coverlab.coverage.engine.question import limit_blocks
from coverlab.coverage.families.deployment.goal import Goal
from coverlab.coverage.families.deployment.instance import Floats, Instance
from coverlab.coverage.families.deployment.required import unaffordable
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.named import numbered
from coverlab.mip.program import Values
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


class _Limit(NamedTuple):
    """The budget or the share, as one row or none."""

    rows: list[Rows]
    names: list[str]
    legend: list[str]
    notes: list[str]


def model(instance: Instance) -> NamedModel:
    with redirect_stdout(io.StringIO()):  # it prints for a run's log
        goal = Goal.of(instance, Context())
    cover, poses, order = goal.cover, instance.poses, np.argsort(goal.targets)
    mounts, pose = np.divmod(cover.labels, max(len(poses), 1))
    sites = instance.mounts.owner[mounts]
    types = np.array([own.type for own in poses], dtype=np.int64)[pose]
    targets, needs = goal.targets[order], cover.needs[order]
    serves = sparse.csr_array(cover.matrix.to_scipy())
    sees, required = serves[order], Rows(serves[len(order) :], 1)
    if goal.budget is None and goal.spare < cover.weights.min(initial=np.inf):
        counted, covering = targets[:0], Rows(sees, needs)
    else:
        counted, covering = targets, Rows(sparse.hstack([sees, sparse.diags_array(-needs)]), 0)
    (room, in_room), (stock, in_stock) = limit_blocks(cover)
    limit = _limit(goal, cover.weights[order][: len(counted)])
    rows = [covering, required, room, stock, *limit.rows]
    if goal.budget is None:
        prices = np.array([kind.cost for kind in instance.types])[types]
        program = Program("min", np.append(prices + instance.site_costs[sites], 0 * counted), rows)
    else:
        gains = np.append(0 * sites, instance.weights[counted])
        program = Program("max", gains, rows, offset=math.fsum(instance.weights[goal.settled]))

    def placement(values: Values) -> Placement:
        return goal.placement(np.flatnonzero(values[: len(sites)]))

    sides = ["" if side is None else f"_w{side.bearing}" for side in instance.mounts.sides]
    endings = np.array(_pose_names(instance), object)[pose] + np.array(sides, object)[mounts]
    refusal = unaffordable(instance)
    return NamedModel(
        program,
        [*numbered("place_s{}_{}", sites, endings), *numbered("covered_t{}", counted)],
        [
            *numbered("cover_t{}", targets),
            *(f"required_s{own[0]}" for own in instance.required),
            *numbered("room_s{}", sites[in_room]),
            *numbered("limit_k{}", types[in_stock]),
            *limit.names,
        ],
        placement,
        legend=[*_LEGEND, *limit.legend],
        notes=[f"The model is infeasible. {refusal}"] if refusal else limit.notes,
    )


def _limit(goal: Goal, weights: Floats) -> _Limit:
    """`weights` are those of the targets that have a y."""
    costs, instance = goal.cover.costs, goal.instance
    if goal.budget is not None:
        return _sum("budget", instance.money, costs, -np.inf, min(goal.budget, costs.sum()))
    if goal.spare < 0:
        return _Limit([Rows(np.zeros((1, len(costs))), 1)], ["share"], [], [_OUT_OF_REACH])
    if not len(weights):
        return _Limit([], [], [], [])
    amounts, least = np.append(0 * costs, weights), math.fsum(weights) - goal.spare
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


def _pose_names(instance: Instance) -> list[str]:
    def angle(letter: str, degrees: float | None) -> str:
        digits = "" if degrees is None else f"{degrees + 0.0:.6f}".rstrip("0").rstrip(".")
        return digits and f"_{letter}{digits.replace('.', 'p').replace('-', 'm')}"

    return [f"k{k}{angle('b', view.bearing)}{angle('d', view.tilt)}" for k, view in instance.poses]
