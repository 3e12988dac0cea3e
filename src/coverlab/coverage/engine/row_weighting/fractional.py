"""Row weighting for entries of any size, with at most one column of each group.

Each step adds, for a row that falls short, the column that meets the most weighted need for its
cost. It then removes the columns missed least until the cost fits the budget again.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint32

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Lists
from coverlab.coverage.engine.row_weighting import (
    EMPTY,
    History,
    IndexSet,
    beats,
    draw_row,
    insert,
    portions,
    stream_of,
)
from coverlab.numerics.jit import compiled, part, strict_part

_FIRST_WEIGHT = 10.0
_WORK_PER_CLOCK_CHECK = 10_000_000


class Weighting:
    """Each call goes on from where the last ended. `start` has at most one column of a group."""

    def __init__(self, cover: Cover, start: Columns) -> None:
        self._cover, matrix = cover, cover.matrix
        self._lists = matrix.by_column.filled(), matrix.by_row.filled()
        self._history = History.of(matrix.n_columns)
        names, groups = np.unique(cover.groups, return_inverse=True)
        self._state = _State(
            costs=np.maximum(cover.costs, 1e-100),
            groups=groups,
            chosen=np.full(len(names), EMPTY),
            weights=np.full(matrix.n_rows, _FIRST_WEIGHT),
            lacks=np.empty(matrix.n_rows),
            gains=np.empty(matrix.n_columns),
            unmet=IndexSet.empty(matrix.n_rows),
        )
        self._state.chosen[groups[start]] = start

    def find(self, budget: float, work: float, context: Context) -> Columns | None:
        """A choice within the budget that meets every row, if one turns up in so much work."""
        cover, state = self._cover, self._state
        for portion in portions(work, context, _WORK_PER_CLOCK_CHECK):
            # Anew, so that errors do not build up.
            state.lacks[:] = cover.needs - cover.matrix.levels(self._chosen())
            self._history.reseed(stream_of(context.seed), bits=31)
            _search(*self._lists, state, self._history, budget, portion)
            if not state.unmet.size[0]:
                chosen = self._chosen()
                fits = cover.cost(chosen) <= budget and cover.fits_groups(chosen)
                return chosen if fits else None
        return None

    def _chosen(self) -> Columns:
        return self._state.chosen[self._state.chosen != EMPTY]


class _State(NamedTuple):
    costs: Floats
    groups: Columns
    chosen: Columns  # for each group, its column or `EMPTY`
    weights: Floats
    lacks: Floats
    gains: Floats  # the weighted need that a column would meet
    unmet: IndexSet


@compiled(allocates=False)
def _search(
    columns: Lists, rows: Lists, state: _State, history: History, budget: float, work: int
) -> None:
    """Steps until every row is met or the work is spent."""
    spent = 0.0
    for column in state.chosen:
        spent += state.costs[column] if column != EMPTY else 0.0
    while True:
        while spent > budget:
            old, done = _least_missed(columns, state, history)
            if old == EMPTY:
                break
            spent += _flip(columns, state, history, old)
            work -= done
        history.step[0] += 1
        work -= _raise_weights(rows, state)
        if not state.unmet.size[0] or work <= 0:
            return
        row, tabu = draw_row(history, state.unmet)
        new = _most_useful(rows, state, history.moved, row, tabu)
        if new != EMPTY:
            old = state.chosen[state.groups[new]]
            if old != EMPTY:
                spent += _flip(columns, state, history, old)
            spent += _flip(columns, state, history, new)


@part
def _flip(columns: Lists, state: _State, history: History, column: int) -> float:
    """Adds or removes a column, and returns the change in cost."""
    starts, rows, values = columns
    group, lacks = state.groups[column], state.lacks
    sign = -1.0 if state.chosen[group] == column else 1.0
    state.chosen[group] = column if sign > 0 else EMPTY
    history.moved[column] = history.step[0]
    for entry in range(starts[column], starts[column + 1]):
        lacks[rows[entry]] -= sign * values[entry]
    return sign * state.costs[column]


@part
def _least_missed(columns: Lists, state: _State, history: History) -> tuple[int, int]:
    """The column to remove, which is this step's new one only as a last resort; and the work."""
    starts, rows, values = columns
    weights, lacks, moved = state.weights, state.lacks, history.moved
    best, least, work = EMPTY, 1e300, len(state.chosen)
    for column in state.chosen:
        if column < 0:
            continue
        loss = 0.0
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            loss += weights[row] * min(max(lacks[row] + values[entry], 0.0), values[entry])
        work += starts[column + 1] - starts[column]
        loss = 1e299 if moved[column] == history.step[0] else loss / state.costs[column]
        if beats(-loss, -least, moved, column, best):
            best, least = column, loss
    return best, work


@strict_part
def _raise_weights(rows: Lists, state: _State) -> int:
    """Lists the unmet rows, makes them heavier and works out all gains. Returns the work."""
    starts, columns, values = rows
    weights, lacks, gains, work = state.weights, state.lacks, state.gains, len(state.lacks)
    for column in range(len(gains)):
        gains[column] = 0.0
    state.unmet.size[0] = 0
    for row in range(len(lacks)):
        if lacks[row] > 0:
            insert(state.unmet, uint32(row))
            weights[row] += 1
            weight, lack = weights[row], lacks[row]
            for entry in range(starts[row], starts[row + 1]):
                gains[columns[entry]] += weight * min(values[entry], lack)
            work += starts[row + 1] - starts[row]
    return work


@part
def _most_useful(rows: Lists, state: _State, moved: Columns, row: int, tabu: int) -> int:
    """The column to add for a row, or `EMPTY`. A replacement must be dearer, and counts half."""
    costs, best, most = state.costs, EMPTY, -1.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        column = int64(rows.items[entry])
        old = state.chosen[state.groups[column]]
        if old == column or moved[column] >= tabu:
            continue
        merit = state.gains[column] / costs[column]
        if old >= 0:
            merit = merit / 2 if costs[column] > costs[old] else 0.0
        if beats(merit, most, moved, column, best):
            best, most = column, merit
    return best
