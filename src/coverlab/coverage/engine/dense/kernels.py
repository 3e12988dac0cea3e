"""Compiled loops over a 0/1 matrix in planes: bit j % 32 of planes[j // 32, i] says whether
column j covers row i. Inner loops run along a plane, so that they compile to vector instructions.
"""

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.engine.matrix import Columns, Index
from coverlab.numerics.jit import compiled

Planes = NDArray[np.uint32]
Counts = NDArray[np.int32]
Shares = NDArray[np.float32]


@compiled("void(u4[::1], u4[:, ::1], u4[:, ::1])")
def mark_edges(starts: Index, runs: Index, out: Planes) -> None:
    """Flips a column's bit where each of its runs begins and ends."""
    for column in range(len(starts) - 1):
        for run in range(starts[column], starts[column + 1]):
            for end in range(2):
                out[column >> 5, runs[run, end]] ^= np.uint32(1 << (column & 31))


@compiled("void(u4[:, ::1], intp[::1], u4[:, ::1])")
def copy_columns(planes: Planes, columns: Columns, out: Planes) -> None:
    """Packs the given columns into `out`, which starts as zeros."""
    for position in range(len(columns)):
        source, target = planes[columns[position] >> 5], out[position >> 5]
        old, new = np.uint32(1 << (columns[position] & 31)), np.uint32(1 << (position & 31))
        for row in range(len(source)):
            target[row] |= new if np.uint32(source[row] & old) else np.uint32(0)


@compiled("void(u4[:, ::1], i4[::1], i4[::1])")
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


@compiled("void(u4[:, ::1], intp[::1], i4[::1])")
def count_cover(planes: Planes, columns: Columns, out: Counts) -> None:
    """How many of the given columns cover each row."""
    for row in range(len(out)):
        out[row] = 0
    for column in columns:
        plane, bit = planes[column >> 5], np.uint32(1 << (column & 31))
        for row in range(len(out)):
            out[row] += np.int32(np.uint32(plane[row] & bit) != 0)


@compiled("void(u4[:, ::1], u8[::1], intp[::1], intp[::1], intp[::1])")
def find_twins(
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
