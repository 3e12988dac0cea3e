"""Sums of prices and weights: how finely they must be proved, and the unit that they count in."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A sum of decimals that exceeds a limit by no more than this share is within it.
_ROUNDING = 1e-14
_DECIMALS = 6
# A solver cannot tell finer fractions apart, so a proof to the last of them would be slow.
_MOST_UNITS = 1e8
# Up to here floating point adds whole numbers exactly.
_EXACT_UP_TO = 2.0**53


@dataclass(frozen=True)
class Resolution:
    """`step` divides every amount if all are whole, or is 0. `least` is the least positive one."""

    step: float
    least: float

    @classmethod
    def of(cls, amounts: Floats) -> Self:
        positive = amounts[amounts > 0]
        if not len(positive):
            return cls(1.0, 1.0)
        whole = positive.max() < _EXACT_UP_TO and not (positive % 1).any()
        step = np.gcd.reduce(positive.astype(np.int64)) if whole else 0
        return cls(float(step), float(positive.min()))

    def tolerance(self, objective: float, usual: float) -> float:
        """The usual tolerance, cut down so that it swallows no amount and no whole number."""
        rounding = 0.0 if self.step and objective < _EXACT_UP_TO else _ROUNDING * objective
        return max(min(usual, (self.step or self.least) / 4), rounding)


@dataclass(frozen=True)
class Units:
    """Amounts as whole numbers of a unit, so that 0.1 + 0.2 is no more than 0.3.

    One unit is `size`. `step` is 1, or 0 if the amounts have no common unit.
    """

    size: float
    step: float
    least: float

    @classmethod
    def of(cls, amounts: Floats) -> Self:
        amounts = np.unique(amounts)
        least = Resolution.of(amounts).least
        for decimals in range(_DECIMALS + 1):
            scaled = amounts * 10**decimals
            if (np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled).all():
                step = Resolution.of(np.rint(scaled)).step
                if step and (not decimals or scaled.max() <= _MOST_UNITS * step):
                    return cls(step / 10**decimals, 1.0, least)
                break
        return cls(1.0, 0.0, least)

    def count(self, amounts: Floats) -> Floats:
        return np.rint(amounts / self.size) if self.step else amounts

    def at_most(self, limit: float) -> float:
        """The most units that a sum within the limit can have."""
        units = widest(limit) / self.size
        return float(np.floor(units)) if self.step else units

    def at_least(self, limit: float) -> float:
        units = narrowest(limit) / self.size
        return float(np.ceil(units)) if self.step else units

    def tolerance(self, objective: float) -> float:
        """The gap that a proof may leave. It swallows no amount and no whole unit."""
        finest = self.size if self.step else self.least
        return max(min(1e-8 * (objective + finest), finest / 4), _ROUNDING * objective)


def widest(limit: float) -> float:
    """The highest sum that counts as at most the limit."""
    return limit + min(_ROUNDING * limit, 0.25)


def narrowest(limit: float) -> float:
    return limit - min(_ROUNDING * limit, 0.25)
