"""The two models that SCIP solves whole, and the first of them with names for `export`.

Both minimise Σ fᵢyᵢ + tᵢ subject to Σ xᵢ = L, 0 ≤ xᵢ ≤ uᵢyᵢ and binary y, with

    compact:      bᵢxᵢ² ≤ tᵢ      the MIQP
    perspective:  bᵢxᵢ² ≤ tᵢyᵢ    a rotated cone

SCIP takes no quadratic objective. The MIQP has a row for each sensor, because on a single row with
20,000 squares SCIP spends minutes without looking at its clock.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coverlab.core.context import Context, Outcome, Stopped
from coverlab.core.placement import Placement
from coverlab.core.problem import Params
from coverlab.coverage.families.line.filling import TOLERANCE, Discs, infeasibility, report
from coverlab.coverage.families.line.greedy import greedy
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.mip import Mip, NamedModel, Program, Rows
from coverlab.mip.program import numbered

_SCALED_COST = 1000.0
# Numbers far above the optimum spoil SCIP's bounds. Lowering a cost or a slope keeps them valid.
DEAREST = 1e4 * _SCALED_COST
# The share by which a bound from SCIP may be too high.
_DOUBT = 1e-9
# As with `DEAREST`, a lower cost keeps the bound valid. Placements are priced at the true one.
_STIFFEST = 1e10
# The share of the length by which a solver's tolerances and a file's few digits may miss it.
_SLACK = 1e-4


class Formulation:
    """What all SCIP models share: Σ xᵢ = 1 and xᵢ ≤ uᵢyᵢ, in units that suit SCIP's tolerances.

    The columns are y, then x, then the variables t that carry the quadratic cost. `scaled` is the
    instance with the length 1, and with costs in `unit`s: about 1000 in all.
    """

    def __init__(self, instance: Instance) -> None:
        self.count = len(instance)
        self.unit = greedy(instance).cost(instance) / _SCALED_COST
        quadratic = instance.quadratic * instance.length**2 / self.unit
        fixed = np.minimum(instance.fixed / self.unit, DEAREST)
        self.scaled = Instance(fixed, quadratic, instance.reach / instance.length, 1.0)

    def program(
        self, weights: ArrayLike, per_sensor: Floats | float = 0, per_length: Floats | float = 0
    ) -> Program:
        """Minimises (f + per_sensor)·y + per_length·x + weights·t."""
        count, ones, epigraphs = self.count, np.ones(self.count), np.size(weights)
        return Program(
            "min",
            np.concatenate([self.scaled.fixed + per_sensor, ones * per_length, weights]),
            _length_rows(self.scaled.reach),
            upper=np.concatenate([ones, self.scaled.reach, np.full(epigraphs, np.inf)]),
            integer=np.arange(2 * count + epigraphs) < count,
        )

    def chosen(self, values: Floats) -> Sites:
        return np.flatnonzero(values[: self.count] > 0.5)

    def exclude(self, sites: Sites) -> Rows:
        """Cuts off exactly this set of sensors, which SCIP's tolerances let look too good."""
        signs = np.ones(self.count)
        signs[sites] = -1
        return Rows(signs[None], lower=1 - len(sites))

    def prove(self, bound: float, context: Context) -> None:
        """Reports a model's bound. The sets that it excludes cost no less than the best so far."""
        best = np.inf if context.objective is None else context.objective
        context.proved(min(best, bound * self.unit) * (1 - _DOUBT))

    def exhausted(self, context: Context) -> Outcome:
        """The outcome when no set of sensors is left in the model that beats the best so far."""
        if context.objective is None:
            raise Stopped(
                "None of SCIP's solutions was valid, because of rounding errors. Use method=tuned."
            )
        self.prove(np.inf, context)
        return context.outcome()


def _length_rows(reach: Floats, length: float = 1.0) -> list[Rows]:
    """Σ xᵢ = length, and xᵢ ≤ uᵢyᵢ for each sensor. `reach` is u."""
    cover = Rows(np.repeat([0.0, 1.0], len(reach))[None], length, length)
    links = sparse.hstack([sparse.diags_array(-reach), sparse.eye_array(len(reach))])
    return [cover, Rows(links, upper=0)]


def stopping_gap(context: Context) -> float:
    """The run's gap, but not 0: SCIP can branch for ever on what only its tolerances leave open."""
    return max(context.gap_limit, TOLERANCE / 2)


def solved(mip: Mip) -> bool:
    """Whether SCIP ended by itself, and not at a limit of the run or of `solver.params`."""
    return mip.scip.getStatus() in ("optimal", "gaplimit")


def closed(context: Context) -> bool:
    return context.closed((context.gap_limit + TOLERANCE) * (context.objective or 0))


def solve_compact(instance: Instance, params: Params, context: Context) -> Outcome:
    return _build_and_solve(instance, context, cone=False)


def solve_perspective(instance: Instance, params: Params, context: Context) -> Outcome:
    return _build_and_solve(instance, context, cone=True)


def _build_and_solve(instance: Instance, context: Context, *, cone: bool) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    model = Formulation(instance)
    # With tᵢ in units of fᵢ it is near yᵢ at the optimum, where SCIP cuts the cone best.
    units = np.maximum(model.scaled.fixed, 1)
    with Mip(context, model.program(units)) as mip:
        quadratic = np.minimum(model.scaled.quadratic, _STIFFEST)
        for site, b in enumerate((quadratic / units).tolist()):
            context.check_time()
            y, x, t = mip.variables[site :: model.count]
            mip.scip.addCons(b * x * x <= (t * y if cone else t))
        if cone:  # on hundreds of equal cones, the search for symmetry ignores the time limit
            mip.scip.setParam("misc/usesymmetry", 0)
        return _solve(instance, model, mip)


def _solve(instance: Instance, model: Formulation, mip: Mip) -> Outcome:
    """Solves once, and again only if SCIP's optimum owed its value to the feasibility tolerance."""
    context = mip.context
    while True:
        result = mip.solve(
            lambda values: report(instance, model.chosen(values), context),
            lambda bound: model.prove(bound, context),
            gap=stopping_gap(context),
        )
        if result.stop == "infeasible":
            return model.exhausted(context)
        if result.values is None or not solved(mip) or closed(context):
            return context.outcome(result.stop)
        mip.reopen()
        mip.scip.setParam("numerics/feastol", 1e-8)
        mip.add_rows(model.exclude(model.chosen(result.values)))


def named_model(instance: Instance) -> NamedModel:
    """The MIQP, with its squares in the objective."""
    count, sites, unit = len(instance), range(len(instance)), _unit(instance)
    reach, length, zeros = instance.reach / unit, instance.length / unit, np.zeros(count)

    def placement(values: Floats) -> Placement:
        chosen = np.flatnonzero(values[:count])
        shares = _fitted(values[count + chosen] / length, reach[chosen] / length)
        return Discs(chosen, shares * instance.length)

    return NamedModel(
        Program(
            "min",
            np.concatenate([instance.fixed, zeros]),
            _length_rows(reach, length),
            upper=np.concatenate([np.ones(count), reach]),
            integer=np.arange(2 * count) < count,
        ),
        [*numbered("place_s{}", sites), *numbered("diameter_s{}", sites)],
        ["length", *numbered("reach_s{}", sites)],
        placement,
        sparse.diags_array(np.concatenate([zeros, instance.quadratic * unit**2])),
        legend=[
            "place_s<site>: this sensor is on.",
            f"diameter_s<site>: its diameter{'' if unit == 1 else f', in units of {unit:g}'}.",
        ],
    )


def _unit(instance: Instance) -> float:
    """A power of ten that makes the length 100 to 1,000 units, unless the squares would vanish.

    With a length of 1, SCIP often branches for ever on a gap of 1e-8. The costs keep their unit.
    """
    power = math.floor(math.log10(instance.length))
    finer = (power - 2, power - 1)
    return 10.0 ** next((p for p in finer if instance.quadratic.min() * 100.0**p >= 1e-4), power)


def _fitted(shares: Floats, reach: Floats) -> Floats:
    """Takes out a solver's rounding, but does not improve its choice. Larger faults remain."""
    fitted = np.clip(shares, 0, reach)
    missing = 1 - fitted.sum()
    if np.abs(fitted - shares).max(initial=0) > _SLACK:
        return shares
    if abs(missing) > _SLACK:
        return fitted
    # In proportion to each disc if they can grow so far, which leaves the cost all but unchanged.
    room = fitted if missing < 0 else np.minimum(reach - fitted, fitted)
    if room.sum() < missing:
        room = reach - fitted
    return fitted + room * min(missing / room.sum(), 1) if room.any() else fitted
