"""Row weighting for a matrix of ones, with every column's score kept up to date.

A step adds the best column of a row that lacks something, and removes the columns missed least
until the cost fits the budget again. Rows that stay short grow heavier. The weights begin at the
Lagrangian prices, which tell at once what a search would take long to learn.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float64, int64, types, uint32

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index
from coverlab.numerics.jit import F1, I1, compiled, part

_WORK_PER_CLOCK_CHECK, _OVERHEAD = 30_000_000, 30_000
# Weights are whole numbers, so that the scores gather no rounding errors. Against the mean price,
# these are the weight that every row has besides its own price, and its rise in a step.
_MEAN_PRICE, _LEAST_WEIGHT, _RISE = 10_000, 800, 100
_STEPS_IN, _STEPS_OUT = 2, 3  # for how long a column must stay in, and at most stay out
_TABU = 1e290


class _Problem(NamedTuple):
    starts: Index
    rows: Index
    row_starts: Index
    columns: Index
    needs: Columns
    costs: Floats
    sides: Columns  # column j has the group sides[2j] and the kind sides[2j + 1]


class _State(NamedTuple):
    weights: Floats
    lacks: Columns
    holders: Columns  # the XOR of a row's chosen columns
    short: Columns  # the rows that lack something, and then their number
    short_at: Columns
    gains: Floats  # the weight of a column's rows that lack something
    holds: Floats  # the weight of a chosen column's rows that are just met
    chosen: Columns  # and then their number
    chosen_at: Columns  # or -1
    moved: Columns  # the step at which each column last came or went
    rooms: Columns  # what each group and kind can still take


class Walk:
    """Each call goes on from where the last ended. `work` is what it has done so far.

    `rooms[j]` stands in for the room of column j's group. `start` must fit the rooms and limits.
    """

    def __init__(
        self, cover: Cover, prices: Floats, rooms: Columns, start: Columns, seed: int
    ) -> None:
        self._matrix = matrix = cover.matrix
        self._chosen, self._seed, self._step, self.work = start, seed, 0, 0.0
        self._weights = np.round(_MEAN_PRICE * (prices / (prices.mean() or 1))) + _LEAST_WEIGHT
        self._first_weights = self._weights.copy()
        self._moved = np.full(matrix.n_columns, -10)
        _, first, groups = np.unique(cover.groups, return_index=True, return_inverse=True)
        self._rooms = np.append(cover.limits, rooms[first])
        sides = np.column_stack([groups + len(cover.limits), cover.kinds]).ravel()
        self._crowded = bool((np.bincount(sides, minlength=len(self._rooms)) > self._rooms).any())
        self._problem = _Problem(
            *(*matrix.by_column[:2], *matrix.by_row[:2], cover.needs.astype(np.int64)),
            *(np.maximum(cover.costs, 1e-100), sides),
        )

    @property
    def rises(self) -> Floats:
        """How much heavier each row has grown."""
        return self._weights - self._first_weights

    def find(self, budget: float, until: float, context: Context) -> Columns | None:
        """A choice that meets every row and, but for rounding, fits the budget."""
        while self.work < until and context.time_left():
            state = self._state()
            portion = math.ceil(min(until - self.work, _WORK_PER_CLOCK_CHECK))
            self._step, left = _walk(
                *(self._problem, state, self._chosen, self._crowded, budget),
                *(self._step, portion, (self._seed + self._step) % 2**31),
            )
            self.work += portion - left + self._matrix.entries + _OVERHEAD
            self._chosen = state.chosen[: state.chosen[-1]].copy()
            if not state.short[-1]:
                return self._chosen
        return None

    def _state(self) -> _State:
        """With nothing chosen."""
        n_rows, width = len(self._weights), len(self._moved)
        return _State(
            self._weights,
            self._problem.needs.copy(),
            np.zeros(n_rows, np.int64),
            np.arange(n_rows + 1),
            np.arange(n_rows),
            self._matrix.column_sums(self._weights),
            np.zeros(width),
            np.zeros(width + 1, np.int64),
            np.full(width, -1),
            self._moved,
            self._rooms.copy(),
        )


@part
def _flip(problem: _Problem, state: _State, column: int) -> int:
    """Adds or removes a column, and returns the work."""
    starts, rows, row_starts, columns, needs, _, sides = problem
    weights, lacks, holders, short, short_at, gains, holds, chosen, chosen_at, _, rooms = state
    sign = 1 if chosen_at[column] < 0 else -1
    rooms[sides[2 * column]] -= sign
    rooms[sides[2 * column + 1]] -= sign
    if sign < 0:
        chosen[-1] -= 1
        last = chosen[chosen[-1]]
        chosen[chosen_at[column]], chosen_at[last] = last, chosen_at[column]
        chosen_at[column] = -1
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
        change = sign * weights[row]
        first, end = row_starts[row], row_starts[row + 1]
        if needs[row] > 1:
            for at in range(first, end):
                if chosen_at[columns[at]] >= 0:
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
                short[-1] -= 1
                last = short[short[-1]]
                short[short_at[row]], short_at[last] = last, short_at[row]
            else:
                short[short[-1]], short_at[row] = row, short[-1]
                short[-1] += 1
    if sign > 0:
        chosen[chosen[-1]], chosen_at[column], holds[column] = column, chosen[-1], own
        chosen[-1] += 1
    return work + 4 * int64(starts[column + 1] - starts[column])


@part
def _least_missed(problem: _Problem, state: _State, side: int, tabu: int) -> tuple[int, float]:
    """The chosen column with the least loss for its cost, of one group or kind if `side` ≥ 0."""
    best, least = -1, 1e308
    for index in range(state.chosen[-1]):
        column = uint32(state.chosen[index])
        loss = (state.holds[column] + state.gains[column]) / problem.costs[column]
        if loss > least:
            continue
        if (
            side >= 0
            and side != problem.sides[2 * column]
            and side != problem.sides[2 * column + 1]
        ):
            continue
        if state.moved[column] >= tabu and loss > 0:
            loss = _TABU * (2 + state.moved[column] - tabu)
        if loss < least or (loss == least and state.moved[column] < state.moved[best]):
            best, least = int64(column), loss
    return best, least


@part
def _set_tolls(problem: _Problem, state: _State, rate: float, tolls: Floats) -> None:
    """For each group and kind, the least that is lost by making room in it."""
    sides, chosen = problem.sides, state.chosen
    for index in range(chosen[-1]):
        tolls[sides[2 * chosen[index]]] = tolls[sides[2 * chosen[index] + 1]] = _TABU
    for index in range(chosen[-1]):
        column = chosen[index]
        toll = max(state.holds[column] + state.gains[column] - rate * problem.costs[column], 0.0)
        for at in range(2 * column, 2 * column + 2):
            tolls[sides[at]] = min(tolls[sides[at]], toll)


@part
def _most_useful(
    problem: _Problem, state: _State, row: int, rate: float, tolls: Floats, tabu: int
) -> int:
    """The column to add for a row, or -1. `rate` is the weight that a unit of money holds."""
    best, most, moved = -1, -1e308, state.moved
    for entry in range(problem.row_starts[row], problem.row_starts[row + 1]):
        column = problem.columns[entry]
        merit = state.gains[column] - rate * problem.costs[column]
        if merit < most or state.chosen_at[column] >= 0 or moved[column] >= tabu:
            continue
        for at in range(2 * column, 2 * column + 2):
            merit -= tolls[problem.sides[at]] if state.rooms[problem.sides[at]] <= 0 else 0.0
        if merit > most or (merit == most and moved[column] < moved[best]):
            best, most = int64(column), merit
    return best


_PROBLEM = types.NamedTuple((*4 * [uint32[::1]], I1, F1, I1), _Problem)
_STATE = types.NamedTuple((F1, I1, I1, I1, I1, F1, F1, I1, I1, I1, I1), _State)


@compiled((_PROBLEM, _STATE, I1, types.boolean, float64, int64, int64, int64))
def _walk(
    problem: _Problem,
    state: _State,
    start: Columns,
    crowded: bool,
    budget: float,
    step: int,
    work: int,
    seed: int,
) -> tuple[int, int]:
    """Steps until no row lacks anything or the work is spent. Returns the step and work left."""
    _, _, row_starts, columns, _, costs, sides = problem
    weights, _, _, short, _, gains, _, chosen, _, moved, rooms = state
    spent, rate, new, tolls = 0.0, 0.0, int64(-1), np.zeros(len(rooms))
    for column in start:
        _flip(problem, state, column)
        spent += costs[column]
    while True:
        while chosen[-1]:
            # The group before the kind, since one column may make room in both.
            side = int64(-1)
            if new >= 0 and min(rooms[sides[2 * new]], rooms[sides[2 * new + 1]]) < 0:
                side = sides[2 * new + (rooms[sides[2 * new]] >= 0)]
            fits = side < 0 and spent <= budget
            if fits and short[-1]:
                break
            old, loss = _least_missed(problem, state, side, step - _STEPS_IN)
            if fits and loss > 0:
                break
            if side < 0 and loss < _TABU and costs[old] > 1e-100:
                rate += (loss - rate) / 20
            work -= _flip(problem, state, old) + 2 * chosen[-1]
            spent -= costs[old]
            moved[old] = step
        if not short[-1] or work <= 0:
            return step, work
        step += 1
        for index in range(short[-1]):
            row = short[index]
            weights[row] += _RISE
            for entry in range(row_starts[row], row_starts[row + 1]):
                gains[columns[entry]] += _RISE
            work -= row_starts[row + 1] - row_starts[row]
        if crowded:
            _set_tolls(problem, state, rate, tolls)
            work -= 4 * chosen[-1]
        seed = seed * 48271 % 2147483647 + 1  # Lehmer's generator: Numba's own is slow to compile
        row = short[(seed >> 8) % short[-1]]
        new = _most_useful(problem, state, row, rate, tolls, step - 1 - seed % _STEPS_OUT)
        work -= 2 * (row_starts[row + 1] - row_starts[row]) + 50
        if new >= 0:
            work -= _flip(problem, state, new)
            spent += costs[new]
            moved[new] = step
