"""Costs in a unit that suits a solver's tolerances, and its bounds with those tolerances taken off.

SCIP and HiGHS compute in floating point. They overlook what is small beside their absolute
tolerances, or beside the largest numbers in the objective, and still call the result optimal.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from coverlab.mip.program import Rows, Values

# By how much a solver's bound may be too good: in its own unit, and as shares of the bound and of
# the largest cost.
_ABSOLUTE, _OF_BOUND, _OF_COST = 1e-5, 1e-10, 1e-11
_LARGEST_COST = 1e8
_BITS_IN_A_ROW = 20


@dataclass(frozen=True)
class CostScale:
    """Multiply the costs of a minimisation by `factor`. `largest` is the largest before that."""

    factor: float
    largest: float

    @classmethod
    def of(cls, largest: float, tolerance: float) -> Self:
        """The power of two nearest to 1 at which the solver sees a tenth of the tolerance."""
        if not largest:
            return cls(1.0, 0.0)
        least = math.ceil(math.log2(10 * _ABSOLUTE) - math.log2(tolerance))
        most = math.floor(math.log2(_LARGEST_COST) - math.log2(largest))
        return cls(2.0 ** min(max(least, 0), most, 1000), largest)

    def doubt(self, bound: float) -> float:
        """By how much a bound of that size, in the costs' own unit, may be wrong."""
        return _ABSOLUTE / self.factor + _OF_BOUND * abs(bound) + _OF_COST * self.largest

    def bound(self, reported: float) -> float:
        """A lower bound that holds, in the costs' own unit, from the one that the solver gave."""
        bound = reported / self.factor
        return bound - self.doubt(bound)


def coarse_limit(amounts: Values, limit: float) -> Rows:
    """amounts · x ≤ limit for x ≥ 0, loosened to numbers of so few digits that no solver errs.

    On finer ones SCIP and HiGHS cut off points that just fit. The caller checks each solution.
    """
    unit = 2.0 ** (math.frexp(amounts.max(initial=0))[1] - _BITS_IN_A_ROW)
    scale = 2.0 ** (-_BITS_IN_A_ROW // 2)
    most = min(np.floor(limit / unit * (1 + 1e-12)), 2.0**_BITS_IN_A_ROW * len(amounts))
    return Rows(np.floor(amounts / unit)[None] * scale, upper=most * scale)


def in_simple_ratios(costs: Values) -> bool:
    """Whether SCIP may scale the costs to whole numbers. It takes 10¹⁰ + 1 and 10¹⁰ for equal."""
    sizes = np.unique(np.abs(costs[costs != 0]))
    return all(
        math.isclose(Fraction(ratio).limit_denominator(10**6), ratio, rel_tol=1e-15)
        for ratio in (sizes / sizes.max(initial=0)).tolist()
    )
