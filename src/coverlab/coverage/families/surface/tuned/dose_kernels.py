"""Compiled loops over doses in 16 bits. Doses are rounded up, so no count is ever too low."""

import numpy as np
from numpy.typing import NDArray

from coverlab.numerics.jit import compiled

Doses = NDArray[np.uint16]
Integers = NDArray[np.int64]


@compiled("void(u2[:, ::1], u2[::1], i8[::1])")
def count_reaching(doses: Doses, needs: Doses, out: Integers) -> None:
    """For each row of doses, how many targets get what they need."""
    for site in range(len(out)):
        row, count = doses[site], np.int32(0)
        for target in range(len(needs)):
            count = np.int32(count + np.int32(row[target] >= needs[target]))
        out[site] = count


@compiled("UniTuple(i8, 2)(u2[:, ::1], i8[:, ::1], i8, i8, i8[:, ::1], i8, i8, i8[::1])")
def expand(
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
    budget, targets = stack.shape[1], range(peaks.shape[1])
    level = np.uint16(threshold)
    # The summed peaks of the regions in `summed`. Successive nodes differ in few of them.
    total = np.zeros(peaks.shape[1], dtype=np.uint16)
    summed = np.zeros(budget, dtype=np.int64)
    for target in targets:
        total[target] = budget * peaks[0, target]
    for nodes in range(most_nodes):
        if height == 0:
            return height, nodes
        region = stack[height - 1, 0]
        for slot in range(budget):
            region = min(region, stack[height - 1, slot])
        left, right = regions[region, 0], regions[region, 1]
        if left < 0:
            return height, nodes
        height -= 1
        first = sharing = 0
        for slot in range(budget):
            wanted = stack[height, slot]
            if wanted == region:  # sensors that share a region stand side by side
                wanted, first, sharing = right, slot - sharing, sharing + 1
            if wanted != summed[slot]:
                entering, leaving = peaks[wanted], peaks[summed[slot]]
                for target in targets:
                    total[target] += entering[target] - leaving[target]
                summed[slot] = wanted
        entering, leaving = peaks[left], peaks[right]
        for moved in range(sharing + 1):
            if moved > regions[left, 2] or sharing - moved > regions[right, 2]:
                continue
            count, times = np.int32(0), np.uint16(moved)
            for target in targets:
                dose = np.uint16(total[target] + times * (entering[target] - leaving[target]))
                count = np.int32(count + np.int32(dose >= level))
            if count <= cutoff:
                pruned[count] += 1
                continue
            for slot in range(budget):
                stack[height, slot] = left if first <= slot < first + moved else summed[slot]
            height += 1
    return height, most_nodes
