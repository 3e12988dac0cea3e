"""Branch and bound for the most weight that a few sensors can cover.

A node parts the sites into regions and gives each a quota of sensors. Forbidding a single site
would change nothing, since its neighbour is as good; so a branch cuts a region in two and shares
out its quota. Every node is bounded by the Lagrangian relaxation, whose reduced costs drop sites.
Rows that are then decided or equal go too, so the matrix shrinks on the way down.
"""

from dataclasses import dataclass, replace

import numpy as np

from coverlab.context import Context
from coverlab.covering.bit_kernels import Indices, Shares
from coverlab.covering.cover import Cover
from coverlab.covering.cover_swaps import swap
from coverlab.covering.relaxation import Relaxation, relax

Coordinates = np.ndarray

_ROOT_STEPS = 150
_NODE_STEPS = 40
_NODES_PER_SWAP_SEARCH = 10


@dataclass(frozen=True)
class _Node:
    """`regions` pairs columns of `cover` with quotas. `sure` is weight covered in any case."""

    cover: Cover
    prices: Shares
    regions: list[tuple[Indices, int]]
    sure: int
    bound: int


class CoverTree:
    """Searches for sites that cover at least `goal`, which the caller may raise as it goes."""

    def __init__(self, cover: Cover, positions: Coordinates, budget: int, goal: int) -> None:
        self.goal = goal
        self.nodes = 0
        self._cover = cover
        self._positions = positions
        prices = np.full(len(cover.weights), 0.3, dtype=np.float32)
        self._open = [_Node(cover, prices, [(np.arange(len(cover.sites)), budget)], 0, cover.total)]

    @property
    def bound(self) -> int:
        """The most weight that the nodes still open could cover, or else one short of the goal."""
        return max([self.goal - 1, *(node.bound for node in self._open)])

    def step(self, context: Context) -> list[int] | None:
        """Works on one node. Returns columns of the whole cover if some reach the goal."""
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
        steps = _ROOT_STEPS if root else _NODE_STEPS
        relaxed = relax(node.cover, starts, quotas, node.prices, self.goal - node.sure, steps)
        node = replace(
            node, prices=relaxed.prices, bound=min(node.bound, node.sure + relaxed.bound)
        )
        chosen = np.searchsorted(self._cover.sites, node.cover.sites[relaxed.chosen]).tolist()
        if node.sure + relaxed.value >= self.goal:
            self._open.append(node)
            return swap(self._cover, chosen, context)
        if node.bound < self.goal:
            return None
        self._open.extend(self._branch(node, relaxed))
        if root or self.nodes % _NODES_PER_SWAP_SEARCH == 0:
            chosen = swap(self._cover, chosen, context)
            if self._cover.value(chosen) >= self.goal:
                return chosen
        return None

    def _branch(self, node: _Node, relaxed: Relaxation) -> list[_Node]:
        """The children, the likeliest last."""
        regions = [(columns[relaxed.viable[columns]], quota) for columns, quota in node.regions]
        if relaxed.viable.mean() < 0.5:  # so much smaller that it is worth bounding again
            return [replace(node, regions=regions)]
        positions = self._positions[node.cover.sites]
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
    cover = node.cover.with_columns(np.concatenate([columns for columns, _ in node.regions]))
    regions, start = [], 0
    sure = np.zeros(len(cover.weights), dtype=bool)
    for columns, quota in node.regions:
        regions.append((np.arange(start, start + len(columns)), min(quota, len(columns))))
        sure |= cover.times_covered(regions[-1][0]) > len(columns) - regions[-1][1]
        start += len(columns)
    keep = cover.planes.any(axis=0) & ~sure
    merged, rows = cover.merged(keep)
    prices = np.bincount(rows, (node.prices * cover.weights)[keep]) / merged.weights
    sure_weight = node.sure + int(cover.weights @ sure)
    return _Node(merged, prices.astype(np.float32), regions, sure_weight, node.bound)


def _best_cut(positions: Coordinates, usage: Shares, quota: int) -> tuple[float, Indices, Indices]:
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
