"""Row weighting: local searches for a choice that meets every row within a budget.

A step picks a row that is not met, adds the best of its columns, and removes the columns that are
missed least. Rows that stay unmet grow heavier, which drives the search out of local optima. A
column that has just moved is tabu, and ties go to the one that has rested longest.

The searches differ in how they know what a move is worth:

- `fractional` works it out in each step, which suits any entries.
- `priced` keeps a score for each column, for a matrix of ones with costs, needs and limits.
- `exchange` keeps k columns of a plain cover in slots, and tries each swap for one row.
- `swap_table` does the same with a table of all swaps' gains, which pays in a long search.

This module has the state and the steps that they share.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64, uint32
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.matrix import Columns, Index
from coverlab.numerics.jit import inlined, part

WORK_PER_CLOCK_CHECK = 30_000_000
# A slot without a column. It has no rows, since its list would end where the first column's begins.
EMPTY = -1

_LONG_AGO = -10
_MOST_STEPS_OUT = 3


def portions(work: float, context: Context, most: int = WORK_PER_CLOCK_CHECK) -> Iterator[int]:
    """The work in parts, between which the clock is read."""
    while work > 0 and context.time_left():
        portion = math.ceil(min(work, most))
        yield portion
        work -= portion


class IndexSet(NamedTuple):
    """A set of rows or columns: the first `size[0]` of `items`. One removed has the place -1."""

    items: Index
    places: NDArray[np.int32]
    size: Columns

    @classmethod
    def empty(cls, count: int) -> "IndexSet":
        return cls(np.zeros(count, np.uint32), np.full(count, -1, np.int32), np.array([0]))

    @classmethod
    def full(cls, count: int) -> "IndexSet":
        items = np.arange(count, dtype=np.uint32)
        return cls(items, items.astype(np.int32), np.array([count]))

    @property
    def members(self) -> Columns:
        return self.items[: self.size[0]].astype(np.int64)


@part
def insert(indices: IndexSet, item: int) -> None:
    items, places, size = indices
    items[size[0]], places[item] = item, size[0]
    size[0] += 1


@part
def remove(indices: IndexSet, item: int) -> None:
    items, places, size = indices
    size[0] -= 1
    last, place = items[size[0]], places[item]
    items[place], places[last] = last, place
    places[item] = -1


class History(NamedTuple):
    """The step at which each column last `moved`, the present step, and the random state."""

    moved: Columns
    step: Columns
    random: NDArray[np.uint64]

    @classmethod
    def of(cls, n_columns: int) -> "History":
        return cls(np.full(n_columns, _LONG_AGO), np.array([0]), np.zeros(1, np.uint64))

    def reseed(self, seed: int, bits: int = 63) -> None:
        """Starts a stream of random numbers that depends on the seed and the step."""
        self.random[0] = (seed + int(self.step[0])) % 2**bits


def stream_of(seed: int) -> int:
    """Spaces runs' seeds out, since `History.reseed` adds the step to them."""
    return seed * 1_000_003


@inlined
def beats(merit: float, most: float, moved: Columns, column: int, best: int) -> bool:
    """Whether the column has more merit than the best so far, or as much and has rested longer."""
    return merit >= most and (merit > most or moved[column] < moved[best])


@part
def draw_row(history: History, unmet: IndexSet) -> tuple[int, int]:
    """A random unmet row, and a recent step from which on moves are tabu. Needs a 31-bit seed."""
    state = history.random[0] = int64(history.random[0]) * 48271 % 2147483647 + 1  # Lehmer
    row = unmet.items[(state >> 8) % unmet.size[0]]
    return row, history.step[0] - 1 - state % _MOST_STEPS_OUT


class Slots(NamedTuple):
    """A choice of k columns of a plain cover, one in each slot.

    `counts` and `sums` are the number and the sum of the slots that meet each row. A row's *holder*
    is the one slot that meets it, or k if none does, or k + 1 if several do. `held[h]` is the
    weight of holder h's rows.
    """

    columns: Columns
    weights: Columns
    counts: NDArray[np.int32]
    sums: NDArray[np.int32]
    holders: Index
    held: Columns
    unmet: IndexSet

    @classmethod
    def empty(cls, count: int, weights: Columns) -> "Slots":
        n_rows, held = len(weights), np.zeros(count + 2, np.int64)
        held[count] = weights.sum()
        counts, sums = np.zeros(n_rows, np.int32), np.zeros(n_rows, np.int32)
        holders, unmet = np.full(n_rows, count, np.uint32), IndexSet.full(n_rows)
        return cls(np.full(count, EMPTY), weights, counts, sums, holders, held, unmet)


@inlined
def count_row(slots: Slots, row: int, slot: int, sign: int) -> None:
    """Notes that the slot has come to meet the row, or with the sign -1 that it has ceased to."""
    slots.counts[row] += sign
    slots.sums[row] += sign * slot


@inlined
def holder_of(slots: Slots, row: int) -> int:
    """The holder that the row's count gives it."""
    count = slots.counts[row]
    return uint32(slots.sums[row] if count == 1 else len(slots.columns) + (count > 0))


@inlined
def pass_row(slots: Slots, row: int, holder: int) -> None:
    """Passes a row to a new holder, along with its weight."""
    old, nobody = slots.holders[row], len(slots.columns)
    slots.holders[row] = holder
    slots.held[old] -= slots.weights[row]
    slots.held[holder] += slots.weights[row]
    if old == nobody:
        remove(slots.unmet, row)
    elif holder == nobody:
        insert(slots.unmet, row)


@part
def lightest_slot(columns: Columns, held: Columns, moved: Columns, tabu: int) -> tuple[int, int]:
    """The slot that holds least, of those filled before the step `tabu`, and what it holds."""
    lightest, least = 0, 1 << 60
    for slot in range(len(columns)):
        if held[slot] < least and columns[slot] != EMPTY and moved[columns[slot]] < tabu:
            lightest, least = slot, held[slot]
    return lightest, least
