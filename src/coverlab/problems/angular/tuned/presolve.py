"""Shrinks the coverage matrix without changing the optimum of "at most the budget".

An extra sensor never hurts, so that optimum is also the one for exactly the budget.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coverlab.context import Context
from coverlab.numerics.jit import compiled
from coverlab.problems.angular.baselines.rows import split_by_certainty
from coverlab.problems.angular.coverage import Coverage

_ROUNDS = 4


def presolve(coverage: Coverage, context: Context, protected: ArrayLike = ()) -> Coverage:
    """The options in `protected` stay, so that an incumbent can still be written down."""
    coverage = _cap_weights(coverage, context)
    for _ in range(_ROUNDS):
        before = len(coverage.options)
        coverage = _merge_targets(coverage)
        if not context.time_left():
            break
        coverage = keep_columns(
            coverage, _undominated(coverage, np.isin(coverage.options, protected))
        )
        if len(coverage.options) > 0.99 * before:
            break
    return _merge_targets(coverage)


def keep_columns(coverage: Coverage, kept: NDArray[np.bool_]) -> Coverage:
    columns = np.flatnonzero(kept)
    return replace(coverage, detect=coverage.detect[:, columns], options=coverage.options[columns])


def _cap_weights(coverage: Coverage, context: Context) -> Coverage:
    """Lowers the weight of each target that every better placement is sure of.

    Such a target needs only so much weight that any chance of missing it loses to the incumbent.
    A must-cover weight of 10⁹ then no longer drowns the others.
    """
    if context.objective is None or context.objective <= coverage.offset:
        return coverage
    _, strength = split_by_certainty(coverage)
    least_miss = np.maximum(np.exp(-strength.sum(axis=1)), 1e-200)
    caps = 2 * (context.objective - coverage.offset) / least_miss
    reached = np.diff(coverage.detect.indptr) > 0
    weights = np.where(reached, np.minimum(coverage.weights, caps), coverage.weights)
    return replace(coverage, weights=weights)


def _merge_targets(coverage: Coverage) -> Coverage:
    """Joins targets with equal rows, and drops those without weight or options."""
    detect, weights = coverage.detect.sorted_indices(), coverage.weights
    reached = np.diff(detect.indptr) > 0
    starts = detect.indptr.tolist()
    first: dict[bytes, int] = {}
    merged = np.zeros(len(weights))
    for row in np.flatnonzero(reached).tolist():
        span = slice(starts[row], starts[row + 1])
        key = detect.indices[span].tobytes() + detect.data[span].tobytes()
        merged[first.setdefault(key, row)] += weights[row]
    rows = np.flatnonzero(merged)
    offset = coverage.offset + float(weights[~reached].sum())
    return replace(coverage, detect=detect[rows], weights=merged[rows], offset=offset)


def _undominated(coverage: Coverage, protected: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Column k replaces j if it is sure of all j's targets, and can always take its place.

    It can if they share a site, or if k's site has room for all of its useful columns.
    """
    by_row, by_column = coverage.detect.sorted_indices(), coverage.detect.tocsc()
    sure = by_column.copy()
    sure.data = (sure.data == 1).astype(float)
    sure.eliminate_zeros()
    sure.sort_indices()
    kept = (np.diff(by_column.indptr) > 0) | protected
    crowd = np.bincount(coverage.sites[kept], minlength=len(coverage.instance.sites))
    arrays = [
        part.astype(np.int64)
        for matrix in (by_row, by_column, sure)
        for part in (matrix.indptr, matrix.indices)
    ]
    _drop_dominated(*arrays, coverage.sites, crowd, coverage.instance.per_site, protected, kept)
    return kept


@compiled("void(i8[:], i8[:], i8[:], i8[:], i8[:], i8[:], i8[:], i8[:], i8, b1[:], b1[:])")
def _drop_dominated(
    row_start: NDArray[np.int64],
    row_columns: NDArray[np.int64],
    start: NDArray[np.int64],
    targets: NDArray[np.int64],
    sure_start: NDArray[np.int64],
    sure_targets: NDArray[np.int64],
    sites: NDArray[np.int64],
    crowd: NDArray[np.int64],
    per_site: int,
    protected: NDArray[np.bool_],
    kept: NDArray[np.bool_],
) -> None:
    for j in range(len(kept)):
        if protected[j] or not kept[j]:
            continue
        rarest = targets[start[j]]
        for i in targets[start[j] : start[j + 1]]:
            if row_start[i + 1] - row_start[i] < row_start[rarest + 1] - row_start[rarest]:
                rarest = i
        for k in row_columns[row_start[rarest] : row_start[rarest + 1]]:
            if k == j or not kept[k] or (sites[k] != sites[j] and crowd[sites[k]] > per_site):
                continue
            # Both lists are sorted: walk k's until it has shown all of j's, or passed one.
            mine, theirs = start[j], sure_start[k]
            while mine < start[j + 1] and start[j + 1] - mine <= sure_start[k + 1] - theirs:
                if sure_targets[theirs] > targets[mine]:
                    break
                mine += sure_targets[theirs] == targets[mine]
                theirs += 1
            if mine == start[j + 1]:
                kept[j] = False
                crowd[sites[j]] -= 1
                break
