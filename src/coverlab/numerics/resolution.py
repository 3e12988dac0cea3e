"""How finely an objective that adds up weights or costs must be proved."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

# Up to here floating point adds whole numbers exactly.
_EXACT_UP_TO = 2.0**53
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Resolution:
    """`step` divides every amount if all are whole, or is 0. `least` is the least positive one."""

    step: float
    least: float

    @classmethod
    def of(cls, amounts: NDArray[np.float64]) -> Self:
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
