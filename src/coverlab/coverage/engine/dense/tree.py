"""Branch and bound for the most weight that a few sensors can cover.

A node parts the sites into regions and gives each a quota of sensors. Forbidding a single site
would change nothing, since its neighbour is as good; so a branch cuts a region in two and shares
out its quota. Every node is bounded by the Lagrangian relaxation, whose reduced costs drop sites.
Rows that are then decided or equal go too, so the matrix shrinks on the way down.
"""

from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.dense.kernels import Shares
from coverlab.coverage.engine.dense.subgradient import Relaxed, relax
from coverlab.coverage.engine.matrix import Columns, Floats

_ROOT_STEPS = 150
_NODE_STEPS = 40
_MOST_WORDS = 250_000_000  # in one node, which cannot be interrupted
_NODES_PER_SWAP_SEARCH = 10


@dataclass(frozen=True)
class _Node:
    """`regions` pairs columns of `bits` with quotas. `sure` is weight covered in any case."""

    bits: Bits
    prices: Shares
    regions: list[tuple[Columns, int]]
    sure: int
    bound: int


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
        relaxed = relax(node.bits, starts, quotas, node.prices, self.goal - node.sure, steps)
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

    def _branch(self, node: _Node, relaxed: Relaxed) -> list[_Node]:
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


def _best_cut(positions: Floats, usage: Shares, quota: int) -> tuple[float, Columns, Columns]:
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
