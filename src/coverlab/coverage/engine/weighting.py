"""Row weighting for any cover: it keeps the cost within a budget and hunts for feasibility.

Each step picks a row that falls short, adds the column of that row that meets the most weighted
need for its cost, and removes the columns missed least until the cost fits again. Rows that stay
short grow heavier, which drives the search out of local optima.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float64, int64, types, uint32

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Lists
from coverlab.numerics.jit import F1, I1, compiled, part

_FIRST_WEIGHT = 10.0
_TABU_STEPS = 3
_EFFORT_PER_CLOCK_CHECK = 10_000_000


class _State(NamedTuple):
    """Group g has the seats from g · room on. A seat holds a chosen column, or -1."""

    cost: Floats
    first_seat: Columns
    weight: Floats
    seats: Columns
    moved: Columns  # the step at which each column last came or went


class Weighting:
    """Each call goes on from where the last ended. `start` must fit the groups."""

    def __init__(self, cover: Cover, start: Columns) -> None:
        self._cover, self._step, matrix = cover, 0, cover.matrix
        self._forms = matrix.by_column.filled(), matrix.by_row.filled()
        names, groups, sizes = np.unique(cover.groups, return_inverse=True, return_counts=True)
        self._room = min(cover.room, int(sizes.max(initial=1)))
        weight, moved = np.full(matrix.n_rows, _FIRST_WEIGHT), np.full(len(groups), -_TABU_STEPS)
        seats, firsts = np.full(len(names) * self._room, -1), groups * self._room
        self._state = _State(np.maximum(cover.costs, 1e-100), firsts, weight, seats, moved)
        for column, first in zip(start.tolist(), firsts[start].tolist(), strict=True):
            seats[first + seats[first : first + self._room].argmin()] = column

    def find(self, budget: float, effort: float, context: Context) -> Columns | None:
        """A choice within the budget that meets every row, if one turns up in so much effort."""
        cover, seats = self._cover, self._state.seats
        while effort > 0 and context.time_left():
            # Anew, so that errors do not build up.
            lacks = cover.needs - cover.matrix.levels(seats[seats >= 0])
            seed = (context.seed * 1_000_003 + self._step) % 2**31
            portion = math.ceil(min(effort, _EFFORT_PER_CLOCK_CHECK))
            self._step = _walk(
                *self._forms, self._state, self._room, lacks, budget, self._step, portion, seed
            )
            if (lacks <= 0).all():
                chosen = seats[seats >= 0]
                fits = cover.cost(chosen) <= budget and cover.fits_groups(chosen)
                return chosen if fits else None
            effort -= portion
        return None


@part
def _flip(columns: Lists, state: _State, lacks: Floats, column: int, seat: int, step: int) -> float:
    """Seats or removes a column, and returns the change in cost."""
    starts, rows, values = columns
    sign = -1.0 if state.seats[seat] == column else 1.0
    state.seats[seat] = column if sign > 0 else -1
    state.moved[column] = step
    for entry in range(starts[column], starts[column + 1]):
        lacks[rows[entry]] -= sign * values[entry]
    return sign * state.cost[column]


@part
def _least_missed(columns: Lists, state: _State, lacks: Floats, step: int) -> tuple[int, int]:
    """The seat to clear, which is this step's new one only as a last resort; and the effort."""
    starts, rows, values = columns
    cost, _, weight, seats, moved = state
    best, least, effort = -1, 1e300, len(seats)
    for seat in range(len(seats)):
        column = seats[seat]
        if column < 0:
            continue
        loss = 0.0
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            loss += weight[row] * min(max(lacks[row] + values[entry], 0.0), values[entry])
        effort += starts[column + 1] - starts[column]
        loss = 1e299 if moved[column] == step else loss / cost[column]
        if loss < least or (loss == least and moved[column] < moved[seats[best]]):
            best, least = seat, loss
    return best, effort


@part
def _seat_for(state: _State, room: int, column: int) -> int:
    """The column's own seat, or else a free one of its group, or else the longest taken."""
    _, first_seat, _, seats, moved = state
    best = first_seat[column]
    for seat in range(best, best + room):
        if seats[seat] == column:
            return seat
        if seats[best] >= 0 and (seats[seat] < 0 or moved[seats[seat]] < moved[seats[best]]):
            best = seat
    return int64(best)


@part
def _most_useful(rows: Lists, state: _State, room: int, gain: Floats, row: int, tabu: int) -> int:
    """The column to add for a row, or -1. On a taken seat it must be dearer, and counts half."""
    cost, _, _, seats, moved = state
    best, most = -1, -1.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        column = int64(rows.items[entry])
        old = seats[_seat_for(state, room, column)]
        if old == column or moved[column] >= tabu:
            continue
        merit = gain[column] / cost[column]
        if old >= 0:
            merit = merit / 2 if cost[column] > cost[old] else 0.0
        if merit > most or (merit == most and moved[column] < moved[best]):
            best, most = column, merit
    return best


_LISTS = types.NamedTuple((uint32[::1], uint32[::1], F1), Lists)
_STATE = types.NamedTuple((F1, I1, F1, I1, I1), _State)


@compiled((_LISTS, _LISTS, _STATE, int64, F1, float64, int64, int64, int64))
def _walk(
    columns: Lists,
    rows: Lists,
    state: _State,
    room: int,
    lacks: Floats,
    budget: float,
    step: int,
    effort: int,
    seed: int,
) -> int:
    """Steps until no row lacks anything or the effort is spent. Returns the step reached."""
    starts, members, values = rows
    cost, _, weight, seats, _ = state
    gain, short = np.empty(len(cost)), np.empty(len(lacks))
    spent = 0.0
    for column in seats:
        spent += cost[column] if column >= 0 else 0.0
    while True:
        while spent > budget:
            seat, work = _least_missed(columns, state, lacks, step)
            if seat < 0:
                break
            spent += _flip(columns, state, lacks, seats[seat], seat, step)
            effort -= work
        step += 1
        gain[:] = 0.0
        count = 0
        for row in range(len(lacks)):
            if lacks[row] > 0:
                short[count], count = row, count + 1
                weight[row] += 1
                heavy, lack = weight[row], lacks[row]
                for entry in range(starts[row], starts[row + 1]):
                    gain[members[entry]] += heavy * min(values[entry], lack)
                effort -= starts[row + 1] - starts[row]
        effort -= len(lacks)
        if not count or effort <= 0:
            return step
        seed = seed * 48271 % 2147483647 + 1  # Lehmer's generator: Numba's own is slow to compile
        row = int(short[(seed >> 8) % count])
        column = _most_useful(rows, state, room, gain, row, step - 1 - seed % _TABU_STEPS)
        if column >= 0:
            seat = _seat_for(state, room, column)
            if seats[seat] >= 0:
                spent += _flip(columns, state, lacks, seats[seat], seat, step)
            spent += _flip(columns, state, lacks, column, seat, step)
