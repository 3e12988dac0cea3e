"""A plain cover in bits, with whole weights."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.dense import kernels
from coverlab.coverage.engine.dense.kernels import Counts, Planes
from coverlab.coverage.engine.matrix import Columns, Mask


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
        kernels.mark_edges(matrix.starts, matrix.runs, edges)
        planes = np.bitwise_xor.accumulate(edges[:, :-1], axis=1)
        weights = np.round(cover.weights / step).astype(np.int32)
        return cls(planes, weights, np.arange(matrix.n_columns))

    @property
    def total(self) -> int:
        return int(self.weights.sum())

    def times_covered(self, columns: Columns) -> Counts:
        counts = np.empty_like(self.weights)
        kernels.count_cover(self.planes, columns, counts)
        return counts

    def swapped(self, start: Columns, context: Context) -> Columns:
        """As `Choice.swap`, but it weighs only the rows left uncovered, which here are few."""
        chosen, counts = start.copy(), self.times_covered(start)
        gains, slot, settled = np.empty(len(self.columns), dtype=np.int32), 0, 0
        while settled < len(chosen) and context.time_left():
            counts -= self.times_covered(chosen[slot : slot + 1])
            rows = np.flatnonzero(counts == 0)
            kernels.weigh_columns(self.planes.take(rows, axis=1), self.weights[rows], gains)
            settled += 1
            if gains.max() > gains[chosen[slot]]:
                chosen[slot], settled = gains.argmax(), 1
            counts += self.times_covered(chosen[slot : slot + 1])
            slot = (slot + 1) % len(chosen)
        return chosen

    def with_columns(self, columns: Columns) -> Self:
        planes = np.zeros((-(-len(columns) // 32), len(self.weights)), dtype=np.uint32)
        kernels.copy_columns(self.planes, columns, planes)
        return replace(self, planes=planes, columns=self.columns[columns])

    def merged(self, keep: Mask) -> tuple[Self, Columns]:
        """The kept rows with equal ones merged, and the new row of each kept one."""
        rows = np.flatnonzero(keep)
        keys = np.zeros(len(keep), dtype=np.uint64)
        table = np.full(2 << len(rows).bit_length(), -1, dtype=np.intp)
        twins = np.empty_like(rows)
        kernels.find_twins(self.planes, keys, rows, table, twins)
        first = twins == np.arange(len(rows))
        merged_into = (np.cumsum(first) - 1)[twins]
        weights = np.bincount(merged_into, self.weights[rows]).astype(np.int32)
        planes = self.planes.take(rows[first], axis=1)
        return replace(self, planes=planes, weights=weights), merged_into
