"""A depth-first search with Lagrangian bounds: does any choice cost at most so much?

A node takes a few subgradient steps from its parent's prices, on the rows and columns that are
still open. That is far cheaper than a linear program, and wins where the gap is wide and the matrix
small. Groups and kinds are further rows, whose prices are negative. With lackᵢ left of row i and
dⱼ = cⱼ − Σᵢ pᵢaᵢⱼ, any such prices p give the bound

    the cost so far + Σᵢ pᵢ·lackᵢ + Σⱼ min(0, dⱼ).
"""

import copy
from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int8, int64, types, uint32
from numpy.typing import NDArray
from scipy import sparse

from coverlab.context import Context
from coverlab.covering.cover import Cover
from coverlab.covering.matrix import Columns, Floats, Index
from coverlab.covering.relaxation import Prices
from coverlab.numerics.jit import compiled
from coverlab.numerics.kernel_parts import F1, F2, part

_OUT, _FREE, _IN = 0, 1, 2
_WORK_PER_CLOCK_CHECK = 50_000_000
_EPSILON = float(np.finfo(np.float64).eps)
_STEPS = 30
# A step aims a little above the money left, and shortens whenever the bound fails to rise.
_OVERSHOOT, _SHORTENING = 1.004, 0.9
# How much of the last direction a step keeps, and how fast the mean usage follows the latest.
_MOMENTUM, _PULL = 0.7, 0.08

States = NDArray[np.int8]


class _Node(NamedTuple):
    """A matrix by columns. `needs` are upper limits where `signs` are negative."""

    starts: Index
    rows: Index
    costs: Floats
    needs: Floats
    signs: Floats


class _Scratch(NamedTuple):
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


class Tree:
    """Each call goes on from where the last ended. `work` is what it has done so far."""

    def __init__(self, cover: Cover, prices: Prices, *, fixing: bool) -> None:
        self._root, first_prices = _with_limits(cover, prices)
        height, width = len(first_prices), len(cover.costs)
        self._open = copy.deepcopy(self._root)
        self._scratch = _Scratch._make(
            [np.zeros(size, np.uint32) for size in (width, height, height)]
            + [np.zeros(size) for size in 3 * [width] + 6 * [height]]
        )
        self._states, self._prices = np.full((1, width), _FREE, np.int8), first_prices[None]
        self._depth, self._fixing, self.work = 1, fixing, 0.0

    @property
    def exhausted(self) -> bool:
        return not self._depth

    def find(self, goal: float, until: float, context: Context) -> Columns | None:
        """The next choice that may cost `goal` or less. The goal must never rise."""
        while self._depth and self.work < until and context.time_left():
            if self._depth == len(self._states):
                self._states = np.concatenate([self._states, self._states])
                self._prices = np.concatenate([self._prices, self._prices])
            self._depth, found, nodes, work = _search(
                *(self._root, self._open, self._scratch, self._states, self._prices, self._depth),
                *(goal, min(until - self.work, _WORK_PER_CLOCK_CHECK), self._fixing),
            )
            self.work += work
            context.count(nodes=nodes)
            if found:
                return np.flatnonzero(self._states[self._depth] == _IN)
        return None


def _with_limits(cover: Cover, prices: Prices) -> tuple[_Node, Floats]:
    """The matrix with a row for each group and kind that can overflow, and all rows' prices."""
    width, blocks = len(cover.costs), [cover.matrix.to_scipy()]
    needs, signed = [cover.needs], [prices.rows]
    for marked, numbers, most, price in (
        (cover.crowded, cover.groups, np.full(width, cover.room), prices.groups),
        (cover.limited, cover.kinds, cover.limits[cover.kinds], prices.kinds),
    ):
        columns = np.flatnonzero(marked)
        _, first, row = np.unique(numbers[columns], return_index=True, return_inverse=True)
        blocks.append(sparse.csr_array((np.ones(len(row)), (row, columns)), (len(first), width)))
        needs.append(most[columns[first]].astype(float))
        signed.append(-price[columns[first]])
    whole = sparse.vstack(blocks, "csc")
    signs = np.where(np.arange(whole.shape[0]) < len(cover.needs), 1.0, -1.0)
    lists = whole.indptr.astype(np.uint32), whole.indices.astype(np.uint32)
    return _Node(*lists, cover.costs, np.concatenate(needs), signs), np.concatenate(signed)


@part
def _open_part(
    root: _Node, node: _Node, scratch: _Scratch, state: States
) -> tuple[int, int, float]:
    """Writes what is still open into `node`. Returns its height, width, and the cost so far.

    The height is -1 if no choice is left.
    """
    starts, rows, costs, needs, signs = root
    lacks, supply, places, spent = scratch.lacks, scratch.supply, scratch.places, 0.0
    for row in range(len(needs)):
        lacks[row], supply[row] = needs[row], 0.0
    for column in range(len(state)):
        if state[column] == _IN:
            spent += costs[column]
            for entry in range(starts[column], starts[column + 1]):
                lacks[rows[entry]] -= 1
    width, count = 0, uint32(0)
    for column in range(len(state)):
        if state[column] != _FREE:
            continue
        first, useful, barred = count, False, False
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            node.rows[count] = row
            count += uint32(lacks[row] > 0)
            useful |= lacks[row] * signs[row] > 0
            barred |= (lacks[row] <= 0) & (signs[row] < 0)
        if barred or not useful:
            state[column], count = _OUT, first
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
def _ascend(
    node: _Node, scratch: _Scratch, height: int, width: int, money: float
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
        bound -= 4 * _EPSILON * (height + width) * (width + 1) * size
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
def _fix_and_choose(node: _Node, scratch: _Scratch, state: States, width: int, gap: float) -> int:
    """Fixes the columns whose reduced cost exceeds the gap. Returns one to branch on, or -1."""
    pivot, most = -1, -1.0
    for column in range(width):
        reduced, usage = scratch.best_reduced[column], scratch.usage[column]
        if abs(reduced) * (1 - 8 * _EPSILON) > gap:
            state[scratch.columns[column]] = _OUT if reduced > 0 else _IN
            continue
        size = node.starts[column + 1] - node.starts[column]
        merit = usage * (1.001 - usage) * node.costs[column] * size
        if merit > most:
            pivot, most = int64(scratch.columns[column]), merit
    return pivot


_NODE = types.NamedTuple((uint32[::1], uint32[::1], F1, F1, F1), _Node)
_SCRATCH = types.NamedTuple(3 * [uint32[::1]] + 9 * [F1], _Scratch)


@compiled((_NODE, _NODE, _SCRATCH, int8[:, ::1], F2, int64, float64, float64, boolean))
def _search(
    root: _Node,
    node: _Node,
    scratch: _Scratch,
    states: States,
    prices: Floats,
    depth: int,
    goal: float,
    most_work: float,
    fixing: bool,
) -> tuple[int, bool, int, int]:
    """Works off the stack of nodes. Returns its depth, whether a choice lies just above it, and
    the nodes and the work."""
    nodes = work = 0
    while 0 < depth < len(states) and work < most_work:
        depth, nodes = depth - 1, nodes + 1
        state = states[depth]
        height, width, spent = _open_part(root, node, scratch, state)
        work += 4 * node.starts[width] + 2 * len(state) + 4 * len(root.needs)
        money = goal - spent + _EPSILON * (len(state) + 4) * (goal + spent)
        if height < 0 or money < 0:
            continue
        if not width:
            return depth, True, nodes, work
        for row in range(height):
            scratch.prices[row] = prices[depth, scratch.rows[row]]
        bound, steps = _ascend(node, scratch, height, width, money)
        work += steps * (node.starts[width] + 4 * width + 2 * height)
        if bound > money:
            continue
        for row in range(height):
            prices[depth, scratch.rows[row]] = scratch.best_prices[row]
        pivot = _fix_and_choose(node, scratch, state, width, money - bound if fixing else 1e300)
        if pivot >= 0:
            for column in range(len(state)):
                states[depth + 1, column] = state[column]
            for row in range(len(root.needs)):
                prices[depth + 1, row] = prices[depth, row]
            state[pivot], states[depth + 1, pivot] = _OUT, _IN
            depth += 1
        depth += 1
    return depth, False, nodes, work
