"""A quick bound, and the columns that it rules out, without solving a linear program.

Pricing the rows θᵢ ≥ 1 − Σ pᵢⱼxⱼ at 0 ≤ λᵢ ≤ wᵢ leaves Σ λᵢ − max Σⱼ (Σᵢ λᵢpᵢⱼ) xⱼ, and the
maximum takes the dearest columns that the sites have room for. Subgradient steps improve λ.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.context import Context
from coverlab.mip.program import Values
from coverlab.numerics.jit import compiled
from coverlab.problems.angular.coverage import Columns, Coverage

_STEPS = 500
_STEPS_PER_CLOCK_CHECK = 20


@dataclass(frozen=True)
class Relaxation:
    """`floors[j]` bounds every placement with column j. `usage` approximates the LP solution.

    `prices` are the λ of the bound, and `level` is the worth of the last column that it takes.
    """

    bound: float
    floors: Values
    usage: Values
    prices: Values
    level: float


def relax(coverage: Coverage, context: Context, objective: float) -> Relaxation:
    instance, weights, detect = coverage.instance, coverage.weights, coverage.detect
    by_column, sites = detect.T.tocsr(), coverage.sites
    floors, usage = np.full(len(sites), coverage.offset), np.zeros(len(sites))
    prices, direction = weights / 2, np.zeros(len(weights))
    best, best_prices, level = -np.inf, prices.copy(), 0.0
    step, stalled = 0.1, 0
    for iteration in range(_STEPS):
        if iteration % _STEPS_PER_CLOCK_CHECK == 0 and not context.time_left():
            break
        worth = by_column @ prices
        chosen = dearest(worth, sites, instance.per_site, instance.budget)
        bound = coverage.offset + prices.sum() - worth[chosen].sum()
        np.maximum(floors, bound + np.maximum(worth[chosen[-1]] - worth, 0), out=floors)
        stalled += 1
        if bound > best:
            best, best_prices, level, stalled = bound, prices.copy(), worth[chosen[-1]], 0
        if stalled > 15:
            step, stalled = step * 0.6, 0
        usage *= 0.97
        usage[chosen] += 0.03
        stride = step * (objective - bound)
        if (
            stride <= 0
            or step < 1e-3
            or not _move(*coverage.arrays[3:], chosen, weights, stride, direction, prices)
        ):
            break
    return Relaxation(max(best, coverage.offset), floors, usage, best_prices, level)


@compiled("i8[::1](f8[::1], i8[::1], i8, i8)")
def dearest(worth: Values, sites: NDArray[np.int64], per_site: int, budget: int) -> Columns:
    """The columns of most worth that fit the budget and their sites, dearest first."""
    shortlist = min(len(worth), 2 * budget)
    while True:
        least = np.partition(worth, len(worth) - shortlist)[len(worth) - shortlist]
        columns = np.flatnonzero(worth >= least)
        load, chosen, count = np.zeros(sites[-1] + 1, np.int64), np.empty(budget, np.int64), 0
        for column in columns[np.argsort(-worth[columns], kind="mergesort")]:
            if count < budget and load[sites[column]] < per_site:
                load[sites[column]] += 1
                chosen[count] = column
                count += 1
        if count == budget or shortlist == len(worth):
            return chosen[:count]
        shortlist = min(len(worth), 4 * shortlist)


@compiled("b1(i8[::1], i8[::1], f8[::1], i8[::1], f8[::1], f8, f8[::1], f8[::1])")
def _move(
    start: NDArray[np.int64],
    targets: NDArray[np.int64],
    chance: Values,
    chosen: Columns,
    weights: Values,
    stride: float,
    direction: Values,
    prices: Values,
) -> bool:
    """One step along a running mean of subgradients, scaled by weight. False if there is none."""
    for i in range(len(prices)):
        direction[i] = 0.9 * direction[i] + 0.1
    for column in chosen:
        for entry in range(start[column], start[column + 1]):
            direction[targets[entry]] -= 0.1 * chance[entry]
    norm = 0.0
    for i in range(len(prices)):
        if (direction[i] > 0 and prices[i] < weights[i]) or (direction[i] < 0 and prices[i] > 0):
            norm += weights[i] * direction[i] ** 2
    if norm == 0:
        return False
    for i in range(len(prices)):
        moved = prices[i] + stride / norm * weights[i] * direction[i]
        prices[i] = min(max(moved, 0.0), weights[i])
    return True
