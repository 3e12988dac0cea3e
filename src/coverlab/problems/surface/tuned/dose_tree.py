"""The most targets dosed, by branch and bound over regions of sites.

The linear relaxation is weak here: it spreads the sensors thinly and credits every partial dose.
A node instead assigns each sensor to a region of a k-d tree. With pᵣᵢ the peak dose that any site
of region r gives target i,

    targets dosed ≤ #{i : Σ over the sensors of pᵣᵢ ≥ threshold}.

A branch halves the loosest region. The search runs in passes, each of which proves that no
placement beats a cutoff. Cutoffs fall so that each pass takes a few times as long as the last,
until they meet the incumbent. Swap search runs in between, and the relaxation's bound stands until
the passes overtake it.
"""

import numpy as np

from coverlab.context import Context
from coverlab.geometry.sampling import Coordinates, Indices
from coverlab.problems.surface.instance import Instance, Matrix
from coverlab.problems.surface.tuned.dose_kernels import Doses, Integers, expand
from coverlab.problems.surface.tuned.dose_swaps import DoseSwaps

_WORK_PER_CALL = 200_000_000  # nodes × targets, about 50 ms
_CALLS_PER_SHAKE = 4
_SUBGRADIENT_STEPS = 100


def dose_most(instance: Instance, context: Context) -> None:
    """Reports ever better placements and bounds to `context` until its gap is closed."""
    swaps = DoseSwaps(instance, context)
    bound = swaps.doses.shape[1]
    context.proved(bound)
    if context.closed():
        return
    swaps.shake()
    context.proved(_linear_bound(swaps.doses, swaps.budget, context))
    for _ in range(2 * swaps.budget):
        if context.closed():
            return
        swaps.shake()
    tree = _Tree(swaps, instance.layout.sites.coordinates, context)
    cutoff = bound - 1
    while not context.closed():
        good_enough = int(swaps.value / (1 - context.gap_limit))
        pruned, nodes = tree.prove(max(cutoff, good_enough))
        context.proved(max(swaps.value, int(np.flatnonzero(pruned).max(initial=0))))
        # The next pass reopens the best of the pruned nodes, half as many as this one expanded.
        cutoff = len(pruned) - 2 - int(np.searchsorted(np.cumsum(pruned[::-1]), nodes // 2 + 1))


def _linear_bound(doses: Matrix, budget: int, context: Context) -> int:
    """The least Σᵢ (1 − λᵢ) + (the k largest Σᵢ λᵢdᵢⱼ) that subgradient steps on λ find."""
    light = doses.astype(np.float32)
    prices = best_prices = np.full(doses.shape[1], 0.5, dtype=np.float32)
    direction, best = np.zeros_like(prices), np.inf
    for step in range(_SUBGRADIENT_STEPS):
        context.check_time()
        scores = light @ prices
        chosen = np.argsort(-scores, kind="stable")[:budget]
        if (bound := (1 - prices).sum() + scores[chosen].sum()) < best:
            best, best_prices = bound, prices
        direction = 0.8 * direction + 0.2 * (1 - light[chosen].sum(axis=0))
        prices = np.clip(prices + direction / (1 + step / 20), 0, 1)
    exact = best_prices.astype(np.float64)
    return int((1 - exact).sum() + np.sort(doses @ exact)[-budget:].sum() + 1e-6)


class _Tree:
    def __init__(self, swaps: DoseSwaps, positions: Coordinates, context: Context) -> None:
        self._swaps, self._context = swaps, context
        self._peaks, self._regions, self._sites = _regions(swaps.rounded, positions)
        self._calls = 0

    def prove(self, cutoff: int) -> tuple[Integers, int]:
        """Finds every placement above the cutoff. Counts pruned nodes by bound, and all nodes."""
        swaps, n_targets = self._swaps, self._peaks.shape[1]
        depth = len(self._sites).bit_length()
        stack = np.zeros((2 * swaps.budget * depth + 2, swaps.budget), dtype=np.int64)
        pruned = np.zeros(n_targets + 1, dtype=np.int64)
        most_nodes = _WORK_PER_CALL // (n_targets + 200) + 1
        height, expanded = 1, 0
        while height:
            self._context.check_time()
            cutoff = max(cutoff, swaps.value)
            height, nodes = expand(
                self._peaks, self._regions, swaps.level, cutoff, stack, height, most_nodes, pruned
            )
            self._context.count(nodes=nodes)
            expanded += nodes
            if nodes == most_nodes:
                self._calls += 1
                if self._calls % _CALLS_PER_SHAKE == 0:
                    swaps.shake()
            elif height:
                height -= 1
                if swaps.offer(self._sites[stack[height]].tolist()) > cutoff:
                    swaps.improve(swaps.best)
        return pruned, expanded


def _regions(doses: Doses, positions: Coordinates) -> tuple[Doses, Integers, Indices]:
    """The k-d tree as `expand` takes it, and a site of each region."""
    rows: list[tuple[int, int, int]] = []
    peaks: list[Doses] = []
    looseness, sites = [], []

    def grow(members: Indices) -> tuple[int, Doses]:
        left = right = -1
        peak = floor = doses[members[0]]
        if len(members) > 1:
            along = positions[members, np.ptp(positions[members], axis=0).argmax()]
            halves = np.array_split(members[np.argsort(along, kind="stable")], 2)
            (left, left_floor), (right, right_floor) = map(grow, halves)
            peak, floor = np.maximum(peaks[left], peaks[right]), np.minimum(left_floor, right_floor)
        rows.append((left, right, len(members)))
        peaks.append(peak)
        looseness.append(int((peak - floor).sum()) + len(members))
        sites.append(members[0])
        return len(rows) - 1, floor

    grow(np.arange(len(doses)))
    order = np.argsort(-np.array(looseness), kind="stable")
    regions = np.array(rows, dtype=np.int64)[order]
    regions[:, :2] = np.where(regions[:, :2] < 0, -1, np.argsort(order)[regions[:, :2]])
    return np.array([peaks[region] for region in order]), regions, np.array(sites)[order]
