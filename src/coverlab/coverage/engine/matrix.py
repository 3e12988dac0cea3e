"""A coverage matrix, rows by columns, that stores each column as runs of consecutive rows.

When neighbouring targets are neighbouring rows, a disc of 800 targets is about 50 runs. Sums over
a column then cost its runs and not its entries, and a matrix of 10⁸ entries fits in 50 MB.
"""

import functools
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numba import int64, uint32
from numpy.typing import NDArray
from scipy import sparse

from coverlab.numerics.jit import compiled, inlined

# Unsigned, because Numba would otherwise test each index for counting from the end.
Index = NDArray[np.uint32]
Runs = Annotated[NDArray[np.uint32], uint32[:, ::1]]
Columns = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Lists(NamedTuple):
    """List j is items[starts[j]:starts[j + 1]], in rising order. No `values` means all ones."""

    starts: Index
    items: Index
    values: Floats

    def filled(self) -> "Lists":
        """With its values written out."""
        return self if len(self.values) else self._replace(values=np.ones(len(self.items)))


class Incidence(NamedTuple):
    """A matrix of ones as kernels read it: listed by column, and by row."""

    starts: Index
    rows: Index
    row_starts: Index
    columns: Index


@inlined
def rows_in(matrix: Incidence, column: int) -> Index:
    return matrix.rows[matrix.starts[column] : matrix.starts[column + 1]]


@inlined
def columns_in(matrix: Incidence, row: int) -> Index:
    return matrix.columns[matrix.row_starts[row] : matrix.row_starts[row + 1]]


@dataclass(frozen=True, eq=False)
class Matrix:
    """Column j has the rows from runs[r, 0] up to runs[r, 1], for starts[j] ≤ r < starts[j + 1].

    `values` has the entries column by column, and is empty if they are all 1.
    """

    n_rows: int
    starts: Index
    runs: Runs
    values: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """From an array or a SciPy matrix of rows by columns."""
        form = sparse.csc_array(matrix, dtype=np.float64, copy=True)
        form.sum_duplicates()
        form.eliminate_zeros()
        values = form.data[:0] if (form.data == 1).all() else form.data
        lists = Lists(form.indptr.astype(np.uint32), form.indices.astype(np.uint32), values)
        return cls._of_lists(form.shape[0], lists)

    @classmethod
    def of_masks(cls, masks: Mask) -> Self:
        """From a mask of the rows for each column."""
        count, n_rows = masks.shape
        padded = np.zeros((count, n_rows + 2), dtype=bool)
        padded[:, 1:-1] = masks
        edges = np.flatnonzero(padded[:, 1:] != padded[:, :-1])
        starts = np.searchsorted(edges, np.arange(count + 1) * (n_rows + 1)) // 2
        runs = (edges % (n_rows + 1)).astype(np.uint32).reshape(-1, 2)
        return cls(n_rows, starts.astype(np.uint32), runs)

    @classmethod
    def _of_lists(cls, n_rows: int, lists: Lists) -> Self:
        runs = np.column_stack([lists.items, lists.items + 1])
        return cls(n_rows, *_joined(lists.starts, runs), lists.values)

    @property
    def n_columns(self) -> int:
        return len(self.starts) - 1

    @property
    def binary(self) -> bool:
        return not len(self.values)

    @functools.cached_property
    def column_sizes(self) -> Columns:
        return np.diff(self._entry_starts)

    @functools.cached_property
    def row_sizes(self) -> Columns:
        begun, ended = (np.bincount(end, minlength=self.n_rows + 1) for end in self.runs.T)
        return np.cumsum(begun - ended)[:-1]

    @property
    def entries(self) -> int:
        return int(self._entry_starts[-1])

    @functools.cached_property
    def by_column(self) -> Lists:
        return Lists(self._entry_starts.astype(np.uint32), _spread(self.runs), self.values)

    @functools.cached_property
    def by_row(self) -> Lists:
        starts = np.concatenate([[0], np.cumsum(self.row_sizes)]).astype(np.uint32)
        lists = Lists(starts, np.empty(self.entries, np.uint32), np.empty_like(self.values))
        _transpose(self.starts, self.runs, self.values, starts.copy(), lists.items, lists.values)
        return lists

    @functools.cached_property
    def incidence(self) -> Incidence:
        return Incidence(*self.by_column[:2], *self.by_row[:2])

    def column(self, column: int) -> tuple[Index, Floats | float]:
        """The rows of a column, and its entries in them."""
        rows = _spread(self.runs[self.starts[column] : self.starts[column + 1]])
        first = self._entry_starts[column]
        return rows, 1.0 if self.binary else self.values[first : first + len(rows)]

    def column_sums(self, prices: Floats) -> Floats:
        """prices · matrix, quickly. Its error is relative to the sum of all prices."""
        sums = np.empty(self.n_columns)
        sum_columns(self.starts, self.runs, self.values, prices, sums)
        return sums

    def careful_column_sums(self, prices: Floats) -> Floats:
        """prices · matrix, entry by entry. Its error is relative to each column's own sum."""
        return _sum_entries(self.starts, self.runs, self.values, prices)

    def row_sums(self, amounts: Floats) -> Floats:
        """matrix · amounts."""
        sums = np.empty(self.n_rows)
        sum_rows(self.starts, self.runs, self.values, amounts, sums)
        return sums

    def levels(self, chosen: Columns) -> Floats:
        """How much the chosen columns give each row."""
        if self.binary:
            return _count(self.starts, self.runs, chosen, self.n_rows)
        return self.row_sums(np.bincount(chosen, minlength=self.n_columns).astype(np.float64))

    def with_columns(self, columns: Columns) -> "Matrix":
        spans = np.column_stack([self.starts[columns], self.starts[columns + 1]])
        starts = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0], dtype=np.int64)])
        values = self.values
        if not self.binary:
            ends = self._entry_starts[np.column_stack([columns, columns + 1])]
            values = values[_spread(ends.astype(np.uint32))]
        runs = self.runs.take(_spread(spans), axis=0)
        return Matrix(self.n_rows, starts.astype(np.uint32), runs, values)

    def with_rows(self, kept: Mask) -> "Matrix":
        rank = np.concatenate([[0], np.cumsum(kept)]).astype(np.uint32)
        values = self.values if self.binary else self.values[kept[self.by_column.items]]
        return Matrix(int(rank[-1]), *_joined(self.starts, rank.take(self.runs)), values)

    def with_more_rows(self, rows: Columns, count: int) -> "Matrix":
        """Appends rows to a matrix of ones. Column j is in the new row rows[j], unless -1."""
        added = np.flatnonzero(rows >= 0)
        own = self.n_rows + rows[added, None] + [0, 1]
        runs = np.insert(self.runs, self.starts[added + 1].astype(np.int64), own, axis=0)
        starts = (self.starts + np.append(0, np.cumsum(rows >= 0))).astype(np.uint32)
        return Matrix(self.n_rows + count, *_joined(starts, runs))

    def common(self, other: "Matrix") -> "Matrix":
        """The entries that two matrices of ones both have."""
        starts = np.zeros_like(self.starts)
        runs = _overlaps(self.starts, self.runs, other.starts, other.runs, starts)
        return Matrix(self.n_rows, starts, runs)

    def transposed(self) -> "Matrix":
        return self._of_lists(self.n_columns, self.by_row)

    def to_scipy(self) -> sparse.csr_array:
        starts, columns, values = self.by_row
        parts = np.ones(len(columns)) if self.binary else values.copy(), columns.astype(np.int32)
        shape = (self.n_rows, self.n_columns)
        return sparse.csr_array((*parts, starts.astype(np.int32)), shape=shape)

    @functools.cached_property
    def _entry_starts(self) -> Columns:
        before = np.zeros(len(self.runs) + 1, dtype=np.int64)
        np.cumsum(self.runs[:, 1] - self.runs[:, 0], out=before[1:])
        return before[self.starts]


@compiled()
def _spread(runs: Runs) -> Index:
    """All the numbers in the runs."""
    count = 0
    for run in range(len(runs)):
        count += runs[run, 1] - runs[run, 0]
    items, count = np.empty(count, np.uint32), 0
    for run in range(len(runs)):
        for item in range(runs[run, 0], runs[run, 1]):
            items[count] = item
            count += 1
    return items


def _joined(starts: Index, runs: Runs) -> tuple[Index, Runs]:
    """Without empty runs, and with those that touch made one. Overwrites `runs`."""
    starts = starts.copy()
    _join(starts, runs)
    return starts, runs[: starts[-1]].copy()


@compiled(allocates=False)
def _join(starts: Index, runs: Runs) -> None:
    count = first = 0
    for column in range(len(starts) - 1):
        for run in range(first, starts[column + 1]):
            if count > starts[column] and runs[count - 1, 1] == runs[run, 0]:
                runs[count - 1, 1] = runs[run, 1]
            elif runs[run, 0] < runs[run, 1]:
                runs[count, 0], runs[count, 1] = runs[run, 0], runs[run, 1]
                count += 1
        first, starts[column + 1] = starts[column + 1], count


@compiled()
def _overlaps(starts: Index, runs: Runs, other_starts: Index, others: Runs, out: Index) -> Runs:
    common, count = np.empty((len(runs) + len(others), 2), np.uint32), 0
    for column in range(len(starts) - 1):
        mine, theirs = np.int64(starts[column]), np.int64(other_starts[column])
        while mine < starts[column + 1] and theirs < other_starts[column + 1]:
            first, end = (
                max(runs[mine, 0], others[theirs, 0]),
                min(runs[mine, 1], others[theirs, 1]),
            )
            common[count, 0], common[count, 1] = first, end
            count += first < end
            mine, theirs = mine + (runs[mine, 1] == end), theirs + (others[theirs, 1] == end)
        out[column + 1] = count
    return common[:count]


@compiled(allocates=False)
def _transpose(
    starts: Index, runs: Runs, values: Floats, free: Index, columns: Index, by_row: Floats
) -> None:
    entry = 0
    for column in range(len(starts) - 1):
        for run in range(starts[column], starts[column + 1]):
            for row in range(runs[run, 0], runs[run, 1]):
                columns[free[row]] = column
                if len(values):
                    by_row[free[row]] = values[entry]
                free[row] += 1
                entry += 1


@compiled()
def _count(starts: Index, runs: Runs, chosen: Annotated[Columns, int64[:]], n_rows: int) -> Floats:
    change, counts, count = np.zeros(n_rows + 1, np.int32), np.empty(n_rows), 0
    for column in chosen:
        for run in range(starts[column], starts[column + 1]):
            change[runs[run, 0]] += 1
            change[runs[run, 1]] -= 1
    for row in range(n_rows):
        count += change[row]
        counts[row] = count
    return counts


@compiled(fastmath={"reassoc"})
def _sum_entries(starts: Index, runs: Runs, values: Floats, prices: Floats) -> Floats:
    sums, entry = np.empty(len(starts) - 1), np.uint64(0)
    for column in range(len(sums)):
        total = 0.0
        for run in range(starts[column], starts[column + 1]):
            for row in range(runs[run, 0], runs[run, 1]):
                total += prices[row] * values[entry] if len(values) else prices[row]
                entry += np.uint64(1)
        sums[column] = total
    return sums


@compiled(fastmath={"reassoc"})
def sum_columns(starts: Index, runs: Runs, values: Floats, prices: Floats, sums: Floats) -> None:
    if len(values):
        for column, total in enumerate(_sum_entries(starts, runs, values, prices)):
            sums[column] = total
        return
    before, total = np.empty(len(prices) + 1), 0.0
    for row in range(len(prices)):
        before[row] = total
        total += prices[row]
    before[len(prices)] = total
    for column in range(len(sums)):
        total = 0.0
        for run in range(starts[column], starts[column + 1]):
            total += before[runs[run, 1]] - before[runs[run, 0]]
        sums[column] = total


@compiled()
def sum_rows(starts: Index, runs: Runs, values: Floats, amounts: Floats, sums: Floats) -> None:
    change, entry = np.zeros(len(sums) + 1), np.uint64(0)
    for column in range(len(amounts)):
        amount = amounts[column]
        if len(values):
            for run in range(starts[column], starts[column + 1]):
                first, end = runs[run, 0], runs[run, 1]
                for row in range(first, end if amount else first):
                    change[row] += amount * values[entry + (row - first)]
                entry += end - first
        elif amount:
            for run in range(starts[column], starts[column + 1]):
                change[runs[run, 0]] += amount
                change[runs[run, 1]] -= amount
    level = 0.0
    for row in range(len(sums)):
        level = change[row] if len(values) else level + change[row]
        sums[row] = level
