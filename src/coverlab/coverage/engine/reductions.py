"""Shrinks a covering problem without changing its optimum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index, Mask, Matrix
from coverlab.numerics.jit import compiled

_ROUNDS = 4
_SETS_PER_CLOCK_CHECK = 1000
# Dominance tries about Σ (row size)² / (column size) pairs, and needs the matrix by rows.
_MOST_ENTRIES = 2e7


def reduce_for_most(cover: Cover, context: Context, protected: ArrayLike = ()) -> Cover:
    """The labels in `protected` stay, so that a choice of them can still be written down."""
    for _ in range(_ROUNDS):
        before, cover = len(cover.labels), merge_rows(cover)
        if not context.time_left():
            return cover
        cover = cover.with_columns(
            undominated_columns(cover, np.isin(cover.labels, protected), context)
        )
        if len(cover.labels) > 0.99 * before:
            break
    return merge_rows(cover)


def reduce_for_all(cover: Cover, context: Context, protected: ArrayLike = ()) -> Cover:
    """For meeting every row, so a row that another implies goes too."""
    for _ in range(_ROUNDS):
        before = cover.matrix.entries
        cover = cover.with_columns(
            undominated_columns(cover, np.isin(cover.labels, protected), context)
        )
        cover = cover.with_rows(unimplied_rows(cover, context))
        if cover.matrix.entries > 0.9 * before:
            break
    return cover


def merge_rows(cover: Cover) -> Cover:
    """Joins equal rows, and drops those without weight or without columns."""
    matrix, weights = cover.matrix, cover.weights
    keys = np.random.default_rng(0).integers(0, 2**64, (matrix.n_columns, 2), dtype=np.uint64)
    # Two rows count as equal if they agree in 128 random bits.
    hashes = _hash_rows(matrix.n_rows, matrix.starts, matrix.runs, matrix.values.view("u8"), keys)
    rows = np.arange(matrix.n_rows)
    _, first, kind = np.unique(
        hashes[:, 0] ^ cover.needs.view("u8"), return_index=True, return_inverse=True
    )
    twins = np.where(hashes[first[kind], 1] == hashes[:, 1], first[kind], rows)
    reached = matrix.row_sizes > 0
    merged = np.bincount(twins, weights * reached, len(rows)).astype(np.float64)
    lost = cover.lost + float(weights[~reached].sum())
    return replace(cover, weights=merged, lost=lost).with_rows(merged > 0)


def cap_weights(cover: Cover, missed: float) -> Cover:
    """Lowers the weight of each row that every choice which misses less than that must meet.

    Such a row needs only so much weight that to miss it loses. A must-cover weight of 10⁹ then no
    longer drowns the others. It also holds where entries below 1 are chances of detection.
    """
    if not cover.lost < missed < np.inf:
        return cover
    matrix, least_miss = cover.matrix, np.ones(len(cover.weights))
    if not matrix.binary:
        logs = np.log1p(-np.where(matrix.values < 1, matrix.values, 0))
        least_miss = np.exp(replace(matrix, values=logs).row_sums(np.ones(matrix.n_columns)))
    capped = np.minimum(cover.weights, 2 * (missed - cover.lost) / np.maximum(least_miss, 1e-200))
    return replace(cover, weights=np.where(matrix.row_sizes > 0, capped, cover.weights))


def undominated_columns(cover: Cover, protected: Mask, context: Context) -> Mask:
    """Column k replaces j if it alone meets all j's rows, costs no more, and can take its place.

    It can if they share a group, or if k's group has room for all of its useful columns.
    Besides, they must be of one kind, or k's kind must have no limit.
    """
    matrix = full = cover.matrix
    kept = (matrix.column_sizes > 0) | protected
    if matrix.entries > _MOST_ENTRIES or not kept.any():
        return kept
    if not matrix.binary or cover.needs.max(initial=0) > 1:
        entries = matrix.to_scipy()
        entries.data = 1.0 * (entries.data >= np.repeat(cover.needs, matrix.row_sizes))
        full = Matrix.of(entries)
    order = np.lexsort((cover.costs, -matrix.column_sizes))
    order = order[(kept & ~protected)[order]]
    crowd = np.bincount(cover.groups, kept).astype(np.int64) - cover.room
    arrays, kinds = _arrays(matrix, full), cover.kinds * cover.limited
    for part in _in_time(order, context):
        _drop_nested(*arrays, part, cover.costs, cover.groups, crowd, kinds, True, kept)
    return kept


def unimplied_rows(cover: Cover, context: Context) -> Mask:
    """A row is met anyway if it has all the columns of a row that needs as much."""
    kept = np.ones(cover.matrix.n_rows, dtype=bool)
    if not cover.matrix.binary or cover.matrix.entries > _MOST_ENTRIES:
        return kept
    rows = cover.matrix.transposed()
    order = np.argsort(rows.column_sizes, kind="stable")
    order, alone = order[rows.column_sizes[order] > 0], np.zeros(len(kept), dtype=np.int64)
    arrays = _arrays(rows, rows)
    for part in _in_time(order, context):
        _drop_nested(*arrays, part, cover.needs, alone, alone, alone, False, kept)
    return kept


def _in_time(order: Columns, context: Context) -> Iterator[Columns]:
    for first in range(0, len(order), _SETS_PER_CLOCK_CHECK):
        if context.time_left():
            yield order[first : first + _SETS_PER_CLOCK_CHECK]


def _arrays(inner: Matrix, outer: Matrix) -> tuple[np.ndarray, ...]:
    own = (inner.starts, inner.runs, _outlines(inner))
    theirs = own if outer is inner else (outer.starts, outer.runs, _outlines(outer))
    return *own, *theirs, *outer.by_row[:2]


def _outlines(matrix: Matrix) -> NDArray[np.uint64]:
    """For each column, a bit for each 64th of the rows that it reaches into."""
    bit = np.uint64(1) << (np.arange(matrix.n_rows) * 64 // max(matrix.n_rows, 1)).astype(np.uint64)
    first, last = bit.take(matrix.runs[:, 0]), bit.take(matrix.runs[:, 1] - 1)
    bits = np.append(last + last - first, np.uint64(0))
    return np.bitwise_or.reduceat(bits, matrix.starts[:-1]) * (matrix.column_sizes > 0)


@compiled("u8[:, ::1](i8, u4[::1], u4[:, ::1], u8[::1], u8[:, ::1])")
def _hash_rows(
    n_rows: int, starts: Index, runs: Index, values: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    change, entry = np.zeros((n_rows + 1, 2), np.uint64), 0
    for column in range(len(keys)):
        for run in range(starts[column], starts[column + 1]):
            length = 1 if len(values) else np.int64(runs[run, 1] - runs[run, 0])
            for row in range(runs[run, 0], runs[run, 1], length):
                for half in range(2):
                    key = keys[column, half]
                    for _ in range(2 if len(values) else 0):
                        key = (key ^ values[entry]) * np.uint64(0x9E3779B97F4A7C15)
                        key ^= key >> np.uint64(29)
                    change[row, half] ^= key
                    change[row + length, half] ^= key
                entry += 1
    for row in range(1, n_rows):
        for half in range(2):
            change[row, half] ^= change[row - 1, half]
    return change[:n_rows]


@compiled(
    "void(u4[::1], u4[:, ::1], u8[::1], u4[::1], u4[:, ::1], u8[::1], u4[::1], u4[::1],"
    " i8[::1], f8[::1], i8[::1], i8[::1], i8[::1], b1, b1[::1])"
)
def _drop_nested(
    starts: Index,
    runs: Index,
    outlines: np.ndarray,
    outer_starts: Index,
    outer_runs: Index,
    outer_outlines: np.ndarray,
    holder_starts: Index,
    holders: Index,
    order: Columns,
    ranks: Floats,
    groups: Columns,
    crowd: Columns,
    kinds: Columns,
    drop_inner: bool,
    kept: Mask,
) -> None:
    """For each set in `order`, finds the kept sets of no higher rank that hold it, and drops
    either that inner set or these outer ones."""
    for inner in order:
        if not kept[inner]:
            continue
        rarest, fewest = 0, np.int64(len(holders) + 1)
        for run in range(starts[inner], starts[inner + 1]):
            item = runs[run, 0]
            if holder_starts[item + 1] - holder_starts[item] < fewest:
                rarest, fewest = item, np.int64(holder_starts[item + 1] - holder_starts[item])
        for entry in range(holder_starts[rarest], holder_starts[rarest + 1]):
            outer = holders[entry]
            if not kept[outer] or outlines[inner] & ~outer_outlines[outer] or outer == inner:
                continue
            if ranks[outer] > ranks[inner] or 0 < kinds[outer] != kinds[inner]:
                continue
            if groups[outer] != groups[inner] and crowd[groups[outer]] > 0:
                continue
            theirs, last = np.int64(outer_starts[outer]), np.int64(outer_starts[outer + 1]) - 1
            for run in range(starts[inner], starts[inner + 1]):
                while theirs < last and outer_runs[theirs, 1] <= runs[run, 0]:
                    theirs += 1
                if outer_runs[theirs, 0] > runs[run, 0] or outer_runs[theirs, 1] < runs[run, 1]:
                    break
            else:
                if drop_inner:
                    kept[inner] = False
                    crowd[groups[inner]] -= 1
                    break
                kept[outer] = False
