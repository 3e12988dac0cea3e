"""Rules out columns by asking what the Lagrangian bound would be with each one placed.

With a price μ on the budget, any 0 ≤ λ ≤ w bounds the choices that contain column j by

    Σᵢ λᵢ(1 − pᵢⱼ) − (B − 1)μ − Σ_{k≠j} max(0, Σᵢ λᵢpᵢₖ − μ).

Placing j frees the prices of its rows. That leaves room under μ in the columns around it, which
their other rows can then take up.
"""

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index, Mask
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.standing import Standing
from coverlab.numerics.jit import compiled

_COLUMNS_PER_CLOCK_CHECK = 64
_MOST_ENTRIES = 2e7
# In columns. Probing seldom closes a wider gap.
_WIDEST_GAP = 0.45


def probe(cover: Cover, budget: float, prices: Prices, standing: Standing) -> Mask:
    """Marks the columns that a choice below the cut-off may still have."""
    matrix, cutoff = cover.matrix, standing.cutoff
    kept = prices.floors < cutoff
    simple = (
        (cover.costs == 1).all() and (cover.needs == 1).all() and matrix.entries < _MOST_ENTRIES
    )
    if not simple or cutoff - prices.bound > _WIDEST_GAP * prices.level:
        return kept
    worth, spent = matrix.careful_column_sums(prices.rows), (budget - 1) * prices.level
    rounding = 1e-13 * (float(cover.weights.sum() + worth[worth > prices.level].sum()) + spent)
    fixed = cover.lost * (1 - 1e-15) + prices.rows.sum() - spent - cutoff - rounding
    by_row = matrix.by_row.filled()
    # The least promising first: each column that goes leaves more room for the next probe.
    order = np.argsort(worth, kind="stable")
    for first in range(0, len(order), _COLUMNS_PER_CLOCK_CHECK):
        if not standing.context.time_left():
            break
        _probe(
            *(*by_row, *matrix.by_column[:2], cover.weights, prices.rows),
            *(worth, prices.level, fixed, order[first : first + _COLUMNS_PER_CLOCK_CHECK], kept),
        )
    return kept


@compiled(
    "void(u4[::1], u4[::1], f8[::1], u4[::1], u4[::1], f8[::1], f8[::1], f8[::1],"
    " f8, f8, i8[::1], b1[::1])",
)
def _probe(
    row_start: Index,
    row_columns: Index,
    row_chance: Floats,
    start: Index,
    rows: Index,
    weights: Floats,
    prices: Floats,
    worth: Floats,
    level: float,
    fixed: float,
    columns: Columns,
    kept: Mask,
) -> None:
    for j in columns:
        if not kept[j]:
            continue
        kept[j] = False
        excess, now = fixed, worth.copy()
        done, freed = np.zeros(len(weights), np.bool_), np.zeros(len(worth), np.bool_)
        for i in rows[start[j] : start[j + 1]]:
            done[i] = True
            excess -= prices[i]
            for entry in range(row_start[i], row_start[i + 1]):
                now[row_columns[entry]] -= prices[i] * row_chance[entry]
                freed[row_columns[entry]] = True
        for k in range(len(worth)):
            if not (kept[k] and freed[k]):
                continue
            for i in rows[start[k] : start[k + 1]]:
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
