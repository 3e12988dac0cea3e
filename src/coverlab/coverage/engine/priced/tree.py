"""A depth-first search with Lagrangian bounds: does any choice cost at most so much?

A node takes a few subgradient steps from its parent's prices, on the rows and columns that are
still open. That is far cheaper than a linear program, and wins where the gap is wide and the matrix
small.
"""

import copy

import numpy as np
from numba import boolean, float64, int8, int64, types, uint32
from scipy import sparse

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats
from coverlab.coverage.engine.priced.node import (
    EPSILON,
    FREE,
    IN,
    OUT,
    Node,
    Scratch,
    States,
    ascend,
    fix_and_choose,
    open_part,
)
from coverlab.coverage.engine.question import limit_blocks
from coverlab.coverage.engine.relaxation import Prices
from coverlab.numerics.jit import F1, F2, compiled

_WORK_PER_CLOCK_CHECK = 50_000_000


class Tree:
    """Each call goes on from where the last ended. `work` is what it has done so far."""

    def __init__(self, cover: Cover, prices: Prices, *, fixing: bool) -> None:
        self._root, first_prices = _with_limits(cover, prices)
        height, width = len(first_prices), len(cover.costs)
        self._open = copy.deepcopy(self._root)
        self._scratch = Scratch._make(
            [np.zeros(size, np.uint32) for size in (width, height, height)]
            + [np.zeros(size) for size in 3 * [width] + 6 * [height]]
        )
        self._states, self._prices = np.full((1, width), FREE, np.int8), first_prices[None]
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
                return np.flatnonzero(self._states[self._depth] == IN)
        return None


def _with_limits(cover: Cover, prices: Prices) -> tuple[Node, Floats]:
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
    return Node(*lists, cover.costs, np.concatenate(needs), signs), np.concatenate(signed)


_NODE = types.NamedTuple((uint32[::1], uint32[::1], F1, F1, F1), Node)
_SCRATCH = types.NamedTuple(3 * [uint32[::1]] + 9 * [F1], Scratch)


@compiled((_NODE, _NODE, _SCRATCH, int8[:, ::1], F2, int64, float64, float64, boolean))
def _search(
    root: Node,
    node: Node,
    scratch: Scratch,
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
        height, width, spent = open_part(root, node, scratch, state)
        work += 4 * node.starts[width] + 2 * len(state) + 4 * len(root.needs)
        money = goal - spent + EPSILON * (len(state) + 4) * (goal + spent)
        if height < 0 or money < 0:
            continue
        if not width:
            return depth, True, nodes, work
        for row in range(height):
            scratch.prices[row] = prices[depth, scratch.rows[row]]
        bound, steps = ascend(node, scratch, height, width, money)
        work += steps * (node.starts[width] + 4 * width + 2 * height)
        if bound > money:
            continue
        for row in range(height):
            prices[depth, scratch.rows[row]] = scratch.best_prices[row]
        pivot = fix_and_choose(node, scratch, state, width, money - bound if fixing else 1e300)
        if pivot >= 0:
            for column in range(len(state)):
                states[depth + 1, column] = state[column]
            for row in range(len(root.needs)):
                prices[depth + 1, row] = prices[depth, row]
            state[pivot], states[depth + 1, pivot] = OUT, IN
            depth += 1
        depth += 1
    return depth, False, nodes, work
