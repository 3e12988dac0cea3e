"""The compiled depth-first search behind `tree`. Depth d holds the node with d sensors placed."""

from typing import NamedTuple

from numba import float64, int64, types

from coverlab.coverage.families.grid.coverage import Floats, Indices
from coverlab.coverage.families.grid.tuned.simplex import Tableau, fix, reoptimise, reset
from coverlab.numerics.jit import compiled
from coverlab.numerics.kernel_parts import F1, F2, F3, I1, I2, part

PAUSED, FOUND, EXHAUSTED = 0, 1, 2

# Placing a sensor tightens rows, so it raises the bound even if the relaxation had it at 1.
_UP_SHIFT = 0.2


class Model(NamedTuple):
    """G both ways, as in `reoptimise`, and each symmetry's image of each option."""

    gives: Floats
    gets: Floats
    cost: Floats
    site: Indices
    images: Indices


class Stack(NamedTuple):
    """The open nodes, by depth: a tableau, and the following."""

    entries: Floats
    size: Indices
    basic: Indices
    nonbasic: Indices
    lacks: Floats
    free: Indices
    spent: Floats
    group: Indices  # a bit for each symmetry that keeps the node as it is
    branched: Indices  # the option last branched on, or -1
    before: Floats  # the room under the limit, and that option's value, at the time


@part
def _tableau(stack: Stack, depth: int, pivot_row: Floats) -> Tableau:
    entries, size, basic, nonbasic = stack[:4]
    return Tableau(entries[depth], size[depth], basic[depth], nonbasic[depth], pivot_row)


@part
def _bound(model: Model, lacks: Floats, free: Indices, duals: Floats, reduced: Floats) -> float:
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
def _learn(stack: Stack, history: Floats, depth: int, room: float) -> None:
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
def _descend(model: Model, stack: Stack, depth: int, option: int, pivot_row: Floats) -> None:
    """Opens the child that places the option. The node itself goes on without its orbit."""
    entries, size, basic, nonbasic, lacks, free, spent, group, branched, _ = stack
    child = depth + 1
    for row in range(size[depth, 0]):
        basic[child, row] = basic[depth, row]
        for column in range(size[depth, 1]):
            entries[child, row, column] = entries[depth, row, column]
    for column in range(size[depth, 1]):
        nonbasic[child, column] = nonbasic[depth, column]
    size[child, 0], size[child, 1] = size[depth, 0], size[depth, 1]
    for row in range(lacks.shape[1]):
        left = lacks[depth, row] - model.gives[option, row]
        lacks[child, row] = max(left, 0.0) if 2 * row < lacks.shape[1] else left
    spent[child], group[child], branched[child] = spent[depth] + model.cost[option], 0, -1

    tableau, sound = _tableau(stack, child, pivot_row), True
    for other in range(free.shape[1]):
        free[child, other] = free[depth, other]
    for other in range(free.shape[1]):
        if model.site[other] == model.site[option] and free[child, other]:
            free[child, other] = 0
            sound = sound and fix(tableau, other, 1.0 if other == option else 0.0)
    if sound:
        entries[child, 0, 0] -= model.cost[option]
    else:
        reset(tableau, model.cost, free[child])

    for symmetry in range(len(model.images)):
        if group[depth] >> symmetry & 1:
            image = model.images[symmetry, option]
            group[child] |= (image == option) << symmetry
            _forbid(model, _tableau(stack, depth, pivot_row), free[depth], image)


@part
def _forbid(model: Model, tableau: Tableau, free: Indices, option: int) -> None:
    free[option] = 0
    if not fix(tableau, option, 0.0):
        reset(tableau, model.cost, free)


_MODEL = types.NamedTuple((F2, F2, F1, I1, I2), Model)
_STACK = types.NamedTuple((F3, I2, I2, I2, F2, I2, F1, I1, I1, F2), Stack)


@compiled((_MODEL, _STACK, F3, F2, int64, float64, int64), error_model="numpy", _nrt=False)
def search(
    model: Model, stack: Stack, history: Floats, work: Floats, depth: int, limit: float, effort: int
) -> tuple[int, int, int]:
    """Looks for a placement that costs at most `limit`, from `depth` on; -1 starts afresh.

    Returns why it stopped, the depth to resume at, and the nodes visited.
    """
    options = len(model.cost)
    pivot_row, reduced, duals = work[0], work[1], work[2]
    if depth < 0:
        depth = 0
        reset(_tableau(stack, depth, pivot_row), model.cost, stack.free[depth])
    nodes = 0
    while depth >= 0 and effort > 0:
        tableau = _tableau(stack, depth, pivot_row)
        lacks, free, budget = stack.lacks[depth], stack.free[depth], limit - stack.spent[depth]
        nodes += 1
        effort -= reoptimise(tableau, model.gives, model.site, lacks, budget, duals) + 10 * options
        room = budget - _bound(model, lacks, free, duals, reduced)
        _learn(stack, history, depth, room)
        if room < 0 or budget < 0:
            depth -= 1
            continue
        for option in range(options):
            if free[option] and (reduced[option] > room or model.cost[option] > budget):
                _forbid(model, tableau, free, option)
        cell = _hardest_cell(model.gives, lacks, free, duals)
        if lacks[cell] <= 0:
            return FOUND, depth, nodes
        option, value = _choose(model.gives, tableau, history, cell, lacks[cell])
        for other in range(options if option < 0 else 0):  # the relaxation was of no help
            option = other if free[other] and model.gets[cell, other] > 0 else option
        if option < 0:
            depth -= 1
            continue
        stack.branched[depth], stack.before[depth, 0], stack.before[depth, 1] = option, room, value
        _descend(model, stack, depth, option, pivot_row)
        depth += 1
    return PAUSED if depth >= 0 else EXHAUSTED, depth, nodes
