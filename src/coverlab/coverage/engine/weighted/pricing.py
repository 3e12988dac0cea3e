"""Prices for a wide matrix, from an ascent on a core of its columns.

Few columns matter to the relaxation: those of low reduced cost. The ascent runs on them, and now
and then all columns are priced, which gives a true bound and the next core.
"""

import math

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats, Index, Mask, Runs
from coverlab.coverage.engine.relaxation import Prices, Relaxation
from coverlab.numerics.jit import compiled

_PER_ROW, _ROUNDS_PER_PRICING = 8, 2
_FAIR_SHARE, _MOST_PRICINGS = 0.03, 20
_IN_USE = 0.02
# What a round costs in Python, whatever the size.
_OVERHEAD = 4e5


def core_of(cover: Cover, prices: Prices, per_row: int) -> Mask:
    """Marks the columns in use, and those of least reduced cost until each row has `per_row`."""
    return _cheapest(cover, prices.floors, per_row) | (prices.usage > _IN_USE)


class Pricing:
    """An ascent that can be continued. `work` is what it has done so far."""

    def __init__(self, cover: Cover) -> None:
        self._cover, self._whole = cover, Relaxation(cover)
        self._latest, self.work = self._whole.best, 0.0

    @property
    def best(self) -> Prices:
        return self._whole.best

    def climb(self, incumbent: Incumbent, work: float) -> Prices:
        """Proves bounds for so much work, and on while that closes a fair share of the gap."""
        until, dearest = self.work + work, math.fsum(self._cover.costs)
        for _ in range(_MOST_PRICINGS):
            if incumbent.closed or not incumbent.context.time_left():
                break
            before = self.best.bound
            reachable, bound = self.step(incumbent.context), self.best.bound
            incumbent.prove(bound if bound <= dearest else math.inf)
            gap = min(incumbent.cutoff - bound, abs(bound))
            if max(reachable, bound) - before <= _FAIR_SHARE * gap and self.work >= until:
                break
        return self.best

    def step(self, context: Context) -> float:
        """Ascends on a new core, and prices all columns. Returns the bound of the core alone."""
        cover, latest = self._cover, self._latest
        if self.work:
            kept = _cheapest(cover, latest.floors, _PER_ROW)
            kept |= (latest.usage > 0) | (latest.floors <= latest.bound)
        else:
            cost_per_row = cover.costs / np.maximum(cover.matrix.column_sizes, 1)
            kept = _cheapest(cover, cost_per_row, _PER_ROW)
        core = Relaxation(cover.with_columns(kept))
        if self.work:
            core.adopt(self._whole)
        core.run(_ROUNDS_PER_PRICING, math.inf, context)
        self._latest = self._whole.adopt(core)
        self.work += _ROUNDS_PER_PRICING * (core.work_per_round + _OVERHEAD)
        self.work += 3 * cover.matrix.entries + 50 * len(kept) + _OVERHEAD
        return core.best.bound


def _cheapest(cover: Cover, keys: Floats, per_row: int) -> Mask:
    matrix, kept = cover.matrix, np.zeros(len(keys), dtype=bool)
    wanted = np.minimum(cover.needs + per_row, matrix.row_sizes).astype(np.int64)
    _pick(matrix.starts, matrix.runs, np.argsort(keys), wanted, kept)
    return kept


@compiled(allocates=False)
def _pick(starts: Index, runs: Runs, order: Columns, wanted: Columns, kept: Mask) -> None:
    left = 0
    for count in wanted:
        left += count
    for column in order:
        before = left
        for run in range(starts[column], starts[column + 1]):
            for row in range(runs[run, 0], runs[run, 1]):
                left -= wanted[row] > 0
                wanted[row] -= 1
        kept[column] = left < before
        if not left:
            return
