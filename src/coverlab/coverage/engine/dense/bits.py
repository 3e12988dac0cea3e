"""A plain cover in bits, with whole weights.

Bit j % 32 of planes[j // 32, i] says whether column j covers row i. Inner loops run along a plane,
so that they compile to vector instructions.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from numba import uint32
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Index, Mask, Runs
from coverlab.numerics.jit import compiled

Planes = Annotated[NDArray[np.uint32], uint32[:, ::1]]
Counts = NDArray[np.int32]


@dataclass(frozen=True)
class Bits:
    """`columns` are the numbers that its columns have in the cover that it was made of."""

    planes: Planes
    weights: Counts
    columns: Columns

    @classmethod
    def of(cls, cover: Cover, step: float) -> Self:
        """Weights are counted in steps."""
        matrix = cover.matrix
        edges = np.zeros((-(-matrix.n_columns // 32), matrix.n_rows + 1), dtype=np.uint32)
        _mark_edges(matrix.starts, matrix.runs, edges)
        planes = np.bitwise_xor.accumulate(edges[:, :-1], axis=1)
        weights = np.round(cover.weights / step).astype(np.int32)
        return cls(planes, weights, np.arange(matrix.n_columns))

    @property
    def total(self) -> int:
        return int(self.weights.sum())

    def times_covered(self, columns: Columns) -> Counts:
        counts = np.empty_like(self.weights)
        count_cover(self.planes, columns, counts)
        return counts

    def swapped(self, start: Columns, context: Context) -> Columns:
        """As `Greedy.swap`, but it weighs only the rows left uncovered, which here are few."""
        chosen, counts = start.copy(), self.times_covered(start)
        gains, slot, settled = np.empty(len(self.columns), dtype=np.int32), 0, 0
        while settled < len(chosen) and context.time_left():
            counts -= self.times_covered(chosen[slot : slot + 1])
            rows = np.flatnonzero(counts == 0)
            weigh_columns(self.planes.take(rows, axis=1), self.weights[rows], gains)
            settled += 1
            if gains.max() > gains[chosen[slot]]:
                chosen[slot], settled = gains.argmax(), 1
            counts += self.times_covered(chosen[slot : slot + 1])
            slot = (slot + 1) % len(chosen)
        return chosen

    def with_columns(self, columns: Columns) -> Self:
        planes = np.zeros((-(-len(columns) // 32), len(self.weights)), dtype=np.uint32)
        _copy_columns(self.planes, columns, planes)
        return replace(self, planes=planes, columns=self.columns[columns])

    def merged(self, keep: Mask) -> tuple[Self, Columns]:
        """The kept rows with equal ones merged, and the new row of each kept one."""
        rows = np.flatnonzero(keep)
        keys = np.zeros(len(keep), dtype=np.uint64)
        table = np.full(2 << len(rows).bit_length(), -1, dtype=np.intp)
        twins = np.empty_like(rows)
        _find_twins(self.planes, keys, rows, table, twins)
        first = twins == np.arange(len(rows))
        merged_into = (np.cumsum(first) - 1)[twins]
        weights = np.bincount(merged_into, self.weights[rows]).astype(np.int32)
        planes = self.planes.take(rows[first], axis=1)
        return replace(self, planes=planes, weights=weights), merged_into


@compiled(allocates=False)
def _mark_edges(starts: Index, runs: Runs, out: Planes) -> None:
    """Flips a column's bit where each of its runs begins and ends."""
    for column in range(len(starts) - 1):
        for run in range(starts[column], starts[column + 1]):
            for end in range(2):
                out[column >> 5, runs[run, end]] ^= np.uint32(1 << (column & 31))


@compiled(allocates=False)
def _copy_columns(planes: Planes, columns: Columns, out: Planes) -> None:
    """Packs the given columns into `out`, which starts as zeros."""
    for position in range(len(columns)):
        source, target = planes[columns[position] >> 5], out[position >> 5]
        old, new = np.uint32(1 << (columns[position] & 31)), np.uint32(1 << (position & 31))
        for row in range(len(source)):
            target[row] |= new if np.uint32(source[row] & old) else np.uint32(0)


@compiled(allocates=False)
def weigh_columns(planes: Planes, weights: Counts, out: Counts) -> None:
    """The weight of the rows that each column covers."""
    zero = np.int32(0)
    # Four columns at a time, since one alone waits for memory.
    for column in range(0, len(out), 4):
        plane, bit = planes[column >> 5], 1 << (column & 31)
        first = second = third = fourth = zero
        for row in range(len(weights)):
            word, weight = plane[row], weights[row]
            first = np.int32(first + (weight if np.uint32(word & bit) else zero))
            second = np.int32(second + (weight if np.uint32(word & bit << 1) else zero))
            third = np.int32(third + (weight if np.uint32(word & bit << 2) else zero))
            fourth = np.int32(fourth + (weight if np.uint32(word & bit << 3) else zero))
        for offset, total in enumerate((first, second, third, fourth)):
            if column + offset < len(out):
                out[column + offset] = total


@compiled(allocates=False)
def count_cover(planes: Planes, columns: Columns, out: Counts) -> None:
    """How many of the given columns cover each row."""
    for row in range(len(out)):
        out[row] = 0
    for column in columns:
        plane, bit = planes[column >> 5], np.uint32(1 << (column & 31))
        for row in range(len(out)):
            out[row] += np.int32(np.uint32(plane[row] & bit) != 0)


@compiled(allocates=False)
def _find_twins(
    planes: Planes, keys: NDArray[np.uint64], rows: Columns, table: Columns, out: Columns
) -> None:
    """For each of `rows`, the position of the first one equal to it.

    `keys` starts as zeros, and the hash `table` as -1 with a length that is a power of two.
    """
    for plane in range(len(planes)):
        for row in range(len(keys)):
            mixed = (keys[row] ^ np.uint64(planes[plane, row])) * np.uint64(0x9E3779B97F4A7C15)
            keys[row] = mixed ^ (mixed >> np.uint64(32))
    for position in range(len(rows)):
        row = rows[position]
        slot = np.intp(keys[row] & np.uint64(len(table) - 1))
        while table[slot] >= 0:
            other = rows[table[slot]]
            equal = keys[other] == keys[row]
            for plane in range(len(planes) if equal else 0):
                equal &= planes[plane, other] == planes[plane, row]
            if equal:
                break
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot] = position
        out[position] = table[slot]
