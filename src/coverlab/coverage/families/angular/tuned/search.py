"""Swap search: take one sensor away, then put one back where it gains much.

At a temperature T the new place is drawn with odds exp(gain / T), which is a heat bath over
placements. At T = 0 it is the best place, so the search ends where no swap helps.
"""

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index
from coverlab.numerics.jit import compiled

_WORK_PER_CLOCK_CHECK = 5e7
_HOTTEST, _COLDEST = 0.06, 0.002  # as shares of what an average sensor gains


def miss_chances(cover: Cover, chosen: Columns) -> Floats:
    _, targets, chances = cover.matrix.with_columns(chosen).by_column
    miss = np.ones(cover.matrix.n_rows)
    np.multiply.at(miss, targets, 1 - chances if len(chances) else 0)
    return miss


class SwapSearch:
    def __init__(self, cover: Cover, budget: int, context: Context) -> None:
        self.cover, self._context, matrix = cover, context, cover.matrix
        self._random = np.random.default_rng(context.seed)
        self._size = min(budget, matrix.n_columns)
        self._data = (
            *matrix.by_row.filled(),
            *matrix.by_column.filled(),
            cover.weights,
            cover.groups,
            cover.room,
        )
        n = matrix.n_columns
        self.work_per_step = 2 * n + 2 * float((matrix.row_sizes**2.0).sum()) / n

    def descend(self, chosen: Columns, sweeps: int = 20) -> Columns:
        """Fills the budget greedily, and swaps while that helps."""
        return self._walk(chosen, np.zeros(sweeps * self._size))

    def anneal(self, chosen: Columns, steps: int) -> Columns:
        gained = self.cover.weights @ (1 - miss_chances(self.cover, chosen)) / self._size
        return self.descend(self._walk(chosen, gained * np.geomspace(_HOTTEST, _COLDEST, steps)))

    def _walk(self, chosen: Columns, temperatures: Floats) -> Columns:
        slots = np.full(self._size, -1, dtype=np.int64)
        slots[: len(chosen)] = chosen
        best, best_value = slots.copy(), np.full(1, np.inf)
        chunk = max(2 * self._size, int(_WORK_PER_CLOCK_CHECK / self.work_per_step))
        for first in range(0, len(temperatures), chunk):
            part = temperatures[first : first + chunk]
            draws = self._random.random(len(part))
            settled = _swap(*self._data, part, draws, slots, best, best_value)
            if settled or not self._context.time_left():
                break
        return best[best >= 0]


@compiled("f8(u4[::1], u4[::1], f8[::1], i8, f8, f8[::1], f8[::1])")
def _set_risk(
    start: Index,
    columns: Index,
    chance: Floats,
    target: int,
    new: float,
    risk: Floats,
    gain: Floats,
) -> float:
    """Sets a target's expected missed weight, and returns the change."""
    change = new - risk[target]
    if change != 0:
        risk[target] = new
        for entry in range(start[target], start[target + 1]):
            gain[columns[entry]] += change * chance[entry]
    return change


@compiled("i8(f8[::1], b1[::1], i8[::1], i8[::1], i8, f8, f8)")
def _draw(
    gain: Floats,
    taken: NDArray[np.bool_],
    sites: Columns,
    load: Columns,
    per_site: int,
    temperature: float,
    draw: float,
) -> int:
    """A free column, or −1. One pass: the reservoir's odds are kept relative to the best gain."""
    pick, top, odds = -1, -np.inf, 0.0
    for column in range(len(gain)):
        if gain[column] <= top - 10 * temperature or taken[column]:
            continue
        if load[sites[column]] >= per_site:
            continue
        if temperature == 0:
            pick, top = column, gain[column]
            continue
        if gain[column] > top:
            odds *= np.exp((top - gain[column]) / temperature)
            top = gain[column]
        own = np.exp((gain[column] - top) / temperature)
        odds += own
        share = own / odds
        # What is left of a uniform number after one decision is uniform again.
        if draw < share or share >= 1:
            pick, draw = column, draw / share
        else:
            draw = (draw - share) / (1 - share)
    return pick


@compiled(
    "b1(u4[::1], u4[::1], f8[::1], u4[::1], u4[::1], f8[::1], f8[::1], i8[::1], i8,"
    " f8[::1], f8[::1], i8[::1], i8[::1], f8[::1])",
)
def _swap(
    row_start: Index,
    row_columns: Index,
    row_chance: Floats,
    start: Index,
    targets: Index,
    chance: Floats,
    weights: Floats,
    sites: Columns,
    per_site: int,
    temperatures: Floats,
    draws: Floats,
    slots: Columns,
    best: Columns,
    best_value: Floats,
) -> bool:
    """Walks from `slots` (−1: empty) and keeps the best state. True if no swap helps any more."""
    m, n, size = len(weights), len(sites), len(slots)
    risk, gain, unsure, sure = np.zeros(m), np.zeros(n), np.zeros(m), np.zeros(m, np.int64)
    taken, load = np.zeros(n, np.bool_), np.zeros(sites[n - 1] + 1, np.int64)
    value, idle = 0.0, 0
    for i in range(m):
        value += _set_risk(row_start, row_columns, row_chance, i, weights[i], risk, gain)
    noise = 1e-13 * value

    for step in range(-size, len(temperatures)):  # the steps before 0 place the given sensors
        slot = step % size
        for sign in (-1, 1):
            if step >= 0 and sign > 0:
                slots[slot] = _draw(
                    gain, taken, sites, load, per_site, temperatures[step], draws[step]
                )
            column = slots[slot]
            if column < 0 or (step < 0 and sign < 0):
                continue
            taken[column] = sign > 0
            load[sites[column]] += sign
            for entry in range(start[column], start[column + 1]):
                i = targets[entry]
                if chance[entry] == 1:
                    sure[i] += sign
                else:
                    unsure[i] += sign * np.log1p(-chance[entry])
                new = 0.0 if sure[i] else weights[i] * np.exp(unsure[i])
                value += _set_risk(row_start, row_columns, row_chance, i, new, risk, gain)
        idle += step >= 0
        if step >= -1 and value < best_value[0] - noise:
            best_value[0], idle = value, 0
            for index in range(size):
                best[index] = slots[index]
        if step >= 0 and temperatures[step] == 0 and idle >= size:
            return True
    return False
