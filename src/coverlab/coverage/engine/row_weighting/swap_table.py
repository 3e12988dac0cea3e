"""Row weighting for a plain cover, with a table from which the gain of any swap can be read off.

With k `Slots`, table[h, j] is the weight of holder h's rows that column j meets. Holder k has the
unmet rows, so to put column j into slot s gains table[k, j] + table[s, j] − held[s].

Each step picks a row that is not met, and makes the best swap that meets it. A swap that gains
nothing adds 1 to the weight of one unmet row. Between steps, random slots may drift to columns that
are as good, which loosens the parts of the choice far from any unmet row.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import int32, int64, uint32, uint64
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.matrix import Columns, Incidence, Index, Matrix, columns_in, rows_in
from coverlab.coverage.engine.row_weighting import (
    EMPTY,
    WORK_PER_CLOCK_CHECK,
    History,
    Slots,
    beats,
    count_row,
    holder_of,
    lightest_slot,
    pass_row,
    stream_of,
)
from coverlab.numerics.jit import compiled, inlined, next_random, part

_Table = Annotated[NDArray[np.int32], int32[:, ::1]]

_MOST_WEIGHT = 2**29
# In rows of the first weight: a drift that loses one has odds of e⁻¹⁰.
_WARMTH = 0.1
# A loss of so many times the warmth is not worth a draw.
_HOPELESS = 7
_TABU_GAIN = -(1 << 40)
# With few slots or large columns, it is cheaper to try every slot than to list the near rows.
_FEW_SLOTS, _MOST_PAIRS_PER_SLOT = 24, 1e6
_ROWS_PER_CLOCK_CHECK = 256


class _Phase(NamedTuple):
    """A way to step. It lasts for so many `passes`, which count work in the matrix's entries.

    `drifts` slots drift before each step, and the share `squeeze` of the slots stays empty.
    """

    passes: int
    drifts: int = 0
    squeeze: float = 0.0


# No one way suits every scene, so a search that stalls takes them in turn.
_PHASES = (
    _Phase(500),
    # Drifting finds the last small gains.
    _Phase(150, drifts=2),
    # With too few columns, rows are unmet wherever the pattern is poor, and the steps go there.
    _Phase(700, squeeze=0.03),
)


class NearRows(NamedTuple):
    """The rows that share a column with row i are rows[starts[i]:starts[i + 1]].

    A step need only try their holders. No rows at all means that any may be near.
    """

    starts: Index
    rows: Index


def near_rows(matrix: Matrix, n_slots: int, context: Context) -> NearRows:
    starts = np.zeros(matrix.n_rows + 1, np.uint32)
    parts = [starts[:0]]
    if n_slots > _FEW_SLOTS and (matrix.column_sizes**2).sum() < _MOST_PAIRS_PER_SLOT * n_slots:
        found = np.empty(_ROWS_PER_CLOCK_CHECK * matrix.n_rows + 1, np.uint32)
        seen = np.zeros_like(starts)
        for first in range(0, matrix.n_rows, _ROWS_PER_CLOCK_CHECK):
            context.check_time()
            end = min(first + _ROWS_PER_CLOCK_CHECK, matrix.n_rows)
            _list_near_rows(matrix.incidence, NearRows(starts, found), seen, first, end)
            parts.append(found[: starts[end] - starts[first]].copy())
    return NearRows(starts, np.concatenate(parts))


@compiled(allocates=False)
def _list_near_rows(matrix: Incidence, near: NearRows, seen: Index, first: int, end: int) -> None:
    """Writes the lists of the rows from `first` up to `end`, beginning at near.rows[0]."""
    count = uint32(0)
    for row in range(first, end):
        for column in columns_in(matrix, row):
            for other in rows_in(matrix, column):
                near.rows[count] = other
                count += uint32(seen[other] != row + 1)
                seen[other] = row + 1
        near.starts[row + 1] = near.starts[first] + count


class TableExchange:
    """Each call goes on from where the last ended. `work` is what all calls have done.

    It has a slot for each item of `start`, which may be `EMPTY`. All rows begin with `weight`.
    """

    def __init__(
        self, matrix: Matrix, near: NearRows, start: Columns, weight: int, seed: int
    ) -> None:
        self._matrix, self._seed, self.work, self._last_found = matrix, seed, 0, 0
        self._weight = max(min(weight, _MOST_WEIGHT // 2 // matrix.n_rows), 1)
        self._history = History.of(matrix.n_columns)
        gains, in_reach = np.empty(matrix.n_columns, np.int64), np.zeros(len(start) + 2, np.int64)
        self._scratch = _Scratch(near, gains, in_reach)
        self._open(start, np.full(matrix.n_rows, self._weight))

    @property
    def chosen(self) -> Columns:
        columns = self._slots.columns
        return np.unique(columns[columns != EMPTY])

    def find(self, count: int, work: float, context: Context) -> Columns | None:
        """At most `count` columns that meet every row, if they turn up in so much work."""
        until, matrix = self.work + work, self._matrix.incidence
        history, warmth = self._history, _WARMTH * self._weight
        while True:
            phase, slots = self._phase(), self._slots
            self._resize(count - int(phase.squeeze * count))
            if not slots.unmet.size[0]:
                self._last_found = self.work
                return self.chosen
            if self.work >= until or not context.time_left():
                return None
            most = int(min(until - self.work, WORK_PER_CLOCK_CHECK)) + 1
            history.reseed(stream_of(self._seed))
            self.work += _search(
                matrix, slots, self._table, history, self._scratch, most, phase.drifts, warmth
            )
            # Halves what the weights have gained, before the table can overflow.
            if slots.weights.sum() > _MOST_WEIGHT:
                self._open(slots.columns, (slots.weights + self._weight) // 2)

    def _open(self, columns: Columns, weights: Columns) -> None:
        matrix, self._slots = self._matrix, Slots.empty(len(columns), weights)
        self._table = np.zeros((len(columns) + 1, matrix.n_columns), np.int32)
        self._table[-1] = matrix.column_sums(weights.astype(float))
        for slot, column in enumerate(columns.tolist()):
            _put(matrix.incidence, self._slots, self._table, slot, column)

    def _phase(self) -> _Phase:
        """By the work done since the last find."""
        passes = (self.work - self._last_found) / self._matrix.entries
        left = passes % sum(phase.passes for phase in _PHASES)
        for phase in _PHASES:
            if (left := left - phase.passes) < 0:
                break
        return phase

    def _resize(self, count: int) -> None:
        """Empties the slots that hold least, or fills some with the columns that gain most."""
        matrix, slots = self._matrix.incidence, self._slots
        while len(filled := np.flatnonzero(slots.columns != EMPTY)) > count:
            _put(matrix, slots, self._table, filled[slots.held[filled].argmin()], EMPTY)
        for slot in np.flatnonzero(slots.columns == EMPTY)[: count - len(filled)]:
            if slots.unmet.size[0]:
                _put(matrix, slots, self._table, slot, self._table[-1].argmax())


class _Scratch(NamedTuple):
    near: NearRows
    gains: Columns  # the unmet weight in each column of the step's row
    in_reach: Columns  # the most of each holder's weight that such a column can meet


@compiled(allocates=False)
def _search(
    matrix: Incidence,
    slots: Slots,
    table: _Table,
    history: History,
    scratch: _Scratch,
    most_work: int,
    drifts: int,
    warmth: float,
) -> int:
    """Steps until every row is met or the work is spent, and returns the work done."""
    unmet, step, work = slots.unmet, history.step, 0
    while work < most_work:
        for _ in range(drifts):
            work += _drift(matrix, slots, table, history, warmth)
        if not unmet.size[0]:
            break
        step[0] += 1
        row = unmet.items[_draw(history, unmet.size[0])]
        tabu_in = step[0] - _draw(history, int64(2))
        tabu_out = step[0] - 1 - _draw(history, int64(2))
        options = columns_in(matrix, row)
        new, top = _weigh_options(table[-1], history.moved, options, scratch.gains, tabu_in)
        work += _weigh_reach(slots, scratch, row)
        slot, new, gain, done = _best_swap(
            slots, table, history.moved, scratch, options, new, top, tabu_out
        )
        work += done
        if gain > _TABU_GAIN // 2:
            history.moved[new] = history.moved[slots.columns[slot]] = step[0]
            work += _put(matrix, slots, table, slot, new)
        if not unmet.size[0]:
            break
        if gain <= 0:
            _raise_weight(matrix, slots, table, unmet.items[_draw(history, unmet.size[0])])
    return work


@compiled(allocates=False)
def _put(matrix: Incidence, slots: Slots, table: _Table, slot: int, new: int) -> int:
    """Replaces the column of a slot, and returns the work. Either column may be `EMPTY`."""
    old, slots.columns[slot], work = slots.columns[slot], new, 0
    starts, rows = matrix.starts, matrix.rows
    # The rows that both columns meet keep their holder, so the old one's are passed on last.
    for entry in range(starts[old], starts[old + 1]):
        count_row(slots, rows[entry], slot, -1)
    for column, sign in ((new, 1), (old, 0)):
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            count_row(slots, row, slot, sign)
            giver, taker = slots.holders[row], holder_of(slots, row)
            work += 5
            if giver != taker:
                pass_row(slots, row, taker)
                _credit(matrix, table, giver, row, -slots.weights[row])
                _credit(matrix, table, taker, row, slots.weights[row])
                work += matrix.row_starts[row + 1] - matrix.row_starts[row]
    return work


@inlined
def _raise_weight(matrix: Incidence, slots: Slots, table: _Table, row: int) -> None:
    slots.weights[row] += 1
    slots.held[slots.holders[row]] += 1
    _credit(matrix, table, slots.holders[row], row, int64(1))


@inlined
def _credit(matrix: Incidence, table: _Table, holder: int, row: int, weight: int) -> None:
    """Adds weight in a row to a holder's line. Rows that several slots meet have none."""
    if holder < len(table):
        line = table[holder]
        for column in columns_in(matrix, row):
            line[column] += weight


@inlined
def _weigh_options(
    unmet_weights: NDArray[np.int32], moved: Columns, options: Index, gains: Columns, tabu: int
) -> tuple[int, int]:
    """Fills `gains`, and returns the column that gains most, with its gain."""
    best, most = options[0], _TABU_GAIN
    for index in range(len(options)):
        column = options[index]
        gain = unmet_weights[column] if moved[column] < tabu else _TABU_GAIN
        if beats(gain, most, moved, column, best):
            best, most = column, gain
        gains[index] = gain
    return best, most


@inlined
def _weigh_reach(slots: Slots, scratch: _Scratch, row: int) -> int:
    """Fills `in_reach` for the columns of a row, and returns the work."""
    (starts, near), in_reach = scratch.near, scratch.in_reach
    for slot in range(len(slots.columns)):
        in_reach[slot] = 0 if len(near) else slots.held[slot]
    for entry in range(starts[row], starts[row + 1]):
        in_reach[slots.holders[near[entry]]] += slots.weights[near[entry]]
    return int64(starts[row + 1] - starts[row])


@inlined
def _best_swap(
    slots: Slots,
    table: _Table,
    moved: Columns,
    scratch: _Scratch,
    options: Index,
    new: int,
    top: int,
    tabu: int,
) -> tuple[int, int, int, int]:
    """The slot, the column and the gain of the best swap; and the work.

    The swap to beat puts `new`, which gains `top`, in place of the lightest slot wherever that is.
    """
    columns, held, gains, in_reach = slots.columns, slots.held, scratch.gains, scratch.in_reach
    leaving, least = lightest_slot(columns, held, moved, tabu)
    best, work = top - least, 2 * (len(options) + len(columns)) + 200
    for slot in range(len(columns)):
        to_beat, shared = best + held[slot], table[slot]
        if not in_reach[slot] or top + in_reach[slot] < to_beat:
            continue
        for index in range(len(options) if moved[columns[slot]] < tabu else 0):
            column = options[index]
            gain = gains[index] + shared[column]
            if beats(gain, to_beat, moved, column, new):
                to_beat, best, leaving, new = gain, gain - held[slot], slot, column
        work += len(options)
    return leaving, new, best, work


@part
def _draw(history: History, count: int) -> int:
    """A random number below `count`."""
    state = history.random[0] = next_random(history.random[0])
    return int64((state >> uint64(32)) * uint64(count) >> uint64(32))


@part
def _drift(matrix: Incidence, slots: Slots, table: _Table, history: History, warmth: float) -> int:
    """Draws a random slot's column anew from those of one of its rows, and returns the work.

    A column's odds are exp(gain / warmth).
    """
    slot = _draw(history, len(slots.columns))
    old, shared, gains = slots.columns[slot], table[slot], table[-1]
    rows = rows_in(matrix, old)
    if not len(rows):
        return 0
    for _ in range(8):
        row = rows[_draw(history, len(rows))]
        if slots.holders[row] == slot:
            break
    options = columns_in(matrix, row)
    new, best, least = old, -1e18, slots.held[slot] - _HOPELESS * warmth
    for column in options:
        worth = gains[column] + shared[column]
        if worth >= least:
            uniform = (_draw(history, int64(2**20)) + 0.5) / 2**20
            noisy = worth - warmth * math.log(-math.log(uniform))
            if noisy > best:
                new, best = column, noisy
    return len(options) + 100 + (_put(matrix, slots, table, slot, new) if new != old else 0)
