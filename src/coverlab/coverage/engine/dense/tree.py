"""Branch and bound for the most weight that a few sensors can cover.

A node parts the sites into regions and gives each a quota of sensors. Forbidding a single site
would change nothing, since its neighbour is as good; so a branch cuts a region in two and shares
out its quota. Every node is bounded by the Lagrangian relaxation, whose reduced costs drop sites.
Rows that are then decided or equal go too, so the matrix shrinks on the way down.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.dense.bits import Bits, Counts, Planes, count_cover, weigh_columns
from coverlab.coverage.engine.matrix import Columns, Floats, Mask
from coverlab.numerics.jit import compiled, part

_Shares = NDArray[np.float32]

_ROOT_STEPS = 150
_NODE_STEPS = 40
_MOST_WORDS = 250_000_000  # in one node, which cannot be interrupted
_NODES_PER_SWAP_SEARCH = 10
# Steps follow a running mean of the subgradients, and aim a little below the goal (Polyak).
_DIRECTION_WEIGHT = 0.3
_USAGE_WEIGHT = 0.1
_OVERSHOOT = 0.0005
_FIRST_PACE, _AFTER_GAIN, _AFTER_LOSS = 2.0, 1.1, 0.9


@dataclass(frozen=True)
class _Node:
    """`regions` pairs columns of `bits` with quotas. `sure` is weight covered in any case."""

    bits: Bits
    prices: _Shares
    regions: list[tuple[Columns, int]]
    sure: int
    bound: int


@dataclass(frozen=True)
class _Relaxed:
    """`prices` are λ/w. `usage` is how often each column was chosen, which nears the LP solution.

    `viable` marks the columns that can be part of a choice that reaches the goal. `chosen` is the
    best choice met on the way, and covers `value`.
    """

    bound: int
    prices: _Shares
    usage: _Shares
    viable: Mask
    chosen: Columns
    value: int


class Tree:
    """Searches for columns that cover at least `goal`, which the caller raises as it goes."""

    def __init__(self, bits: Bits, positions: Floats, budget: int, fixing: bool) -> None:
        self.goal = 1
        self.nodes = 0
        self._positions, self._fixing = positions, fixing
        prices = np.full(len(bits.weights), 0.3, dtype=np.float32)
        self._open = [_Node(bits, prices, [(np.arange(len(bits.columns)), budget)], 0, bits.total)]

    @property
    def bound(self) -> int:
        """The most weight that the nodes still open could cover, or else one short of the goal."""
        return max([self.goal - 1, *(node.bound for node in self._open)])

    def step(self, context: Context) -> Columns | None:
        """Works on one node. Returns columns that reach the goal, or at times promising ones."""
        context.check_time()
        node = self._open.pop()
        if node.bound < self.goal:
            return None
        context.count(nodes=1)
        self.nodes += 1
        root = self.nodes == 1
        node = _reduced(node)
        starts = np.cumsum([0, *(len(columns) for columns, _ in node.regions)])
        quotas = np.array([quota for _, quota in node.regions])
        steps = min(
            _ROOT_STEPS if root else _NODE_STEPS, _MOST_WORDS // (node.bits.planes.size + 1)
        )
        relaxed = _relax(node.bits, starts, quotas, node.prices, self.goal - node.sure, steps)
        node = replace(
            node, prices=relaxed.prices, bound=min(node.bound, node.sure + relaxed.bound)
        )
        chosen = node.bits.columns[relaxed.chosen]
        if node.sure + relaxed.value >= self.goal:
            self._open.append(node)
            return chosen
        if node.bound < self.goal:
            return None
        self._open.extend(self._branch(node, relaxed))
        return chosen if root or self.nodes % _NODES_PER_SWAP_SEARCH == 0 else None

    def _branch(self, node: _Node, relaxed: _Relaxed) -> list[_Node]:
        """The children, the likeliest last."""
        viable = relaxed.viable | (not self._fixing)
        regions = [(columns[viable[columns]], quota) for columns, quota in node.regions]
        if viable.mean() < 0.5:  # so much smaller that it is worth bounding again
            return [replace(node, regions=regions)]
        positions = self._positions[node.bits.columns]
        cuts = {
            index: _best_cut(positions[columns], relaxed.usage[columns], quota)
            for index, (columns, quota) in enumerate(regions)
            if len(columns) > quota
        }
        if not cuts:
            return []
        index = max(cuts, key=lambda index: cuts[index][0])
        columns, quota = regions.pop(index)
        left, right = (columns[side] for side in cuts[index][1:])
        shares = range(max(0, quota - len(right)), min(quota, len(left)) + 1)
        likeliest = relaxed.usage[left].sum()
        return [
            replace(node, regions=[*regions, *(r for r in ((left, n), (right, quota - n)) if r[1])])
            for n in sorted(shares, key=lambda n: -abs(n - likeliest))
        ]


def _reduced(node: _Node) -> _Node:
    """The node with only its own columns, region by region, and only its undecided rows."""
    bits = node.bits.with_columns(np.concatenate([columns for columns, _ in node.regions]))
    regions, start = [], 0
    sure = np.zeros(len(bits.weights), dtype=bool)
    for columns, quota in node.regions:
        regions.append((np.arange(start, start + len(columns)), min(quota, len(columns))))
        sure |= bits.times_covered(regions[-1][0]) > len(columns) - regions[-1][1]
        start += len(columns)
    keep = bits.planes.any(axis=0) & ~sure
    merged, rows = bits.merged(keep)
    prices = np.bincount(rows, (node.prices * bits.weights)[keep]) / merged.weights
    sure_weight = node.sure + int(bits.weights @ sure)
    return _Node(merged, prices.astype(np.float32), regions, sure_weight, node.bound)


def _best_cut(positions: Floats, usage: _Shares, quota: int) -> tuple[float, Columns, Columns]:
    """How smeared the relaxation's sensors are in a region, and the two sides of a cut through it.

    The smear along an axis is the integral of how fractional the number of sensors before each
    point is. The cut crosses the worst axis near the median sensor.
    """
    mass = usage + 0.05 * quota / len(usage)
    order = np.argsort(positions, axis=0, kind="stable")
    before = np.cumsum(mass[order], axis=0)[:-1] * (quota / mass.sum())
    fraction = np.abs(before - np.round(before))
    gaps = np.diff(np.sort(positions, axis=0), axis=0)
    smears = (fraction * gaps).sum(axis=0)
    axis = smears.argmax()
    merit = fraction[:, axis] - 5 * np.abs(before[:, axis] / quota - 0.5)
    cut = np.where(gaps[:, axis] > 0, merit, merit - 10).argmax() + 1
    return float(smears[axis]), order[:cut, axis], order[cut:, axis]


def _relax(
    bits: Bits, starts: Columns, quotas: Columns, prices: _Shares, goal: int, steps: int
) -> _Relaxed:
    """Tries to push the bound below `goal`. Region g has the columns starts[g] to starts[g + 1].

    For any prices 0 ≤ λᵢ ≤ wᵢ on the rows, and with sⱼ the summed price of the rows in column j,

        covered weight ≤ Σᵢ (wᵢ − λᵢ) + Σᵍ (the nᵍ largest sⱼ in region g, which has the quota nᵍ).

    The best prices give the bound of the linear relaxation. Subgradient steps approach them. Prices
    are rounded to integers before they are summed, so the bound holds exactly.
    """
    scale, (height, width) = 1 << (30 - bits.total.bit_length()), (len(prices), len(bits.columns))
    now, best = (
        _Iterate(prices.copy(), np.zeros(width, np.int32), np.zeros(quotas.sum(), np.int64))
        for _ in range(2)
    )
    scratch = _Scratch(
        rounded=np.empty(height, np.int32),
        counts=np.empty(height, np.int32),
        direction=np.zeros(height, np.float32),
        scores=np.empty(width, np.int32),
        usage=np.zeros(width, np.float32),
    )
    problem = _Problem(bits.planes, bits.weights, starts, quotas, scale)
    bound, value = _descend(problem, now, best, scratch, goal, steps)
    viable = best.losses <= bound - goal * scale
    return _Relaxed(bound // scale, best.prices, scratch.usage, viable, best.chosen, value)


class _Problem(NamedTuple):
    planes: Planes
    weights: Counts
    starts: Columns
    quotas: Columns
    scale: int  # of the rounded prices


class _Iterate(NamedTuple):
    prices: _Shares
    losses: Counts  # how far each column's score falls short of being chosen
    chosen: Columns


class _Scratch(NamedTuple):
    rounded: Counts
    counts: Counts  # of the chosen columns in each row
    direction: _Shares
    scores: Counts
    usage: _Shares


@compiled(allocates=False, fastmath=True)
def _descend(
    problem: _Problem, now: _Iterate, best: _Iterate, scratch: _Scratch, goal: int, steps: int
) -> tuple[int, int]:
    """Returns the least bound, times the scale, and the most weight that a choice covered."""
    planes, weights, starts, quotas, scale = problem
    rounded, counts, direction, scores, usage = scratch
    best_bound, best_value, pace = 1 << 62, -1, _FIRST_PACE
    for step in range(steps):
        bound = _round_prices(weights, scale, now.prices, rounded)
        weigh_columns(planes, rounded, scores)
        bound += _choose(scores, starts, quotas, now)
        share = max(_USAGE_WEIGHT, 1 / (step + 1))
        for column in range(len(usage)):
            usage[column] *= 1 - share
        for column in now.chosen:
            usage[column] += share
        pace *= _AFTER_GAIN if bound < best_bound else _AFTER_LOSS
        if bound < best_bound:
            best_bound = bound
            for row in range(len(weights)):
                best.prices[row] = now.prices[row]
            for column in range(len(usage)):
                best.losses[column] = now.losses[column]
        count_cover(planes, now.chosen, counts)
        value, norm = _turn(weights, now.prices, counts, direction, step)
        if value > best_value:
            best_value = int(value)
            for slot in range(len(now.chosen)):
                best.chosen[slot] = now.chosen[slot]
        if best_bound < goal * scale or value >= goal or norm == 0:
            break
        length = np.float32(pace * (best_bound / scale - goal + 1 + _OVERSHOOT * goal) / norm)
        for row in range(len(weights)):
            price = now.prices[row] + length * direction[row]
            now.prices[row] = min(max(price, np.float32(0)), np.float32(1))
    return best_bound, best_value


@part
def _round_prices(weights: Counts, scale: int, prices: _Shares, rounded: Counts) -> int:
    """Writes λ in whole numbers, and returns Σ (w − λ)."""
    unpaid = 0
    for row in range(len(weights)):
        full = np.int32(weights[row] * scale)
        rounded[row] = min(np.int32(prices[row] * np.float32(full)), full)
        unpaid += full - rounded[row]
    return unpaid


@part
def _choose(scores: Counts, starts: Columns, quotas: Columns, now: _Iterate) -> int:
    """Chooses the best columns of each region and sets the others' losses. Returns their score."""
    losses, slot, total = now.losses, 0, 0
    for region in range(len(quotas)):
        columns = range(starts[region], starts[region + 1])
        for column in columns:
            losses[column] = 1
        best = 0
        for _ in range(quotas[region]):
            best = -1
            for column in columns:
                if losses[column] and (best < 0 or scores[column] > scores[best]):
                    best = column
            losses[best], now.chosen[slot] = 0, best
            slot, total = slot + 1, total + scores[best]
        for column in columns:
            losses[column] *= scores[best] - scores[column]
    return total


@part
def _turn(
    weights: Counts, prices: _Shares, counts: Counts, direction: _Shares, step: int
) -> tuple[np.int32, np.float32]:
    """Turns the direction to the subgradient. Returns the weight covered, and its squared norm."""
    zero, one = np.float32(0), np.float32(1)
    value, norm, blend = np.int32(0), zero, np.float32(max(_DIRECTION_WEIGHT, 1 / (step + 1)))
    for row in range(len(weights)):
        value = np.int32(value + (weights[row] if counts[row] else np.int32(0)))
        slope = direction[row] + blend * (one - np.float32(counts[row]) - direction[row])
        direction[row] = slope
        free = (prices[row] < one) if slope > zero else (prices[row] > zero)
        norm += np.float32(weights[row]) * slope * slope if free else zero
    return value, norm
