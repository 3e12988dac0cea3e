"""Raises the bound by searching one tree after another, each for a higher cost.

A depth-first search proves nothing until it ends. But a tree grows so fast with its goal that all
the lower ones together cost less than the last, and each of them ends with a bound.
"""

import math

import numpy as np

from coverlab.coverage.engine.priced.tree import Tree
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.relaxation import Prices

_FIRST_STRIDE = 0.1  # of the gap
# A tree should take a few times the work of the last, and more than it takes to set one up.
_LEAST_GROWTH, _MOST_GROWTH, _SMALL_TREE = 2.5, 8.0, 5e6
# Beyond these a node takes too long, and the stack of row prices too much memory.
_MOST_ENTRIES, _MOST_STACKED = 1e6, 1e7


class Deepening:
    """Each call goes on from where the last ended."""

    def __init__(self, question: Question) -> None:
        self._question, self._standing, self._part = question, question.standing, question.cover
        self._cover = question.cover
        self._tree: Tree | None = None
        self._goal = self._stride = self._last_work = 0.0

    def run(self, prices: Prices, work: float) -> None:
        standing, cover = self._standing, self._question.cover
        if cover is not self._cover:  # or the tree could find columns that are gone
            self._cover, self._tree = cover, None
        while work > 0 and not standing.closed and standing.context.time_left():
            self._tree = tree = self._tree or self._plant(prices)
            if tree is None:
                return
            self._goal, before = min(self._goal, self._round_down(standing.cheaper)), tree.work
            found = tree.find(self._goal, before + work, standing.context)
            work -= tree.work - before
            if found is not None:
                self._question.offer(cover.columns_of(self._part.labels[found]))
            elif tree.exhausted or self._goal < standing.bound:
                standing.prove(math.nextafter(self._goal + standing.step / 2, math.inf))
                self._pace(tree.work)
                self._tree = None
                work -= _SMALL_TREE / 5

    def _plant(self, prices: Prices) -> Tree | None:
        question, standing = self._question, self._standing
        gap = standing.cheaper - standing.bound
        stride = self._stride or _FIRST_STRIDE * gap
        last = gap <= 1.5 * stride
        self._goal = self._round_down(standing.cheaper if last else standing.bound + stride)
        kept = (prices.floors <= self._goal) | (not question.tuning.fixing)
        matrix = question.cover.matrix
        stacked = matrix.n_rows * len(standing.labels)
        if matrix.column_sizes @ kept > _MOST_ENTRIES or stacked > _MOST_STACKED:
            return None
        self._stride, self._part = stride, question.cover.with_columns(kept)
        prices = prices.of_columns(np.flatnonzero(kept))
        return Tree(self._part, prices, fixing=question.tuning.fixing)

    def _pace(self, work: float) -> None:
        if work < max(_LEAST_GROWTH * self._last_work, _SMALL_TREE):
            self._stride *= 1.5
        elif work > _MOST_GROWTH * self._last_work:
            self._stride /= 1.5
        self._last_work = work

    def _round_down(self, cost: float) -> float:
        step = self._standing.step
        return cost // step * step if step else cost
