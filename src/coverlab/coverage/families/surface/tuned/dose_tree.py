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

from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.tuned.dose_kernels import Doses, Integers, expand
from coverlab.coverage.families.surface.tuned.dose_swaps import DoseSwaps
from coverlab.coverage.geometry.sampling import Coordinates, Indices

_WORK_PER_CALL = 200_000_000  # nodes × targets, about 50 ms
_CALLS_PER_SHAKE = 4
_RELAXATION_ROUNDS = 2


def dose_most(instance: Instance, tuning: Tuning, context: Context) -> None:
    """Reports ever better placements and bounds to `context` until its gap is closed."""
    swaps = DoseSwaps(instance, context)
    bound = swaps.doses.shape[1]
    context.proved(bound)
    if context.closed():
        return
    if tuning.search_effort:
        swaps.shake()
    _prove_linear_bound(swaps, context)
    for _ in range(round(2 * swaps.budget * tuning.search_effort)):
        if context.closed():
            return
        swaps.shake()
    tree = _Tree(swaps, instance.layout.sites.coordinates, tuning.search_effort, context)
    cutoff = bound - 1
    while not context.closed():
        good_enough = int(swaps.value / (1 - context.gap_limit))
        pruned, nodes = tree.prove(max(cutoff, good_enough))
        context.proved(max(swaps.value, int(np.flatnonzero(pruned).max(initial=0))))
        # The next pass reopens the best of the pruned nodes, half as many as this one expanded.
        cutoff = len(pruned) - 2 - int(np.searchsorted(np.cumsum(pruned[::-1]), nodes // 2 + 1))


def _prove_linear_bound(swaps: DoseSwaps, context: Context) -> None:
    targets = swaps.doses.shape[1]
    matrix = replace(Matrix.of_masks(swaps.doses > 0), values=swaps.doses[swaps.doses > 0])
    prices = Relaxation(Cover.of(matrix), swaps.budget).run(_RELAXATION_ROUNDS, targets, context)
    context.proved(int(targets - max(prices.bound, 0) + 1e-6))


class _Tree:
    def __init__(
        self, swaps: DoseSwaps, positions: Coordinates, effort: float, context: Context
    ) -> None:
        self._swaps, self._context = swaps, context
        self._peaks, self._regions, self._sites = _regions(swaps.rounded, positions)
        self._effort, self._shakes_due = effort, 0.0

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
                self._shakes_due += self._effort / _CALLS_PER_SHAKE
                while self._shakes_due >= 1:
                    self._shakes_due -= 1
                    swaps.shake()
            elif height:
                height -= 1
                if swaps.offer(self._sites[stack[height]].tolist()) > cutoff and self._effort:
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
