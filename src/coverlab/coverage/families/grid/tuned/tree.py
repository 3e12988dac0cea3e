"""An exact tree search for fields that take few sensors, at tens of microseconds a node.

It asks whether any placement costs at most a limit, and raises the limit one cost step at a
time, so the proven bound climbs while it runs. Within one pass:

- a node's bound is the linear relaxation in which no option counts for more than a cell still
  lacks, which grows much tighter as sensors are placed;
- options whose reduced cost does not fit under the limit are dropped;
- it branches on an option of the worst-served cell, by pseudocosts; and
- once an option has been tried, all its mirror images are dropped with it (orbital branching).
"""

from typing import Annotated, NamedTuple

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.families.grid.coverage import Coverage, Floats, Indices, symmetries
from coverlab.coverage.families.grid.tuned.simplex import Tableau, fix, padded, reoptimise, reset
from coverlab.numerics.jit import F2, F3, I2, compiled, part

_Floats2 = Annotated[Floats, F2]
_Floats3 = Annotated[Floats, F3]
_Indices2 = Annotated[Indices, I2]

_EFFORT_PER_CLOCK_CHECK = 20_000_000
_MAX_CELLS = 1000
_MAX_ENTRIES = 250_000_000
_LEAST_RISE = 0.015  # of the limit between passes, which keeps fine cost steps from adding passes
_STEADY_PASSES = 30  # then the rise doubles each time, as costs may lie orders of magnitude apart
# Placing a sensor tightens rows, so it raises the bound even if the relaxation had it at 1.
_UP_SHIFT = 0.2

_PAUSED, _FOUND, _EXHAUSTED = 0, 1, 2


class _Model(NamedTuple):
    """G both ways, as in `reoptimise`, and each symmetry's image of each option."""

    gives: _Floats2
    gets: _Floats2
    cost: Floats
    site: Indices
    images: _Indices2


class _Stack(NamedTuple):
    """The open nodes, each a tableau and the following. The one at depth d has d sensors placed."""

    entries: _Floats3
    size: _Indices2
    basic: _Indices2
    nonbasic: _Indices2
    lacks: _Floats2
    free: _Indices2
    spent: Floats
    group: Indices  # a bit for each symmetry that keeps the node as it is
    branched: Indices  # the option last branched on, or -1
    before: _Floats2  # the room under the limit, and that option's value, at the time


class Tree:
    """A search that can be continued, and reports placements and bounds to the context."""

    def __init__(self, coverage: Coverage, context: Context) -> None:
        self._coverage, self._context = coverage, context
        demand, site = coverage.instance.demand, coverage.site
        scale = np.where(demand > 0, np.minimum(demand, 1), 1)
        one_per_site = -(np.arange(len(demand))[:, None] == site).astype(np.float64)
        gets = np.vstack([coverage.ratios.toarray(order="C") / scale[:, None], one_per_site])
        self._lacks = np.concatenate([coverage.need / scale, np.full(len(demand), -1.0)])
        self._unit = float(coverage.cost.min())
        cost = coverage.cost / self._unit
        self._model = _Model(gets.T.copy(), gets, cost, site, symmetries(coverage))
        rows, options = gets.shape
        self._stack = _allocate(_depths(coverage, context), rows, options)
        self._work = np.zeros((3, max(rows, self._stack.entries.shape[2])))
        # By direction and option, with all options last: the rises in the bound, and how many.
        self._history = np.zeros((2, options + 1, 2))
        self._history[:, -1] = 1
        self._depth, self._limit, self._passes = -1, 0.0, 0

    @staticmethod
    def fits(coverage: Coverage, context: Context) -> bool:
        """Whether dense tableaus are small enough, given a placement to beat."""
        cells, options = coverage.ratios.shape
        return cells <= _MAX_CELLS and _depths(coverage, context) * options**2 <= _MAX_ENTRIES

    def run(self, effort: float) -> bool:
        """Goes on for about `effort` tableau entries. True once the gap has closed."""
        coverage, context, stack = self._coverage, self._context, self._stack
        while effort > 0 and not coverage.closed(context):
            context.check_time()
            if self._depth < 0:
                self._open_root()
            self._limit = min(self._limit, coverage.to_beat(context))
            stop, self._depth, nodes = _search(
                self._model,
                stack,
                self._history,
                self._work,
                self._depth,
                self._limit / self._unit,
                _EFFORT_PER_CLOCK_CHECK,
            )
            context.count(nodes=nodes)
            effort -= _EFFORT_PER_CLOCK_CHECK
            if stop == _FOUND:
                better = coverage.report(context, stack.branched[: self._depth])
                if not better:  # rounding let an equal cost pass for a lower one
                    self._depth -= 1
            elif stop == _EXHAUSTED:
                coverage.prove(context, self._limit + coverage.step / 2)
        return coverage.closed(context)

    def _open_root(self) -> None:
        coverage, context, stack = self._coverage, self._context, self._stack
        step, bound = coverage.step, max(context.bound or 0.0, self._unit)
        self._passes += 1
        rise = _LEAST_RISE * bound * 2.0 ** max(0, self._passes - _STEADY_PASSES)
        self._limit = bound + ((rise // step + 0.001) * step if step else rise)
        stack.lacks[0], stack.free[0], stack.branched[0] = self._lacks, 1, -1
        stack.group[0] = 2 ** len(self._model.images) - 1


def _depths(coverage: Coverage, context: Context) -> int:
    sites = int(coverage.instance.allowed.sum())
    return int(min(sites, coverage.to_beat(context) / coverage.cost.min())) + 2


def _allocate(depths: int, rows: int, options: int) -> _Stack:
    """Room for the worst case. Only the part in use is ever touched, and so given memory."""

    def integers(*shape: int) -> np.ndarray:
        return np.zeros((depths, *shape), np.int64)

    return _Stack(
        entries=np.zeros((depths, options + 2, padded.py_func(options + 1))),
        size=integers(2),
        basic=integers(options + 2),
        nonbasic=integers(options + 1),
        lacks=np.zeros((depths, rows)),
        free=integers(options),
        spent=np.zeros(depths),
        group=integers(),
        branched=integers(),
        before=np.zeros((depths, 2)),
    )


@compiled(allocates=False, error_model="numpy")
def _search(
    model: _Model,
    stack: _Stack,
    history: _Floats3,
    work: _Floats2,
    depth: int,
    limit: float,
    effort: int,
) -> tuple[int, int, int]:
    """Looks for a placement that costs at most `limit`, from `depth` on; -1 starts afresh.

    Returns why it stopped, the depth to resume at, and the nodes visited.
    """
    pivot_row, reduced, duals = work[0], work[1], work[2]
    if depth < 0:
        depth = 0
        reset(_tableau(stack, depth, pivot_row), model.cost, stack.free[depth])
    nodes = 0
    while depth >= 0 and effort > 0:
        tableau = _tableau(stack, depth, pivot_row)
        lacks, free, budget = stack.lacks[depth], stack.free[depth], limit - stack.spent[depth]
        nodes += 1
        effort -= reoptimise(tableau, model.gives, model.site, lacks, budget, duals)
        effort -= 10 * len(free)
        room = budget - _bound(model, lacks, free, duals, reduced)
        _learn(stack, history, depth, room)
        if room < 0 or budget < 0:
            depth -= 1
            continue
        _forbid_too_dear(model, tableau, free, reduced, room, budget)
        cell = _hardest_cell(model.gives, lacks, free, duals)
        if lacks[cell] <= 0:
            return _FOUND, depth, nodes
        option, value = _choose(model.gives, tableau, history, cell, lacks[cell])
        if option < 0:  # the relaxation was of no help
            option = _any_option(model, free, cell)
        if option < 0:
            depth -= 1
            continue
        stack.branched[depth], stack.before[depth, 0], stack.before[depth, 1] = option, room, value
        _copy_node(stack, depth)
        _place(model, stack, depth + 1, option, pivot_row)
        _forbid_orbit(model, stack, depth, option, pivot_row)
        depth += 1
    return _PAUSED if depth >= 0 else _EXHAUSTED, depth, nodes


@part
def _tableau(stack: _Stack, depth: int, pivot_row: Floats) -> Tableau:
    entries, size, basic, nonbasic = stack[:4]
    return Tableau(entries[depth], size[depth], basic[depth], nonbasic[depth], pivot_row)


@part
def _bound(model: _Model, lacks: Floats, free: Indices, duals: Floats, reduced: Floats) -> float:
    """The Lagrangian bound y·h + Σ min(0, c − yG), which holds for any y ≥ 0."""
    gets, cost = model.gets, model.cost
    bound = 0.0
    for option in range(len(cost)):
        reduced[option] = cost[option]
    for row in range(len(lacks)):
        if duals[row] > 0:
            dual, cap = duals[row], max(lacks[row], 0.0)
            bound += dual * (lacks[row] - 1e-13)
            for option in range(len(cost)):
                reduced[option] -= dual * min(gets[row, option], cap)
    for option in range(len(cost)):
        bound += free[option] * min(reduced[option], 0.0)
    return bound


@part
def _learn(stack: _Stack, history: Floats, depth: int, room: float) -> None:
    """Adds the rise in the bound to the pseudocosts of the branching that led to this node."""
    up = int(stack.branched[depth] < 0)
    if depth >= up:
        room_before, value = stack.before[depth - up, 0], stack.before[depth - up, 1]
        distance = max(1 - value + _UP_SHIFT if up else value, 0.01)
        rise = max((room_before - max(room, 0.0)) / distance, 1e-6)
        for line in (stack.branched[depth - up], -1):
            history[up, line, 0] += rise
            history[up, line, 1] += 1


@part
def _forbid_too_dear(
    model: _Model, tableau: Tableau, free: Indices, reduced: Floats, room: float, budget: float
) -> None:
    for option in range(len(free)):
        if free[option] and (reduced[option] > room or model.cost[option] > budget):
            _forbid(model, tableau, free, option)


@part
def _forbid(model: _Model, tableau: Tableau, free: Indices, option: int) -> None:
    free[option] = 0
    if not fix(tableau, option, 0.0):
        reset(tableau, model.cost, free)


@part
def _hardest_cell(gives: Floats, lacks: Floats, free: Indices, supply: Floats) -> int:
    """The cell that lacks the largest share of what the free options could give it."""
    cells = len(lacks) // 2
    for cell in range(cells):
        supply[cell] = 1e-100
    for option in range(len(free)):
        if free[option]:
            for cell in range(cells):
                supply[cell] += min(gives[option, cell], lacks[cell])
    hardest = 0
    for cell in range(cells):
        if lacks[cell] * supply[hardest] > lacks[hardest] * supply[cell]:
            hardest = cell
    return hardest


@part
def _choose(
    gives: Floats, tableau: Tableau, history: Floats, cell: int, lack: float
) -> tuple[int, float]:
    """The basic option with the best pseudocosts and the most for the cell, and its value."""
    best, chosen, chosen_value = 0.0, -1, 0.0
    for row in range(1, tableau.size[0]):
        option, value = tableau.basic[row], tableau.entries[row, 0]
        score = (
            value * (max(1 - value, 0.0) + _UP_SHIFT) * (min(gives[option, cell], lack) + 1e-6) ** 2
        )
        for up in range(2):  # the mean over all options counts as one observation
            mean = history[up, -1, 0] / history[up, -1, 1]
            score *= (history[up, option, 0] + mean) / (history[up, option, 1] + 1)
        if value > 1e-6 and score > best:
            best, chosen, chosen_value = score, option, value
    return chosen, chosen_value


@part
def _any_option(model: _Model, free: Indices, cell: int) -> int:
    """The last free option that serves the cell, or -1."""
    for option in range(len(free) - 1, -1, -1):
        if free[option] and model.gets[cell, option] > 0:
            return option
    return -1


@part
def _copy_node(stack: _Stack, depth: int) -> None:
    """Starts the node's child, one level down, as the node is."""
    entries, size, basic, nonbasic, lacks, free, spent, _, branched, _ = stack
    child = depth + 1
    for row in range(size[depth, 0]):
        basic[child, row] = basic[depth, row]
        for column in range(size[depth, 1]):
            entries[child, row, column] = entries[depth, row, column]
    for column in range(size[depth, 1]):
        nonbasic[child, column] = nonbasic[depth, column]
    size[child, 0], size[child, 1] = size[depth, 0], size[depth, 1]
    for row in range(lacks.shape[1]):
        lacks[child, row] = lacks[depth, row]
    for option in range(free.shape[1]):
        free[child, option] = free[depth, option]
    spent[child], branched[child] = spent[depth], -1


@part
def _place(model: _Model, stack: _Stack, depth: int, option: int, pivot_row: Floats) -> None:
    """Places the option in a node, which rules out the others on its site."""
    lacks, free = stack.lacks[depth], stack.free[depth]
    for row in range(len(lacks)):
        left = lacks[row] - model.gives[option, row]
        lacks[row] = max(left, 0.0) if 2 * row < len(lacks) else left
    stack.spent[depth] += model.cost[option]
    tableau, sound = _tableau(stack, depth, pivot_row), True
    for other in range(len(free)):
        if model.site[other] == model.site[option] and free[other]:
            free[other] = 0
            sound = sound and fix(tableau, other, 1.0 if other == option else 0.0)
    if sound:
        tableau.entries[0, 0] -= model.cost[option]
    else:
        reset(tableau, model.cost, free)


@part
def _forbid_orbit(model: _Model, stack: _Stack, depth: int, option: int, pivot_row: Floats) -> None:
    """The node goes on without the option's images. Its child keeps the symmetries that fix it."""
    stack.group[depth + 1] = 0
    for symmetry in range(len(model.images)):
        if stack.group[depth] >> symmetry & 1:
            image = model.images[symmetry, option]
            stack.group[depth + 1] |= (image == option) << symmetry
            _forbid(model, _tableau(stack, depth, pivot_row), stack.free[depth], image)
