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

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.families.surface.instance import Floats, Instance, Mask
from coverlab.coverage.families.surface.objectives import at_sites, site_doses
from coverlab.coverage.geometry.sampling import Coordinates, Indices
from coverlab.numerics.jit import compiled, strict_part
from coverlab.numerics.seeded import uniform

Doses = NDArray[np.uint16]
Integers = NDArray[np.int64]

_WORK_PER_CALL = 200_000_000  # nodes × targets, about 50 ms
_CALLS_PER_SHAKE = 4
_RELAXATION_ROUNDS = 2
_NEIGHBOURS = 12


def dose_most(instance: Instance, tuning: Tuning, context: Context) -> None:
    """Reports ever better placements and bounds to `context` until its gap is closed."""
    swaps = _SwapSearch(instance, context)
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
    tree = _RegionTree(swaps, instance.layout.sites.coordinates, tuning.search_effort, context)
    cutoff = bound - 1
    while not context.closed():
        good_enough = int(swaps.value / (1 - context.gap_limit))
        pruned, nodes = tree.prove(max(cutoff, good_enough))
        context.proved(max(swaps.value, int(np.flatnonzero(pruned).max(initial=0))))
        # The next pass reopens the best of the pruned nodes, half as many as this one expanded.
        cutoff = len(pruned) - 2 - int(np.searchsorted(np.cumsum(pruned[::-1]), nodes // 2 + 1))


class _SwapSearch:
    """Swap search with restarts. It holds the doses and the best sites so far.

    The `rounded` doses have 16 bits, and reach the threshold at `level`. They are rounded up, so no
    count is ever too low.
    """

    def __init__(self, instance: Instance, context: Context) -> None:
        self._context = context
        self._positions = instance.layout.sites.coordinates
        self.budget = min(instance.budget, len(self._positions))
        doses = site_doses(instance)
        self.doses = doses.compress(self._can_be_dosed(doses), axis=1)
        self.level = np.iinfo(np.uint16).max // self.budget
        self.rounded = np.empty(self.doses.shape, dtype=np.uint16)
        for site, row in enumerate(self.doses):
            self.rounded[site] = np.ceil(row * self.level)
        self.best, self.value = list(range(self.budget)), -1
        self._walker, self._shakes = self.best, 0
        self.offer(self.best)

    def offer(self, sites: Iterable[int]) -> int:
        """The targets that the sites dose. They are reported if they are the best so far."""
        sites = list(sites)
        value = int(np.count_nonzero(self.doses[sites].sum(axis=0) >= 1))
        if value > self.value:
            self.best, self.value = sites, value
            self._context.found(value, at_sites(sites))
        return value

    def improve(self, start: Iterable[int]) -> list[int]:
        """Moves each sensor in turn to its best site, until a whole round gains nothing."""
        sites = list(start)
        value = self.offer(sites)
        counts = np.empty(len(self.doses), dtype=np.int64)
        slot = settled = 0
        while settled < self.budget:
            self._context.check_time()
            others = sites[:slot] + sites[slot + 1 :]
            needs = np.maximum(1 - self.doses[others].sum(axis=0), 0)
            _count_reaching(self.rounded, np.ceil(needs * self.level).astype(np.uint16), counts)
            counts[others] = -1
            moved = [*others[:slot], int(counts.argmax()), *others[slot:]]
            settled += 1
            if (new_value := self.offer(moved)) > value:
                sites, value, settled = moved, new_value, 1
            slot = (slot + 1) % self.budget
        return sites

    def shake(self) -> None:
        """One restart: afresh, with two sensors thrown anywhere, or with most of them nudged."""
        kind, self._shakes = self._shakes % 8, self._shakes + 1
        draws = uniform(self._context.seed, self._shakes, 2, self.budget)
        sites = [self._walker[slot] for slot in np.argsort(draws[0], kind="stable")]
        anywhere = self.budget if kind == 0 else 2 if kind % 2 else 0
        # The moved sensors come last, so that the others adapt to them before they can move back.
        for slot in range(max(0, self.budget - anywhere) if anywhere else 0, self.budget):
            nearest = np.argsort(
                np.abs(self._positions - self._positions[sites[slot]]).sum(axis=1), kind="stable"
            )
            free = nearest[~np.isin(nearest, sites[:slot] + sites[slot + 1 :])]
            choices = free if anywhere else free[:_NEIGHBOURS]
            sites[slot] = int(choices[int(draws[1, slot] * len(choices))])
        sites = self.improve(sites)
        if kind == 0 or self.offer(sites) >= self.offer(self._walker):
            self._walker = sites
        if self._shakes % 32 == 25:
            self._walker = self.best

    def _can_be_dosed(self, doses: Floats) -> Mask:
        """Marks the targets that their own best sites would dose."""
        blocks = np.array_split(doses, doses.shape[1] // 1024 + 1, axis=1)
        best = [np.partition(block, -self.budget, axis=0)[-self.budget :] for block in blocks]
        return np.concatenate(best, axis=1).sum(axis=0) >= 1 - 1e-12


def _prove_linear_bound(swaps: _SwapSearch, context: Context) -> None:
    targets = swaps.doses.shape[1]
    matrix = replace(Matrix.of_masks(swaps.doses > 0), values=swaps.doses[swaps.doses > 0])
    prices = Relaxation(Cover.of(matrix), swaps.budget).run(_RELAXATION_ROUNDS, targets, context)
    context.proved(int(targets - max(prices.bound, 0) + 1e-6))


class _RegionTree:
    def __init__(
        self, swaps: _SwapSearch, positions: Coordinates, effort: float, context: Context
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
            height, nodes = _expand(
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
    """The k-d tree as `_expand` takes it, and a site of each region."""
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


@compiled("void(u2[:, ::1], u2[::1], i8[::1])")
def _count_reaching(doses: Doses, needs: Doses, out: Integers) -> None:
    """For each row of doses, how many targets get what they need."""
    for site in range(len(out)):
        row, count = doses[site], np.int32(0)
        for target in range(len(needs)):
            count = np.int32(count + np.int32(row[target] >= needs[target]))
        out[site] = count


@compiled("UniTuple(i8, 2)(u2[:, ::1], i8[:, ::1], i8, i8, i8[:, ::1], i8, i8, i8[::1])")
def _expand(
    peaks: Doses,
    regions: Integers,
    threshold: int,
    cutoff: int,
    stack: Integers,
    height: int,
    most_nodes: int,
    pruned: Integers,
) -> tuple[int, int]:
    """Searches depth first for single sites at which more than `cutoff` targets may be dosed.

    A row of `regions` is (left half, right half, sites), the loosest region first and the single
    sites last. A row of `stack` is a node: a region for each sensor. `pruned` counts the dropped
    nodes by their bound. Returns the stack's height and the nodes expanded; if those are fewer than
    `most_nodes`, the stack is empty or has single sites on top.
    """
    budget = stack.shape[1]
    # The summed peaks of the regions in `summed`. Successive nodes differ in few of them.
    total = np.zeros(peaks.shape[1], dtype=np.uint16)
    summed = np.zeros(budget, dtype=np.int64)
    for target in range(len(total)):
        total[target] = budget * peaks[0, target]
    for nodes in range(most_nodes):
        if height == 0:
            return height, nodes
        region = _loosest(stack[height - 1])
        left, right = regions[region, 0], regions[region, 1]
        if left < 0:
            return height, nodes
        height -= 1
        first, sharing = _sum_peaks(peaks, stack[height], region, right, summed, total)
        for moved in range(sharing + 1):
            if moved > regions[left, 2] or sharing - moved > regions[right, 2]:
                continue
            count = _count_dosed(total, peaks[left], peaks[right], moved, threshold)
            if count <= cutoff:
                pruned[count] += 1
                continue
            for slot in range(budget):
                stack[height, slot] = left if first <= slot < first + moved else summed[slot]
            height += 1
    return height, most_nodes


@strict_part
def _loosest(node: Integers) -> int:
    region = node[0]
    for slot in range(len(node)):
        region = min(region, node[slot])
    return int(region)


@strict_part
def _sum_peaks(
    peaks: Doses, node: Integers, region: int, half: int, summed: Integers, total: Doses
) -> tuple[int, int]:
    """Brings `summed` and `total` to the node, with all the sensors of a region in one half.

    Those sensors stand side by side. Returns the slot of the first, and their number.
    """
    first = sharing = 0
    for slot in range(len(node)):
        wanted = node[slot]
        if wanted == region:
            wanted, first, sharing = half, slot - sharing, sharing + 1
        if wanted != summed[slot]:
            entering, leaving = peaks[wanted], peaks[summed[slot]]
            for target in range(len(total)):
                total[target] += entering[target] - leaving[target]
            summed[slot] = wanted
    return first, sharing


@strict_part
def _count_dosed(total: Doses, entering: Doses, leaving: Doses, moved: int, threshold: int) -> int:
    """The targets at the threshold, once so many sensors have moved from one half to the other."""
    count, times, level = np.int32(0), np.uint16(moved), np.uint16(threshold)
    for target in range(len(total)):
        dose = np.uint16(total[target] + times * (entering[target] - leaving[target]))
        count = np.int32(count + np.int32(dose >= level))
    return int(count)
