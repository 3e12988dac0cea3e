"""Dynamic programming over the core, for instances where no limit binds.

Without limits, sensors with the fixed costs F = Σ fᵢ and the weight W = Σ 1/bᵢ cost F + L²/W, so
only the Pareto frontier of (F, W) matters. As in Pisinger's knapsack algorithm, it starts from the
best sensors by f/w and widens from there: each step may add the best sensor left out or drop the
worst one taken. For any μ between the ratios f/w of the next two, no later step lowers F − μW, and
a state's completions cost at least F − μW + 2L√μ.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.families.line.filling import report
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.coverage.families.line.tuned.tree import Incumbent

_MAX_STATES = 1_000_000
_MAX_HISTORY = 10_000_000


def limits_can_bind(instance: Instance, sites: Sites, cost: float) -> bool:
    """Whether a placement below `cost` could reach a limit. Its price is at most 2·cost/L."""
    reach, length = instance.reach[sites], instance.length
    return bool(np.any((reach < length) & (instance.quadratic[sites] * reach * length < cost)))


def search_frontier(instance: Instance, settled: Sites, core: Sites, incumbent: Incumbent) -> bool:
    """Finds the best placement of `settled` and a part of `core`. False if it runs out of room."""
    core = core[np.argsort(instance.fixed[core] * instance.quadratic[core], kind="stable")]
    # Weights carry the factor 1/L², which makes the cost F + 1/W.
    fixed, weight = instance.fixed, 1 / (instance.quadratic * instance.length**2)
    ratios = fixed[core] / weight[core]
    totals = weight[settled].sum() + np.cumsum(weight[core])
    split = int(np.count_nonzero(ratios * totals**2 <= 1))
    start = np.concatenate([settled, core[:split]])
    report(instance, start, incumbent.context)
    frontier = _Frontier(fixed[start].sum(), weight[start].sum())

    for position, lowest, highest in _widening(ratios, split):
        incumbent.spend(len(frontier))
        site, sign = core[position], -1 if position < split else 1
        frontier.extend(site, sign * fixed[site], sign * weight[site])
        best, cost = frontier.cheapest()
        if cost < incumbent.cost * (1 - 1e-14):
            report(instance, np.setxor1d(start, frontier.changes(best)), incumbent.context)
        bounds = frontier.bounds(lowest, highest)
        hopeful = bounds < incumbent.cutoff
        incumbent.discard(bounds.min(where=~hopeful, initial=np.inf))
        if not hopeful.any():
            break
        incumbent.prove(bounds.min())
        if not frontier.keep(hopeful):
            return False
    incumbent.prove()
    return True


def _widening(ratios: Floats, split: int) -> Iterator[tuple[int, float, float]]:
    """The positions on either side of the split in turn, each with the range of μ after it."""
    left, right, end = split - 1, split, len(ratios)
    while left >= 0 or right < end:
        if right == end or (left >= 0 and split - left <= right - split):
            position, left = left, left - 1
        else:
            position, right = right, right + 1
        yield position, ratios[left] if left >= 0 else 0, ratios[right] if right < end else math.inf


class _Frontier:
    """States in order of F and of W. Each points into a history of the changes that led to it."""

    def __init__(self, fixed: float, weight: float) -> None:
        self._fixed, self._weight = np.array([fixed]), np.array([weight])
        self._last_change = np.array([-1])
        # Per step: the site, and the previous change of each state that it made.
        self._sites: list[int] = []
        self._parents: list[Sites] = []
        self._starts = [0]

    def __len__(self) -> int:
        return len(self._fixed)

    def extend(self, site: int, fixed: float, weight: float) -> None:
        """Adds a changed copy of each state, and drops the states that others dominate."""
        count = len(self)
        all_fixed = np.concatenate([self._fixed, self._fixed + fixed])
        all_weights = np.concatenate([self._weight, self._weight + weight])
        order = np.argsort(all_fixed, kind="stable")
        # Without the margin, rounding would keep replacing states by their equals.
        records = np.maximum.accumulate(all_weights[order])[:-1]
        order = order[np.append(True, all_weights[order[1:]] > records + 1e-14 * np.abs(records))]
        order = order[np.append(np.diff(all_fixed[order]) > 0, True)]
        self._fixed, self._weight = all_fixed[order], all_weights[order]
        self._last_change, new = self._last_change[order % count], order >= count
        self._sites.append(site)
        self._parents.append(self._last_change[new])
        self._starts.append(self._starts[-1] + len(self._parents[-1]))
        self._last_change[new] = np.arange(self._starts[-2], self._starts[-1])

    def cheapest(self) -> tuple[int, float]:
        costs = self._fixed + 1 / self._positive_weight()
        return int(np.argmin(costs)), float(costs.min())

    def bounds(self, lowest: float, highest: float) -> Floats:
        """Each state's bound at its best μ in the given range."""
        weight = self._positive_weight()
        root = np.clip(1 / weight, math.sqrt(lowest), math.sqrt(highest))
        return self._fixed + root * (2 - root * weight)

    def keep(self, states: NDArray[np.bool_]) -> bool:
        """Drops the other states. False if too many are left."""
        self._fixed, self._weight = self._fixed[states], self._weight[states]
        self._last_change = self._last_change[states]
        return len(self) <= _MAX_STATES and self._starts[-1] <= _MAX_HISTORY

    def changes(self, state: int) -> Sites:
        sites, change = [], self._last_change[state]
        while change >= 0:
            step = bisect.bisect_right(self._starts, change) - 1
            sites.append(self._sites[step])
            change = self._parents[step][change - self._starts[step]]
        return np.array(sites, np.intp)

    def _positive_weight(self) -> Floats:
        return np.maximum(self._weight, 1e-150)
