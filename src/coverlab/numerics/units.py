"""Prices and weights as whole numbers of a unit, so that 0.1 + 0.2 is no more than 0.3."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from coverlab.numerics.resolution import Resolution

Floats = NDArray[np.float64]

# A sum of decimals that exceeds a limit by no more than this share is within it.
ROUNDING = 1e-14
_DECIMALS = 6
# A solver cannot tell finer fractions apart, so a proof to the last of them would be slow.
_MOST_UNITS = 1e8


@dataclass(frozen=True)
class Units:
    """One unit is `size`. Amounts are whole numbers of units if `step` is 1, and else it is 0."""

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
        return max(min(1e-8 * (objective + finest), finest / 4), ROUNDING * objective)


def widest(limit: float) -> float:
    """The highest sum that counts as at most the limit."""
    return limit + min(ROUNDING * limit, 0.25)


def narrowest(limit: float) -> float:
    return limit - min(ROUNDING * limit, 0.25)
