"""Row weighting for a matrix of ones, with every column's score kept up to date.

A step adds the best column of a row that lacks something, and removes the columns missed least
until the cost fits the budget again. The weights begin at the Lagrangian prices, which tell at once
what a search would take long to learn.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint32

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Incidence
from coverlab.coverage.engine.row_weighting import (
    WORK_PER_CLOCK_CHECK,
    History,
    IndexSet,
    beats,
    draw_row,
    insert,
    remove,
)
from coverlab.numerics.jit import compiled, part

_CALL_OVERHEAD = 30_000
# Weights are whole numbers, so that the scores gather no rounding errors. Against the mean price,
# these are the weight that every row has besides its own price, and its rise in a step.
_MEAN_PRICE, _LEAST_WEIGHT, _RISE = 10_000, 800, 100
_STEPS_IN = 2  # for how long a column must stay in
_TABU_LOSS = 1e290


class PricedWeighting:
    """Each call goes on from where the last ended. `work` is what it has done so far.

    `rooms[j]` stands in for the room of column j's group. `start` must fit the rooms and limits.
    """

    def __init__(
        self, cover: Cover, prices: Floats, rooms: Columns, start: Columns, seed: int
    ) -> None:
        self._matrix, self._chosen, self._seed, self.work = cover.matrix, start, seed, 0.0
        self._weights = np.round(_MEAN_PRICE * (prices / (prices.mean() or 1))) + _LEAST_WEIGHT
        self._first_weights = self._weights.copy()
        self._history = History.of(cover.matrix.n_columns)
        _, first, groups = np.unique(cover.groups, return_index=True, return_inverse=True)
        self._rooms = np.append(cover.limits, rooms[first])
        sides = np.column_stack([groups + len(cover.limits), cover.kinds]).ravel()
        crowded = bool((np.bincount(sides, minlength=len(self._rooms)) > self._rooms).any())
        needs, costs = cover.needs.astype(np.int64), np.maximum(cover.costs, 1e-100)
        self._problem = _Problem(cover.matrix.incidence, needs, costs, sides, crowded)

    @property
    def rises(self) -> Floats:
        """How much heavier each row has grown."""
        return self._weights - self._first_weights

    def find(self, budget: float, until: float, context: Context) -> Columns | None:
        """A choice that meets every row and, but for rounding, fits the budget."""
        while self.work < until and context.time_left():
            state = self._empty_state()
            portion = math.ceil(min(until - self.work, WORK_PER_CLOCK_CHECK))
            self._history.reseed(self._seed, bits=31)
            left = _search(self._problem, state, self._history, self._chosen, budget, portion)
            self.work += portion - left + self._matrix.entries + _CALL_OVERHEAD
            self._chosen = state.chosen.members
            if not state.unmet.size[0]:
                return self._chosen
        return None

    def _empty_state(self) -> "_State":
        matrix = self._matrix
        return _State(
            weights=self._weights,
            lacks=self._problem.needs.copy(),
            holders=np.zeros(matrix.n_rows, np.int64),
            gains=matrix.column_sums(self._weights),
            holds=np.zeros(matrix.n_columns),
            rooms=self._rooms.copy(),
            tolls=np.zeros(len(self._rooms)),
            unmet=IndexSet.full(matrix.n_rows),
            chosen=IndexSet.empty(matrix.n_columns),
        )


class _Problem(NamedTuple):
    """A *side* is a group or a kind. Column j's group is sides[2j], and its kind the next."""

    matrix: Incidence
    needs: Columns
    costs: Floats
    sides: Columns
    crowded: bool  # whether any side can overflow


class _State(NamedTuple):
    weights: Floats
    lacks: Columns
    holders: Columns  # the XOR of a row's chosen columns
    gains: Floats  # the weight of a column's rows that lack something
    holds: Floats  # the weight of a chosen column's rows that are just met
    rooms: Columns  # what each side can still take
    tolls: Floats  # the least that is lost by making room in each side
    unmet: IndexSet
    chosen: IndexSet


@compiled(allocates=False)
def _search(
    problem: _Problem, state: _State, history: History, start: Columns, budget: float, work: int
) -> int:
    """Steps until every row is met or the work is spent, and returns the work left.

    `rate` follows the weight that a unit of money holds in the columns that leave.
    """
    costs, row_starts = problem.costs, problem.matrix.row_starts
    n_chosen, n_unmet, moved, step = (
        state.chosen.size,
        state.unmet.size,
        history.moved,
        history.step,
    )
    spent, rate, new = 0.0, 0.0, int64(-1)
    for column in start:
        _flip(problem, state, column)
        spent += costs[column]
    while True:
        while n_chosen[0]:
            side = _overflowing_side(problem.sides, state.rooms, new)
            fits = side < 0 and spent <= budget
            if fits and n_unmet[0]:
                break
            old, loss = _least_missed(problem, state, moved, side, step[0] - _STEPS_IN)
            if fits and loss > 0:
                break
            if side < 0 and loss < _TABU_LOSS and costs[old] > 1e-100:
                rate += (loss - rate) / 20
            work -= _flip(problem, state, old) + 2 * n_chosen[0]
            spent, moved[old] = spent - costs[old], step[0]
        if not n_unmet[0] or work <= 0:
            return work
        step[0] += 1
        work -= _raise_weights(problem.matrix, state.unmet, state.weights, state.gains)
        if problem.crowded:
            work -= _set_tolls(problem, state, rate)
        row, tabu = draw_row(history, state.unmet)
        new = _most_useful(problem, state, moved, row, rate, tabu)
        work -= 2 * (row_starts[row + 1] - row_starts[row]) + 50
        if new >= 0:
            work -= _flip(problem, state, new)
            spent, moved[new] = spent + costs[new], step[0]


@part
def _flip(problem: _Problem, state: _State, column: int) -> int:
    """Adds or removes a column, and returns the work."""
    starts, rows, row_starts, columns = problem.matrix
    weights, lacks, holders, gains, holds, rooms, _, unmet, chosen = state
    sign = 1 if chosen.places[column] < 0 else -1
    rooms[problem.sides[2 * column]] -= sign
    rooms[problem.sides[2 * column + 1]] -= sign
    if sign < 0:
        remove(chosen, uint32(column))
    work, own = 0, 0.0
    for entry in range(starts[column], starts[column + 1]):
        row = rows[entry]
        # What the row lacks without this column, and the others that it has.
        lack = lacks[row] + (sign < 0)
        others = holders[row] ^ (column if sign < 0 else 0)
        lacks[row] -= sign
        holders[row] ^= column
        if lack < 0 or lack > 1:
            continue
        change, first, end = sign * weights[row], row_starts[row], row_starts[row + 1]
        if problem.needs[row] > 1:
            for at in range(first, end):
                if chosen.places[columns[at]] >= 0:
                    holds[columns[at]] += change if lack else -change
            work += end - first
        elif not lack:
            holds[others] -= change
        if lack:
            own += change
            for at in range(first, end):
                gains[columns[at]] -= change
            work += end - first + 10
            if sign > 0:
                remove(unmet, row)
            else:
                insert(unmet, row)
    if sign > 0:
        insert(chosen, uint32(column))
        holds[column] = own
    return work + 4 * int64(starts[column + 1] - starts[column])


@part
def _overflowing_side(sides: Columns, rooms: Columns, column: int) -> int:
    """A side of the column that is too full, or -1. The group is first, as it may relieve both."""
    if column >= 0:
        for at in range(2 * column, 2 * column + 2):
            if rooms[sides[at]] < 0:
                return sides[at]
    return -1


@part
def _least_missed(
    problem: _Problem, state: _State, moved: Columns, side: int, tabu: int
) -> tuple[int, float]:
    """The chosen column with the least loss for its cost, of one side if `side` ≥ 0."""
    sides, best, least = problem.sides, -1, 1e308
    for index in range(state.chosen.size[0]):
        column = state.chosen.items[index]
        loss = (state.holds[column] + state.gains[column]) / problem.costs[column]
        if loss > least:
            continue
        if side >= 0 and side != sides[2 * column] and side != sides[2 * column + 1]:
            continue
        if moved[column] >= tabu and loss > 0:
            loss = _TABU_LOSS * (2 + moved[column] - tabu)
        if beats(-loss, -least, moved, column, best):
            best, least = int64(column), loss
    return best, least


@part
def _raise_weights(matrix: Incidence, unmet: IndexSet, weights: Floats, gains: Floats) -> int:
    """Makes each unmet row heavier, and returns the work."""
    work = 0
    for index in range(unmet.size[0]):
        row = unmet.items[index]
        first, end = matrix.row_starts[row], matrix.row_starts[row + 1]
        weights[row] += _RISE
        for entry in range(first, end):
            gains[matrix.columns[entry]] += _RISE
        work += end - first
    return work


@part
def _set_tolls(problem: _Problem, state: _State, rate: float) -> int:
    """Works out the tolls of the sides in use, and returns the work."""
    sides, tolls, chosen, count = (
        problem.sides,
        state.tolls,
        state.chosen.items,
        state.chosen.size[0],
    )
    for index in range(count):
        tolls[sides[2 * chosen[index]]] = tolls[sides[2 * chosen[index] + 1]] = _TABU_LOSS
    for index in range(count):
        column = chosen[index]
        toll = max(state.holds[column] + state.gains[column] - rate * problem.costs[column], 0.0)
        for at in range(2 * column, 2 * column + 2):
            tolls[sides[at]] = min(tolls[sides[at]], toll)
    return 4 * count


@part
def _most_useful(
    problem: _Problem, state: _State, moved: Columns, row: int, rate: float, tabu: int
) -> int:
    """The column to add for a row, or -1."""
    matrix, sides, best, most = problem.matrix, problem.sides, -1, -1e308
    for entry in range(matrix.row_starts[row], matrix.row_starts[row + 1]):
        column = matrix.columns[entry]
        merit = state.gains[column] - rate * problem.costs[column]
        if merit < most or state.chosen.places[column] >= 0 or moved[column] >= tabu:
            continue
        for at in range(2 * column, 2 * column + 2):
            merit -= state.tolls[sides[at]] if state.rooms[sides[at]] <= 0 else 0.0
        if beats(merit, most, moved, column, best):
            best, most = int64(column), merit
    return best
