"""A Lagrangian bound on the weight that can be covered with nᵍ columns from each group g.

For any prices 0 ≤ λᵢ ≤ wᵢ on the rows, and with sⱼ the summed price of the rows in column j,

    covered weight ≤ Σᵢ (wᵢ − λᵢ) + Σᵍ (the nᵍ largest sⱼ in group g).

The best prices give the bound of the linear relaxation. Subgradient steps approach them. Prices are
rounded to integers before they are summed, so the bound holds exactly.
"""

from dataclasses import dataclass

import numpy as np

from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.dense.kernels import (
    Counts,
    Planes,
    Shares,
    count_cover,
    weigh_columns,
)
from coverlab.coverage.engine.matrix import Columns, Mask
from coverlab.numerics.jit import compiled

# Steps follow a running mean of the subgradients, and aim a little below the goal (Polyak).
_DIRECTION_WEIGHT = 0.3
_USAGE_WEIGHT = 0.1
_OVERSHOOT = 0.0005
_FIRST_PACE, _AFTER_GAIN, _AFTER_LOSS = 2.0, 1.1, 0.9


@dataclass(frozen=True)
class Relaxed:
    """`prices` are λ/w. `usage` is how often each column was chosen, which nears the LP solution.

    `viable` marks the columns that can be part of a choice that reaches the goal. `chosen` is the
    best choice met on the way, and covers `value`.
    """

    bound: int
    prices: Shares
    usage: Shares
    viable: Mask
    chosen: Columns
    value: int


def relax(
    bits: Bits, starts: Columns, quotas: Columns, prices: Shares, goal: int, steps: int
) -> Relaxed:
    """Tries to push the bound below `goal`. Group g has columns starts[g] to starts[g+1]."""
    scale = 1 << (30 - bits.total.bit_length())
    prices, usage = prices.copy(), np.zeros(len(bits.columns), dtype=np.float32)
    losses, chosen = np.zeros(len(usage), dtype=np.int32), np.zeros(quotas.sum(), dtype=np.intp)
    bound, value = _descend(
        bits.planes,
        bits.weights,
        starts,
        quotas,
        scale,
        goal,
        steps,
        prices,
        usage,
        losses,
        chosen,
    )
    return Relaxed(bound // scale, prices, usage, losses <= bound - goal * scale, chosen, value)


@compiled("void(i4[::1], intp[::1], intp[::1], intp[::1], i4[::1])")
def _choose(
    scores: Counts, starts: Columns, quotas: Columns, chosen: Columns, losses: Counts
) -> None:
    """The best columns of each group, and how far each other one falls short of the last."""
    slot = 0
    for group in range(len(quotas)):
        columns = range(starts[group], starts[group + 1])
        for column in columns:
            losses[column] = 1
        best = 0
        for _ in range(quotas[group]):
            best = -1
            for column in columns:
                if losses[column] and (best < 0 or scores[column] > scores[best]):
                    best = column
            losses[best], chosen[slot] = 0, best
            slot += 1
        for column in columns:
            losses[column] *= scores[best] - scores[column]


@compiled(
    "UniTuple(i8, 2)(u4[:, ::1], i4[::1], intp[::1], intp[::1], i8, i8, i8, "
    "f4[::1], f4[::1], i4[::1], intp[::1])",
    fastmath=True,
)
def _descend(
    planes: Planes,
    weights: Counts,
    starts: Columns,
    quotas: Columns,
    scale: int,
    goal: int,
    steps: int,
    best_prices: Shares,
    usage: Shares,
    best_losses: Counts,
    best_chosen: Columns,
) -> tuple[int, int]:
    """Returns the least bound, times `scale`, and the most weight that a choice covered."""
    zero, one = np.float32(0), np.float32(1)
    rows, columns = range(len(weights)), range(len(usage))
    prices, direction = best_prices.copy(), np.zeros_like(best_prices)
    rounded, counts = weights.copy(), weights.copy()
    scores, losses, chosen = best_losses.copy(), best_losses.copy(), best_chosen.copy()
    best_bound, best_value, pace = 1 << 62, -1, _FIRST_PACE
    for step in range(steps):
        bound = 0
        for row in rows:
            full = np.int32(weights[row] * scale)
            rounded[row] = min(np.int32(prices[row] * np.float32(full)), full)
            bound += full - rounded[row]
        weigh_columns(planes, rounded, scores)
        _choose(scores, starts, quotas, chosen, losses)
        share = max(_USAGE_WEIGHT, 1 / (step + 1))
        for column in columns:
            usage[column] *= 1 - share
        for column in chosen:
            bound += scores[column]
            usage[column] += share
        count_cover(planes, chosen, counts)
        if bound < best_bound:
            best_bound = bound
            pace *= _AFTER_GAIN
            for row in rows:
                best_prices[row] = prices[row]
            for column in columns:
                best_losses[column] = losses[column]
        else:
            pace *= _AFTER_LOSS
        value, norm, blend = np.int32(0), zero, np.float32(max(_DIRECTION_WEIGHT, 1 / (step + 1)))
        for row in rows:
            value = np.int32(value + (weights[row] if counts[row] else np.int32(0)))
            slope = direction[row] + blend * (one - np.float32(counts[row]) - direction[row])
            direction[row] = slope
            free = (prices[row] < one) if slope > zero else (prices[row] > zero)
            norm += np.float32(weights[row]) * slope * slope if free else zero
        if value > best_value:
            best_value = int(value)
            for slot in range(len(chosen)):
                best_chosen[slot] = chosen[slot]
        if best_bound < goal * scale or value >= goal or norm == 0:
            break
        length = np.float32(pace * (best_bound / scale - goal + 1 + _OVERSHOOT * goal) / norm)
        for row in rows:
            prices[row] = min(max(prices[row] + length * direction[row], zero), one)
    return best_bound, best_value
