"""Builds a choice by greedy steps, and improves it by swaps until none helps."""

import heapq
import math

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Mask

# To work out one gain by itself takes as long as so many runs do when all gains are.
_WORK_PER_GAIN, _LONGEST_QUEUE = 25_000, 64


class Greedy:
    """A choice under construction, which stays within the budget, the groups and the limits."""

    def __init__(self, cover: Cover, budget: float = math.inf) -> None:
        self._cover, self._budget = cover, budget
        self.columns: list[int] = []
        self.lacks = cover.needs.copy()
        self._spent = 0.0
        self._free = np.ones(len(cover.labels), dtype=bool)
        self._load = np.zeros(cover.groups.max(initial=0) + 1, dtype=np.int64)
        self._quotas = cover.limits.copy()
        # A row that needs several columns pays each its share, or no first step would gain.
        self._shares = cover.weights / cover.needs

    @property
    def chosen(self) -> Columns:
        return np.array(self.columns, dtype=np.int64)

    def take(self, columns: Columns) -> "Greedy":
        """Starts from those of the distinct columns that fit, in their order."""
        cover = self._cover
        if cover.cost(columns) <= self._budget and cover.fits_groups(columns):
            self.columns, self._spent = columns.tolist(), cover.cost(columns)
            self.lacks -= cover.matrix.levels(columns)
            self._free[columns] = False
            np.add.at(self._load, cover.groups[columns], 1)
            self._quotas = cover.quotas_left(columns)
            return self
        for column in columns.tolist():
            if self._fit(column):
                self._flip(column, 1)
        return self

    def fill(self, context: Context, enough: float = 0.0) -> "Greedy":
        """Adds the most gain for its cost while a column fits and more than `enough` is missed.

        Gains only fall, so a column's is worked out again only when it heads the queue.
        """
        matrix = self._cover.matrix
        size = 1 + min((len(matrix.runs) + 10 * matrix.n_columns) // _WORK_PER_GAIN, _LONGEST_QUEUE)
        while (context.time_left() or not self.columns) and self._fit(slice(None)).any():
            merits = self._merits(self._gains())
            order = np.flatnonzero(merits > 0)
            if len(order) > size:
                order = order[merits[order] >= np.partition(merits, -size)[-size]]
            order = order[np.argsort(-merits[order], kind="stable")[:size]]
            queue = list(zip((-merits[order]).tolist(), order.tolist(), strict=True))
            count, last = len(self.columns), queue[-1:]
            wanting = not enough or self._missed() > enough
            while queue and wanting:
                stale, column = heapq.heappop(queue)
                if not self._fit(column):
                    continue
                entry = (-self._merit(column) if len(self.columns) > count else stale, column)
                if entry <= (queue or last)[0]:
                    self._flip(column, 1)
                    wanting = not enough or self._missed() > enough
                elif entry <= last[0]:
                    heapq.heappush(queue, entry)
            if len(self.columns) == count:
                break
        return self

    def swap(self, context: Context) -> "Greedy":
        """Replaces each column in turn by the best one, until a whole round gains nothing."""
        cover, settled = self._cover, 0
        noise = 1e-12 * float(cover.weights.sum())
        while settled < len(self.columns) and context.time_left():
            old = self.columns[0]
            self._flip(old, -1)
            gains = cover.matrix.column_sums(cover.weights * (self.lacks == 1))
            new = int((gains * self._fit(slice(None))).argmax())
            better = gains[new] > gains[old] + noise and self._fit(new)
            self._flip(new if better else old, 1)
            settled = 1 if better else settled + 1
        return self

    def trim(self) -> "Greedy":
        """Drops the columns that no row needs, the dearest first."""
        for column in sorted(self.columns, key=lambda column: -self._cover.costs[column]):
            rows, entries = self._cover.matrix.column(column)
            if (self.lacks[rows] + entries <= 0).all():
                self._flip(column, -1)
        return self

    def shed(self, enough: float) -> "Greedy":
        """Drops the columns missed least for their cost, while at most `enough` is missed."""
        cover = self._cover
        while self.columns:
            chosen = self.chosen
            own = cover.matrix.with_columns(chosen)
            losses = own.careful_column_sums(cover.weights * (self.lacks == 0))
            if not (spared := np.flatnonzero(self._missed() + losses <= enough)).size:
                break
            ratios = (losses[spared] + 1e-100) / np.maximum(cover.costs[chosen[spared]], 1e-100)
            column = int(chosen[spared[ratios.argmin()]])
            self._flip(column, -1)
            if self._missed() > enough:  # by rounding
                self._flip(column, 1)
                break
        return self

    def _missed(self) -> float:
        return self._cover.lost + float(self._cover.weights @ (self.lacks > 0))

    def _gains(self) -> Floats:
        return self._cover.matrix.column_sums(self._shares * (self.lacks > 0))

    def _merits(self, gains: Floats) -> Floats:
        return gains / np.maximum(self._cover.costs, 1e-100) * self._fit(slice(None))

    def _merit(self, column: int) -> float:
        rows, entries = self._cover.matrix.column(column)
        gain = self._shares[rows] @ ((self.lacks[rows] > 0) * entries)
        return float(gain / max(self._cover.costs[column], 1e-100))

    def _fit(self, columns: int | slice) -> Mask:
        cover = self._cover
        affordable = self._spent + cover.costs[columns] <= self._budget
        fits = self._free[columns] & affordable & (self._load[cover.groups[columns]] < cover.room)
        return fits & (self._quotas[cover.kinds[columns]] > 0) if len(self._quotas) > 1 else fits

    def _flip(self, column: int, sign: int) -> None:
        rows, entries = self._cover.matrix.column(column)
        self.lacks[rows] -= sign * entries
        self._free[column] = sign < 0
        self._load[self._cover.groups[column]] += sign
        self._quotas[self._cover.kinds[column]] -= sign
        self._spent += sign * self._cover.costs[column]
        (self.columns.append if sign > 0 else self.columns.remove)(column)
