"""One node of the Lagrangian tree: what is still open in it, its bound, and its branching column.

Groups and kinds are further rows, whose prices are negative. With lackᵢ left of row i and
dⱼ = cⱼ − Σᵢ pᵢaᵢⱼ, any such prices p give the bound

    the cost so far + Σᵢ pᵢ·lackᵢ + Σⱼ min(0, dⱼ).
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint32
from numpy.typing import NDArray

from coverlab.coverage.engine.matrix import Floats, Index
from coverlab.numerics.jit import part

OUT, FREE, IN = 0, 1, 2
EPSILON = float(np.finfo(np.float64).eps)
_STEPS = 30
# A step aims a little above the money left, and shortens whenever the bound fails to rise.
_OVERSHOOT, _SHORTENING = 1.004, 0.9
# How much of the last direction a step keeps, and how fast the mean usage follows the latest.
_MOMENTUM, _PULL = 0.7, 0.08

States = NDArray[np.int8]


class Node(NamedTuple):
    """A matrix by columns. `needs` are upper limits where `signs` are negative."""

    starts: Index
    rows: Index
    costs: Floats
    needs: Floats
    signs: Floats


class Scratch(NamedTuple):
    """For the open part of a node."""

    columns: Index
    rows: Index
    places: Index  # of the root's rows among `rows`
    reduced: Floats
    best_reduced: Floats
    usage: Floats
    supply: Floats
    lacks: Floats
    prices: Floats
    best_prices: Floats
    slopes: Floats
    direction: Floats


@part
def open_part(root: Node, node: Node, scratch: Scratch, state: States) -> tuple[int, int, float]:
    """Writes what is still open into `node`. Returns its height, width, and the cost so far.

    The height is -1 if no choice is left.
    """
    starts, rows, costs, needs, signs = root
    lacks, supply, places, spent = scratch.lacks, scratch.supply, scratch.places, 0.0
    for row in range(len(needs)):
        lacks[row], supply[row] = needs[row], 0.0
    for column in range(len(state)):
        if state[column] == IN:
            spent += costs[column]
            for entry in range(starts[column], starts[column + 1]):
                lacks[rows[entry]] -= 1
    width, count = 0, uint32(0)
    for column in range(len(state)):
        if state[column] != FREE:
            continue
        first, useful, barred = count, False, False
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            node.rows[count] = row
            count += uint32(lacks[row] > 0)
            useful |= lacks[row] * signs[row] > 0
            barred |= (lacks[row] <= 0) & (signs[row] < 0)
        if barred or not useful:
            state[column], count = OUT, first
            continue
        for entry in range(first, count):
            supply[node.rows[entry]] += 1
        scratch.columns[width], node.costs[width] = column, costs[column]
        width += 1
        node.starts[width] = count
    height = 0
    for row in range(len(needs)):
        if (supply[row] < lacks[row]) if signs[row] > 0 else (lacks[row] < 0):
            return -1, width, spent
        if lacks[row] > 0 and supply[row]:
            places[row], scratch.rows[height] = height, row
            node.needs[height], node.signs[height] = lacks[row], signs[row]
            height += 1
    for entry in range(count):
        node.rows[entry] = places[node.rows[entry]]
    return height, width, spent


@part
def ascend(
    node: Node, scratch: Scratch, height: int, width: int, money: float
) -> tuple[float, int]:
    """The best bound on the open part, and the steps taken. Ends once it is above `money`."""
    starts, rows, costs, needs, signs = node
    prices, slopes, direction = scratch.prices, scratch.slopes, scratch.direction
    reduced, usage, best, length = scratch.reduced, scratch.usage, -1e300, 1.0
    for step in range(_STEPS):
        bound = size = 0.0
        for row in range(height):
            slopes[row] = needs[row]
            bound += prices[row] * needs[row]
            size += abs(prices[row]) * needs[row]
        for column in range(width):
            worth = 0.0
            for entry in range(starts[column], starts[column + 1]):
                worth += prices[rows[entry]]
            reduced[column] = costs[column] - worth
        pull = max(_PULL, 1 / (step + 1))
        for column in range(width):
            usage[column] *= 1 - pull
            if reduced[column] < 0:
                bound += reduced[column]
                usage[column] += pull
                for entry in range(starts[column], starts[column + 1]):
                    slopes[rows[entry]] -= 1
        # Rounding: no sum has more than height + width terms, and no term is above `size`.
        bound -= 4 * EPSILON * (height + width) * (width + 1) * size
        if bound > best:
            best = bound
            for row in range(height):
                scratch.best_prices[row] = prices[row]
            for column in range(width):
                scratch.best_reduced[column] = reduced[column]
            if bound > money:
                return best, step + 1
        else:
            length *= _SHORTENING
        norm, keep = 0.0, _MOMENTUM if step else 0.0
        for row in range(height):
            slope = keep * direction[row] + (1 - keep) * slopes[row]
            direction[row] = slope
            norm += slope * slope if (prices[row] != 0) | (slope * signs[row] > 0) else 0.0
        if norm < 1e-9:
            return best, step + 1
        stride = length * (money * _OVERSHOOT - best) / norm
        for row in range(height):
            prices[row] = signs[row] * max(
                signs[row] * (prices[row] + stride * direction[row]), 0.0
            )
    return best, _STEPS


@part
def fix_and_choose(node: Node, scratch: Scratch, state: States, width: int, gap: float) -> int:
    """Fixes the columns whose reduced cost exceeds the gap. Returns one to branch on, or -1."""
    pivot, most = -1, -1.0
    for column in range(width):
        reduced, usage = scratch.best_reduced[column], scratch.usage[column]
        if abs(reduced) * (1 - 8 * EPSILON) > gap:
            state[scratch.columns[column]] = OUT if reduced > 0 else IN
            continue
        size = node.starts[column + 1] - node.starts[column]
        merit = usage * (1.001 - usage) * node.costs[column] * size
        if merit > most:
            pivot, most = int64(scratch.columns[column]), merit
    return pivot
