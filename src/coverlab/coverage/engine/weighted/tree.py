"""Depth-first search with Lagrangian bounds: does any choice cost at most so much?

A node takes a few subgradient steps from its parent's prices, on the rows and columns that are
still open. That is far cheaper than a linear program, and wins where the gap is wide and the matrix
small. Groups and kinds are further rows, whose prices are negative. With lackᵢ left of row i and
dⱼ = cⱼ − Σᵢ pᵢaᵢⱼ, any such prices p give the bound

    the cost so far + Σᵢ pᵢ·lackᵢ + Σⱼ min(0, dⱼ).
"""

import copy
import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import float64, int8, int64, uint32
from numpy.typing import NDArray
from scipy import sparse

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.search import Search, limit_blocks
from coverlab.numerics.jit import compiled, inlined, part

_States = NDArray[np.int8]
_OUT, _FREE, _IN = 0, 1, 2

_FIRST_STRIDE = 0.1  # of the gap
# A tree should take a few times the work of the last, and more than it takes to set one up.
_LEAST_GROWTH, _MOST_GROWTH, _SMALL_TREE = 2.5, 8.0, 5e6
# Beyond these a node takes too long, and the stack of row prices too much memory.
_MOST_ENTRIES, _MOST_STACKED = 1e6, 1e7
_WORK_PER_CLOCK_CHECK = 50_000_000
_EPSILON = float(np.finfo(np.float64).eps)
_STEPS_PER_NODE = 30
# A step aims a little above the money left, and shortens whenever the bound fails to rise.
_OVERSHOOT, _SHORTENING = 1.004, 0.9
# How much of the last direction a step keeps, and how fast the mean usage follows the latest.
_MOMENTUM, _PULL = 0.7, 0.08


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
        self._stack = _Stack(np.full((1, width), _FREE, np.int8), first_prices[None])
        self._depth, self._fixing, self.work = 1, fixing, 0.0

    @property
    def exhausted(self) -> bool:
        return not self._depth

    def find(self, goal: float, until: float, context: Context) -> Columns | None:
        """The next choice that may cost `goal` or less. The goal must never rise."""
        while self._depth and self.work < until and context.time_left():
            if self._depth == len(self._stack.states):
                self._stack = _Stack._make(np.concatenate([half, half]) for half in self._stack)
            most = min(until - self.work, _WORK_PER_CLOCK_CHECK)
            self._depth, found, nodes, work = _explore(
                self._root,
                self._open,
                self._scratch,
                self._stack,
                self._depth,
                goal,
                most,
                self._fixing,
            )
            self.work += work
            context.count(nodes=nodes)
            if found:
                return np.flatnonzero(self._stack.states[self._depth] == _IN)
        return None


class Deepening:
    """Raises the bound by searching one tree after another, each for a higher cost.

    A depth-first search proves nothing until it ends. But a tree grows so fast with its goal that
    all the lower ones together cost less than the last, and each of them ends with a bound. Each
    call goes on from where the last ended.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._incumbent, self._part = search, search.incumbent, search.cover
        self._cover = search.cover
        self._tree: Tree | None = None
        self._goal = self._stride = self._last_work = 0.0

    def run(self, prices: Prices, work: float) -> None:
        incumbent, cover = self._incumbent, self._search.cover
        if cover is not self._cover:  # or the tree could find columns that are gone
            self._cover, self._tree = cover, None
        while work > 0 and not incumbent.closed and incumbent.context.time_left():
            self._tree = tree = self._tree or self._plant(prices)
            if tree is None:
                return
            self._goal, before = min(self._goal, self._round_down(incumbent.cheaper)), tree.work
            found = tree.find(self._goal, before + work, incumbent.context)
            work -= tree.work - before
            if found is not None:
                self._search.offer(cover.columns_of(self._part.labels[found]))
            elif tree.exhausted or self._goal < incumbent.bound:
                incumbent.prove(math.nextafter(self._goal + incumbent.step / 2, math.inf))
                self._pace(tree.work)
                self._tree = None
                work -= _SMALL_TREE / 5

    def _plant(self, prices: Prices) -> Tree | None:
        search, incumbent = self._search, self._incumbent
        gap = incumbent.cheaper - incumbent.bound
        stride = self._stride or _FIRST_STRIDE * gap
        last = gap <= 1.5 * stride
        self._goal = self._round_down(incumbent.cheaper if last else incumbent.bound + stride)
        kept = (prices.floors <= self._goal) | (not search.tuning.fixing)
        matrix = search.cover.matrix
        stacked = matrix.n_rows * len(incumbent.labels)
        if matrix.column_sizes @ kept > _MOST_ENTRIES or stacked > _MOST_STACKED:
            return None
        self._stride, self._part = stride, search.cover.with_columns(kept)
        prices = prices.of_columns(np.flatnonzero(kept))
        return Tree(self._part, prices, fixing=search.tuning.fixing)

    def _pace(self, work: float) -> None:
        if work < max(_LEAST_GROWTH * self._last_work, _SMALL_TREE):
            self._stride *= 1.5
        elif work > _MOST_GROWTH * self._last_work:
            self._stride /= 1.5
        self._last_work = work

    def _round_down(self, cost: float) -> float:
        step = self._incumbent.step
        return cost // step * step if step else cost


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


class _Stack(NamedTuple):
    """For each waiting node, the state of each column and the price of each row."""

    states: Annotated[_States, int8[:, ::1]]
    prices: Annotated[Floats, float64[:, ::1]]


def _with_limits(cover: Cover, prices: Prices) -> tuple[_Node, Floats]:
    """The matrix with a row for each group and kind that can overflow, and all rows' prices."""
    blocks, needs, signed = [cover.matrix.to_scipy()], [cover.needs], [prices.rows]
    by_column = prices.groups, prices.kinds
    for (rows, members), price in zip(limit_blocks(cover), by_column, strict=True):
        blocks.append(rows.matrix)
        needs.append(rows.upper)
        signed.append(-price[members])
    whole = sparse.vstack(blocks, "csc")
    signs = np.where(np.arange(whole.shape[0]) < len(cover.needs), 1.0, -1.0)
    lists = whole.indptr.astype(np.uint32), whole.indices.astype(np.uint32)
    return _Node(*lists, cover.costs, np.concatenate(needs), signs), np.concatenate(signed)


@compiled(allocates=False)
def _explore(
    root: _Node,
    node: _Node,
    scratch: _Scratch,
    stack: _Stack,
    depth: int,
    goal: float,
    most_work: float,
    fixing: bool,
) -> tuple[int, bool, int, int]:
    """Works off the stack of nodes. Returns its depth, whether a choice lies just above it, and
    the nodes and the work."""
    states, prices = stack
    nodes = work = 0
    while 0 < depth < len(states) and work < most_work:
        depth, nodes = depth - 1, nodes + 1
        state = states[depth]
        spent = _count_lacks(root, scratch.lacks, state)
        width = _open_columns(root, node, scratch, state)
        height = _open_rows(root, node, scratch, width)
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


@part
def _count_lacks(root: _Node, lacks: Floats, state: _States) -> float:
    """Writes what each row still lacks, and returns the cost so far."""
    spent = 0.0
    for row in range(len(lacks)):
        lacks[row] = root.needs[row]
    for column in range(len(state)):
        if state[column] == _IN:
            spent += root.costs[column]
            for entry in range(root.starts[column], root.starts[column + 1]):
                lacks[root.rows[entry]] -= 1
    return spent


@part
def _open_columns(root: _Node, node: _Node, scratch: _Scratch, state: _States) -> int:
    """Copies the free columns that still fit and are of use into `node`. Returns their number."""
    starts, rows, costs, _, signs = root
    lacks, supply, width, count = scratch.lacks, scratch.supply, 0, uint32(0)
    for row in range(len(supply)):
        supply[row] = 0.0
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
    return width


@part
def _open_rows(root: _Node, node: _Node, scratch: _Scratch, width: int) -> int:
    """Numbers the open rows of `node` anew. Returns their number, or -1 if no choice is left."""
    lacks, supply, places, height = scratch.lacks, scratch.supply, scratch.places, 0
    for row in range(len(lacks)):
        if (supply[row] < lacks[row]) if root.signs[row] > 0 else (lacks[row] < 0):
            return -1
        if lacks[row] > 0 and supply[row]:
            places[row], scratch.rows[height] = height, row
            node.needs[height], node.signs[height] = lacks[row], root.signs[row]
            height += 1
    for entry in range(node.starts[width]):
        node.rows[entry] = places[node.rows[entry]]
    return height


@part
def _ascend(
    node: _Node, scratch: _Scratch, height: int, width: int, money: float
) -> tuple[float, int]:
    """The best bound on the open part, and the steps taken. Ends once it is above `money`."""
    prices, signs, best, length = scratch.prices, node.signs, -1e300, 1.0
    for step in range(_STEPS_PER_NODE):
        bound = _evaluate(node, scratch, height, width, max(_PULL, 1 / (step + 1)))
        if bound > best:
            best = bound
            for row in range(height):
                scratch.best_prices[row] = prices[row]
            for column in range(width):
                scratch.best_reduced[column] = scratch.reduced[column]
            if bound > money:
                return best, step + 1
        else:
            length *= _SHORTENING
        norm = _turn(scratch, signs, height, _MOMENTUM if step else 0.0)
        if norm < 1e-9:
            return best, step + 1
        stride = length * (money * _OVERSHOOT - best) / norm
        for row in range(height):
            price = prices[row] + stride * scratch.direction[row]
            prices[row] = signs[row] * max(signs[row] * price, 0.0)
    return best, _STEPS_PER_NODE


@inlined
def _evaluate(node: _Node, scratch: _Scratch, height: int, width: int, pull: float) -> float:
    """The bound at the present prices. Writes the reduced costs, the usage and the subgradient."""
    starts, rows, costs, needs, _ = node
    prices, slopes, reduced, usage = scratch.prices, scratch.slopes, scratch.reduced, scratch.usage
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
    for column in range(width):
        usage[column] *= 1 - pull
        if reduced[column] < 0:
            bound += reduced[column]
            usage[column] += pull
            for entry in range(starts[column], starts[column + 1]):
                slopes[rows[entry]] -= 1
    # Rounding: no sum has more than height + width terms, and no term is above `size`.
    return bound - 4 * _EPSILON * (height + width) * (width + 1) * size


@inlined
def _turn(scratch: _Scratch, signs: Floats, height: int, keep: float) -> float:
    """Turns the direction to the subgradient, and returns its squared norm."""
    norm = 0.0
    for row in range(height):
        slope = keep * scratch.direction[row] + (1 - keep) * scratch.slopes[row]
        scratch.direction[row] = slope
        norm += slope * slope if (scratch.prices[row] != 0) | (slope * signs[row] > 0) else 0.0
    return norm


@part
def _fix_and_choose(node: _Node, scratch: _Scratch, state: _States, width: int, gap: float) -> int:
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
