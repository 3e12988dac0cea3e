"""Compiled loops over a 0/1 matrix in planes: bit j % 32 of planes[j // 32, i] says whether site j
covers row i. Every inner loop runs along a plane, so that it compiles to vector instructions."""

import numpy as np
from numpy.typing import NDArray

from coverlab.numerics.jit import compiled

Planes = NDArray[np.uint32]
Counts = NDArray[np.int32]
Shares = NDArray[np.float32]
Indices = NDArray[np.intp]


@compiled("void(u4[:, ::1], intp[::1], u4[:, ::1])")
def copy_sites(planes: Planes, sites: Indices, out: Planes) -> None:
    """Packs the given sites into `out`, which starts as zeros."""
    for position in range(len(sites)):
        source, target = planes[sites[position] >> 5], out[position >> 5]
        old, new = np.uint32(1 << (sites[position] & 31)), np.uint32(1 << (position & 31))
        for row in range(len(source)):
            target[row] |= new if np.uint32(source[row] & old) else np.uint32(0)


@compiled("void(u4[:, ::1], i4[::1], i4[::1])")
def weigh_sites(planes: Planes, weights: Counts, out: Counts) -> None:
    """The weight of the rows that each site covers."""
    zero = np.int32(0)
    # Four sites at a time, since one alone waits for memory.
    for site in range(0, len(out), 4):
        plane, bit = planes[site >> 5], 1 << (site & 31)
        first = second = third = fourth = zero
        for row in range(len(weights)):
            word, weight = plane[row], weights[row]
            first = np.int32(first + (weight if np.uint32(word & bit) else zero))
            second = np.int32(second + (weight if np.uint32(word & bit << 1) else zero))
            third = np.int32(third + (weight if np.uint32(word & bit << 2) else zero))
            fourth = np.int32(fourth + (weight if np.uint32(word & bit << 3) else zero))
        for offset, total in enumerate((first, second, third, fourth)):
            if site + offset < len(out):
                out[site + offset] = total


@compiled("void(u4[:, ::1], intp[::1], i4[::1])")
def count_cover(planes: Planes, sites: Indices, out: Counts) -> None:
    """How many of the given sites cover each row."""
    for row in range(len(out)):
        out[row] = 0
    for site in sites:
        plane, bit = planes[site >> 5], np.uint32(1 << (site & 31))
        for row in range(len(out)):
            out[row] += np.int32(np.uint32(plane[row] & bit) != 0)


@compiled("void(u4[:, ::1], u8[::1], intp[::1], intp[::1], intp[::1])")
def find_twins(
    planes: Planes, keys: NDArray[np.uint64], rows: Indices, table: Indices, out: Indices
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


@compiled("void(u8[:, ::1], b1[::1])")
def mark_subsets(sets: NDArray[np.uint64], out: NDArray[np.bool_]) -> None:
    """Marks each bit set that lies within an earlier one. `out` starts as false."""
    telling = 0
    for inner in range(len(sets)):
        for outer in range(inner):
            # The word that told the last two sets apart is likely to do so again.
            if out[outer] or sets[inner, telling] & ~sets[outer, telling]:
                continue
            for word in range(sets.shape[1]):
                if sets[inner, word] & ~sets[outer, word]:
                    telling = word
                    break
            else:
                out[inner] = True
                break
