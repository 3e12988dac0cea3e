"""Rules out columns by asking what the Lagrangian bound would be with each one placed.

With a price μ on the budget, any 0 ≤ λ ≤ w bounds the placements that contain column j by

    Σᵢ λᵢ(1 − pᵢⱼ) − (P − 1)μ − Σ_{k≠j} max(0, Σᵢ λᵢpᵢₖ − μ).

Placing j frees the prices of its targets. That leaves room under μ in the columns around it, which
their other targets can then take up.
"""

import numpy as np
from numpy.typing import NDArray

from coverlab.context import Context
from coverlab.mip.program import Values
from coverlab.numerics.jit import compiled
from coverlab.problems.angular.coverage import Coverage
from coverlab.problems.angular.tuned.lagrange import Relaxation

Ints = NDArray[np.int64]
_COLUMNS_PER_CLOCK_CHECK = 64


def probe(
    coverage: Coverage, relaxation: Relaxation, cutoff: float, context: Context
) -> NDArray[np.bool_]:
    """Marks the columns that a placement below the cut-off may still use."""
    kept = relaxation.floors < cutoff
    prices, level = relaxation.prices, relaxation.level
    if cutoff - relaxation.bound > level:  # no one sensor can close such a gap
        return kept
    worth = prices @ coverage.detect
    # The least promising first: each column that goes leaves more room for the next probe.
    order = np.argsort(worth, kind="stable")
    fixed = coverage.offset + prices.sum() - (coverage.instance.budget - 1) * level - cutoff
    for first in range(0, len(order), _COLUMNS_PER_CLOCK_CHECK):
        if not context.time_left():
            break
        columns = order[first : first + _COLUMNS_PER_CLOCK_CHECK]
        _probe(*coverage.arrays, coverage.weights, prices, worth, level, fixed, columns, kept)
    return kept


@compiled(
    "void(i8[::1], i8[::1], f8[::1], i8[::1], i8[::1], f8[::1], f8[::1], f8[::1], f8[::1],"
    " f8, f8, i8[::1], b1[::1])",
)
def _probe(
    row_start: Ints,
    row_columns: Ints,
    row_chance: Values,
    start: Ints,
    targets: Ints,
    chance: Values,
    weights: Values,
    prices: Values,
    worth: Values,
    level: float,
    fixed: float,
    columns: Ints,
    kept: NDArray[np.bool_],
) -> None:
    for j in columns:
        if not kept[j]:
            continue
        kept[j] = False
        excess, now = fixed, worth.copy()
        done, freed = np.zeros(len(weights), np.bool_), np.zeros(len(worth), np.bool_)
        for i in targets[start[j] : start[j + 1]]:
            done[i] = True
            excess -= prices[i]
            for entry in range(row_start[i], row_start[i + 1]):
                now[row_columns[entry]] -= prices[i] * row_chance[entry]
                freed[row_columns[entry]] = True
        for k in range(len(worth)):
            if not (kept[k] and freed[k]):
                continue
            for i in targets[start[k] : start[k + 1]]:
                rise = 0.0 if done[i] else weights[i] - prices[i]
                done[i] = True
                for entry in range(row_start[i], row_start[i + 1]):
                    if rise <= 0:
                        break
                    if kept[row_columns[entry]]:
                        rise = min(rise, (level - now[row_columns[entry]]) / row_chance[entry])
                if rise > 0:
                    excess += rise
                    for entry in range(row_start[i], row_start[i + 1]):
                        now[row_columns[entry]] += rise * row_chance[entry]
        for k in range(len(worth)):
            if kept[k] and now[k] > level:
                excess -= now[k] - level
        kept[j] = excess < 0
