"""What the SCIP models share: Σ xᵢ = 1 and xᵢ ≤ uᵢyᵢ, in units that suit SCIP's tolerances.

The columns are y, then x, then the variables t that carry the quadratic cost.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coverlab.core.context import Context, Outcome, Stopped
from coverlab.coverage.families.line.baselines.greedy import greedy
from coverlab.coverage.families.line.filling import TOLERANCE
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.mip import Mip, Program, Rows

_SCALED_COST = 1000.0
# Numbers far above the optimum spoil SCIP's bounds. Lowering a cost or a slope keeps them valid.
DEAREST = 1e4 * _SCALED_COST
# The share by which a bound from SCIP may be too high.
_DOUBT = 1e-9


class Formulation:
    """`scaled` is the instance with the length 1, and with costs in `unit`s: about 1000 in all."""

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
            length_rows(self.scaled.reach),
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


def length_rows(reach: Floats, length: float = 1.0) -> list[Rows]:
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
