"""Shrinks a covering problem without changing its optimum.

Equal rows are merged, and dominated columns and implied rows are dropped. The general tests need
the matrix by rows. A plain cover too large for that is first thinned with bit sets.
"""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import ArrayLike, NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index, Lists, Mask, Matrix, Runs
from coverlab.numerics.jit import compiled, part

_Words = NDArray[np.uint64]
_WordPairs = Annotated[_Words, uint64[:, ::1]]

_ROUNDS = 4
_SETS_PER_CLOCK_CHECK = 1000
# Dominance tries about Σ (row size)² / (column size) pairs, and needs the matrix by rows.
_MOST_ENTRIES = 2e7
# Below this the general reductions are quick, and they find more.
_LEAST_ENTRIES_TO_THIN = 1e7
_WORTH_THINNING_AGAIN = 0.8
_WORK_PER_CLOCK_CHECK = 50_000_000


def reduce_for_max_cover(cover: Cover, context: Context, protected: ArrayLike = ()) -> Cover:
    """The labels in `protected` stay, so that a choice of them can still be written down."""
    for _ in range(_ROUNDS):
        before, cover = len(cover.labels), _merge_rows(cover)
        if not context.time_left():
            return cover
        cover = cover.with_columns(
            undominated_columns(cover, np.isin(cover.labels, protected), context)
        )
        if len(cover.labels) > 0.99 * before:
            break
    return _merge_rows(cover)


def reduce_for_set_cover(cover: Cover, context: Context, protected: ArrayLike = ()) -> Cover:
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


def thin_plain_cover(cover: Cover, context: Context, protected: Columns) -> Cover:
    """For meeting every row. It reads only the runs of the matrix. Protected labels stay."""
    while (before := cover.matrix.entries) > _LEAST_ENTRIES_TO_THIN and context.time_left():
        cover = cover.with_columns(
            _maximal_columns(cover.matrix, context) | np.isin(cover.labels, protected)
        )
        if context.time_left():
            cover = cover.with_rows(_unimplied_in_blocks(cover.matrix))
        if cover.matrix.entries > _WORTH_THINNING_AGAIN * before:
            break
    return cover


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


def _merge_rows(cover: Cover) -> Cover:
    """Joins equal rows, and drops those without weight or without columns."""
    matrix, weights = cover.matrix, cover.weights
    keys = np.random.default_rng(0).integers(0, 2**64, (matrix.n_columns, 2), dtype=np.uint64)
    # Two rows count as equal if they agree in 128 random bits.
    hashes = np.zeros((matrix.n_rows + 1, 2), np.uint64)
    _hash_rows(matrix.starts, matrix.runs, matrix.values.view("u8"), keys, hashes)
    hashes, rows = hashes[:-1], np.arange(matrix.n_rows)
    _, first, kind = np.unique(
        hashes[:, 0] ^ cover.needs.view("u8"), return_index=True, return_inverse=True
    )
    twins = np.where(hashes[first[kind], 1] == hashes[:, 1], first[kind], rows)
    reached = matrix.row_sizes > 0
    merged = np.bincount(twins, weights * reached, len(rows)).astype(np.float64)
    lost = cover.lost + float(weights[~reached].sum())
    return replace(cover, weights=merged, lost=lost).with_rows(merged > 0)


@compiled(allocates=False)
def _hash_rows(
    starts: Index, runs: Runs, values: _Words, keys: _WordPairs, change: _WordPairs
) -> None:
    """Leaves in `change`, which starts as zeros, the XOR of the keys of each row's entries."""
    entry = 0
    for column in range(len(keys)):
        for run in range(starts[column], starts[column + 1]):
            length = 1 if len(values) else int64(runs[run, 1] - runs[run, 0])
            for row in range(runs[run, 0], runs[run, 1], length):
                for half in range(2):
                    key = keys[column, half]
                    for _ in range(2 if len(values) else 0):
                        key = (key ^ values[entry]) * uint64(0x9E3779B97F4A7C15)
                        key ^= key >> uint64(29)
                    change[row, half] ^= key
                    change[row + length, half] ^= key
                entry += 1
    for row in range(1, len(change) - 1):
        for half in range(2):
            change[row, half] ^= change[row - 1, half]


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
    rules = _Rules(cover.costs, cover.groups, crowd, cover.kinds * cover.limited, drop_inner=True)
    _drop_nested(matrix, full, rules, order, kept, context)
    return kept


def unimplied_rows(cover: Cover, context: Context) -> Mask:
    """A row is met anyway if it has all the columns of a row that needs as much."""
    kept = np.ones(cover.matrix.n_rows, dtype=bool)
    if not cover.matrix.binary or cover.matrix.entries > _MOST_ENTRIES:
        return kept
    rows = cover.matrix.transposed()
    order = np.argsort(rows.column_sizes, kind="stable")
    order, alone = order[rows.column_sizes[order] > 0], np.zeros(len(kept), dtype=np.int64)
    rules = _Rules(cover.needs, alone, alone, alone, drop_inner=False)
    _drop_nested(rows, rows, rules, order, kept, context)
    return kept


class _Sets(NamedTuple):
    """The columns of a matrix. An outline has a bit for each 64th of the rows that one reaches."""

    starts: Index
    runs: Runs
    outlines: _Words

    @classmethod
    def of(cls, matrix: Matrix) -> "_Sets":
        shares = np.arange(matrix.n_rows) * 64 // max(matrix.n_rows, 1)
        bit = uint64(1) << shares.astype(np.uint64)
        first, last = bit.take(matrix.runs[:, 0]), bit.take(matrix.runs[:, 1] - 1)
        bits = np.append(last + last - first, uint64(0))
        outlines = np.bitwise_or.reduceat(bits, matrix.starts[:-1]) * (matrix.column_sizes > 0)
        return cls(matrix.starts, matrix.runs, outlines)


class _Rules(NamedTuple):
    """When a set that holds another counts, and which of the two goes.

    It must be of no higher rank, of kind 0 or the same kind, and of the same group or of one that
    has no `crowd` beyond its room.
    """

    ranks: Floats
    groups: Columns
    crowd: Columns
    kinds: Columns
    drop_inner: bool


def _drop_nested(
    inner: Matrix, outer: Matrix, rules: _Rules, order: Columns, kept: Mask, context: Context
) -> None:
    """Takes the columns of `inner` in order, and seeks the kept ones of `outer` that hold each."""
    inners = _Sets.of(inner)
    outers = inners if outer is inner else _Sets.of(outer)
    for first in range(0, len(order), _SETS_PER_CLOCK_CHECK):
        if context.time_left():
            some = order[first : first + _SETS_PER_CLOCK_CHECK]
            _compare_sets(inners, outers, outer.by_row, rules, some, kept)


@compiled(allocates=False)
def _compare_sets(
    inners: _Sets, outers: _Sets, holders: Lists, rules: _Rules, order: Columns, kept: Mask
) -> None:
    ranks, groups, crowd, kinds, drop_inner = rules
    for inner in order:
        if not kept[inner]:
            continue
        item = _rarest_item(inners, inner, holders)
        for entry in range(holders.starts[item], holders.starts[item + 1]):
            outer = holders.items[entry]
            if (
                not kept[outer]
                or inners.outlines[inner] & ~outers.outlines[outer]
                or outer == inner
            ):
                continue
            if ranks[outer] > ranks[inner] or 0 < kinds[outer] != kinds[inner]:
                continue
            if groups[outer] != groups[inner] and crowd[groups[outer]] > 0:
                continue
            if not _holds(outers, outer, inners, inner):
                continue
            if drop_inner:
                kept[inner] = False
                crowd[groups[inner]] -= 1
                break
            kept[outer] = False


@part
def _rarest_item(sets: _Sets, own: int, holders: Lists) -> int:
    """Of the items that begin the set's runs, the one with the fewest holders."""
    rarest, fewest = 0, len(holders.items) + 1
    for run in range(sets.starts[own], sets.starts[own + 1]):
        item = sets.runs[run, 0]
        count = int64(holders.starts[item + 1] - holders.starts[item])
        if count < fewest:
            rarest, fewest = item, count
    return rarest


@part
def _holds(outers: _Sets, outer: int, inners: _Sets, inner: int) -> bool:
    theirs, last = int64(outers.starts[outer]), int64(outers.starts[outer + 1]) - 1
    for run in range(inners.starts[inner], inners.starts[inner + 1]):
        first, end = inners.runs[run, 0], inners.runs[run, 1]
        while theirs < last and outers.runs[theirs, 1] <= first:
            theirs += 1
        if outers.runs[theirs, 0] > first or outers.runs[theirs, 1] < end:
            return False
    return True


def _maximal_columns(matrix: Matrix, context: Context) -> Mask:
    """Marks the columns that lie within no other, and one of each set of equal ones."""
    kept = matrix.column_sizes > 0
    filled = np.flatnonzero(kept)
    first_rows = matrix.runs[matrix.starts[filled], 0]
    order = np.argsort(first_rows, kind="stable")
    begins = np.searchsorted(first_rows[order], np.arange(matrix.n_rows + 1))
    by_first_row, done = (
        Lists(begins.astype(np.uint32), filled[order].astype(np.uint32), np.zeros(0)),
        0,
    )
    block = _Block(np.zeros(len(begins), np.uint64), np.zeros(len(kept), np.uint64))
    while done < matrix.n_columns and context.time_left():
        done = _drop_inner(
            matrix.starts, matrix.runs, by_first_row, block, kept, done, _WORK_PER_CLOCK_CHECK
        )
    return kept


class _Block(NamedTuple):
    """Up to 64 columns, as a bit each: those that have each row, and each column's own bit."""

    holders: _Words
    bits: _Words


@compiled(allocates=False)
def _drop_inner(
    starts: Index, runs: Runs, by_first_row: Lists, block: _Block, kept: Mask, first: int, work: int
) -> int:
    """Drops the columns that lie within one of a block, for one block after another from the
    column `first` on. Returns the column to go on from."""
    (holders, bits), none = block, uint64(0)
    while first < len(kept) and work > 0:
        end, low, high = _fill_block(starts, runs, block, kept, first)
        # A column that has been dropped must not drop its equal.
        living = ~none
        for row in range(low, high):
            if not holders[row]:
                continue
            for entry in range(by_first_row.starts[row], by_first_row.starts[row + 1]):
                inner = by_first_row.items[entry]
                outer = holders[row] & living & ~bits[inner] if kept[inner] else none
                # The last rows are the farthest from the first, and the likeliest to lie outside.
                for run in range(starts[inner + 1] - 1, starts[inner] - 1, -1):
                    if not outer:
                        break
                    for member in range(runs[run, 0], runs[run, 1]):
                        outer &= holders[member]
                    work -= runs[run, 1] - runs[run, 0] + 10
                if outer:
                    kept[inner] = False
                    living &= ~bits[inner]
            holders[row] = none
        for column in range(first, end):
            bits[column] = none
        first, work = end, work - max(high - low, 0)
    return first


@part
def _fill_block(
    starts: Index, runs: Runs, block: _Block, kept: Mask, column: int
) -> tuple[int, int, int]:
    """Takes the next 64 kept columns. Returns the column after them, and the span of their rows."""
    holders, bit, low, high = block.holders, uint64(1), len(block.holders), 0
    while bit and column < len(kept):
        if kept[column]:
            for run in range(starts[column], starts[column + 1]):
                holders[runs[run, 0]] ^= bit
                holders[runs[run, 1]] ^= bit
                low, high = min(low, runs[run, 0]), max(high, runs[run, 1])
            block.bits[column], bit = bit, bit << uint64(1)
        column += 1
    for row in range(low, high):
        holders[row + 1] ^= holders[row]
    return column, low, high


def _unimplied_in_blocks(matrix: Matrix) -> Mask:
    """Drops each row that has all the columns of another in its block of 64.

    Rows that imply each other are neighbours. The blocks take in more of them as rows go.
    """
    kept = np.ones(matrix.n_rows, dtype=bool)
    implied = np.full(matrix.n_rows + 64, ~uint64(0))
    _drop_implied(matrix.starts, matrix.runs, implied, kept)
    return kept


@compiled(allocates=False)
def _drop_implied(starts: Index, runs: Runs, implied: _Words, kept: Mask) -> None:
    """implied[i] keeps its bit for each row of i's block that all of i's columns meet."""
    one, full = uint64(1), ~uint64(0)
    for column in range(len(starts) - 1):
        run, row, end = int64(starts[column]), 0, starts[column + 1]
        while run < end:
            base = max(row, runs[run, 0]) // 64 * 64
            row, met = base + 64, uint64(0)
            while run < end and runs[run, 0] < row:
                met |= (full << uint64(max(runs[run, 0] - base, 0))) & (
                    full >> uint64(max(row - runs[run, 1], 0))
                )
                if runs[run, 1] > row:
                    break
                run += 1
            for place in range(64):
                implied[base + place] &= met | ((met >> uint64(place) & one) - one)
    for row in range(len(kept)):
        base = row // 64 * 64
        for other in range(base, min(base + 64, len(kept)) if kept[row] else 0):
            if other != row and implied[row] >> uint64(other - base) & one:
                kept[other] = False
