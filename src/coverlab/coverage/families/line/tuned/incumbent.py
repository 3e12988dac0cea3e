"""The best placement of a search, the bound on all that it has set aside, and the work done."""

import math
from dataclasses import dataclass

from coverlab.core.context import Context
from coverlab.coverage.families.line.filling import TOLERANCE

# Shares of the cost. A search aims for the fine tolerance at first, because that tells even and
# uneven partitions apart and is seldom dear.
_FINE_TOLERANCE = 1e-9
_NOISE = 1e-13

# Work counts sensors or states visited, so that it does not depend on the clock.
_FINE_WORK = 5_000_000
_WORK_PER_STEP = 500


@dataclass
class Incumbent:
    context: Context
    work: int = 0
    _discarded: float = math.inf

    @property
    def cost(self) -> float:
        return math.inf if self.context.objective is None else self.context.objective

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this value need not be searched."""
        tolerance = _FINE_TOLERANCE if self.work < _FINE_WORK else TOLERANCE
        return self.cost * (1 - max(tolerance, self.context.gap_limit - _NOISE))

    def spend(self, work: int) -> None:
        """Counts a step of the search, and ends the method if its time is up."""
        self.context.check_time()
        self.work += _WORK_PER_STEP + work

    def discard(self, bound: float) -> None:
        """Notes the bound of a part that is not searched, which the final bound cannot exceed."""
        if bound < self.cost * (1 - _NOISE):
            self._discarded = min(self._discarded, bound)

    def prove(self, open_bound: float = math.inf) -> None:
        """Reports the bound of the instance, given the bound of what is still to be searched."""
        self.context.proved(min(self.cost, self._discarded, open_bound))


class Scout(Incumbent):
    """The incumbent of a search in a part of the instance, which proves nothing of the whole."""

    def prove(self, open_bound: float = math.inf) -> None:
        pass
