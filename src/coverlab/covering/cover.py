"""A covering problem in bits, and the reductions that keep its optimum."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from coverlab.covering import bit_kernels
from coverlab.covering.bit_kernels import Counts, Indices, Planes

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Cover:
    """Which columns cover which rows. A column is one of `sites`; a row is `weights` targets."""

    planes: Planes
    weights: Counts
    sites: Indices

    @classmethod
    def of(cls, covers: Iterable[Mask], shape: tuple[int, ...]) -> Self:
        """From the targets that each site covers, with equal rows merged."""
        planes = np.zeros((-(-shape[0] // 32), shape[1]), dtype=np.uint32)
        for site, covered in enumerate(covers):
            planes[site >> 5] |= covered * np.uint32(1 << (site & 31))
        whole = cls(planes, np.ones(shape[1], dtype=np.int32), np.arange(shape[0]))
        return whole.merged(np.asarray(planes.any(axis=0)))[0]

    @classmethod
    def within(cls, distances: NDArray[np.float64], radius: float) -> Self:
        return cls.of((row <= radius for row in distances), distances.shape)

    @property
    def total(self) -> int:
        return int(self.weights.sum())

    def times_covered(self, columns: Iterable[int]) -> Counts:
        counts = np.empty_like(self.weights)
        bit_kernels.count_cover(self.planes, np.fromiter(columns, dtype=np.intp), counts)
        return counts

    def value(self, columns: Iterable[int]) -> int:
        return int(self.weights @ (self.times_covered(columns) > 0))

    def gains(self, rows: Mask) -> Counts:
        """The weight that each column covers among the given rows."""
        gains = np.empty(len(self.sites), dtype=np.int32)
        kept = np.flatnonzero(rows)
        bit_kernels.weigh_sites(self.planes.take(kept, axis=1), self.weights[kept], gains)
        return gains

    def matrix(self, rows: Indices | slice = slice(None)) -> Mask:
        """Rows × columns."""
        words = np.ascontiguousarray(self.planes[:, rows].T, dtype="<u4").view(np.uint8)
        return np.unpackbits(words, axis=1, count=len(self.sites), bitorder="little").view(bool)

    def with_columns(self, columns: Indices) -> Self:
        planes = np.zeros((-(-len(columns) // 32), len(self.weights)), dtype=np.uint32)
        bit_kernels.copy_sites(self.planes, columns, planes)
        return replace(self, planes=planes, sites=self.sites[columns])

    def merged(self, keep: Mask) -> tuple[Self, Indices]:
        """The kept rows with equal ones merged, and the new row of each kept one."""
        rows = np.flatnonzero(keep)
        keys = np.zeros(len(keep), dtype=np.uint64)
        table = np.full(2 << len(rows).bit_length(), -1, dtype=np.intp)
        twins = np.empty_like(rows)
        bit_kernels.find_twins(self.planes, keys, rows, table, twins)
        first = twins == np.arange(len(rows))
        merged_into = (np.cumsum(first) - 1)[twins]
        weights = np.bincount(merged_into, self.weights[rows]).astype(np.int32)
        planes = self.planes.take(rows[first], axis=1)
        return replace(self, planes=planes, weights=weights), merged_into

    def without_dominated_columns(self) -> Self:
        """Drops each column that covers only rows which some one other column covers."""
        bits = np.uint32(1) << np.arange(32, dtype=np.uint32)[:, None]
        columns = np.concatenate([(plane & bits) != 0 for plane in self.planes])
        reduced = self.with_columns(maximal_sets(columns[: len(self.sites)]))
        return reduced.merged(np.ones(len(self.weights), dtype=bool))[0]


def maximal_sets(members: Mask) -> Indices:
    """The rows of a 0/1 matrix that lie within no other row, and one of each set of equals."""
    packed = np.packbits(members, axis=1)
    words = np.zeros((len(members), packed.shape[1] // 8 + 1), dtype=np.uint64)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    largest_first = np.argsort(-np.bitwise_count(words).sum(axis=1, dtype=np.intp), kind="stable")
    within = np.zeros(len(members), dtype=bool)
    bit_kernels.mark_subsets(words[largest_first], within)
    return np.sort(largest_first[~within])
