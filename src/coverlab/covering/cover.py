"""A covering problem: a matrix, and what its rows are worth and its columns cost."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coverlab.covering.matrix import Columns, Floats, Mask, Matrix


@dataclass(frozen=True, eq=False)
class Cover:
    """Row i is *met* when the entries of the chosen columns add up to `needs[i]`.

    At most `room` columns of one group may be chosen. Reductions drop rows and columns: `labels`
    are the columns' numbers before that, in rising order, and `lost` is the weight of dropped rows
    that nothing can meet. `positions`, by label, lie close for columns that cover much the same.
    """

    matrix: Matrix
    weights: Floats
    needs: Floats
    costs: Floats
    groups: Columns
    room: int
    labels: Columns
    positions: Floats | None = None
    lost: float = 0.0

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        *,
        weights: Floats | float = 1,
        needs: Floats | float = 1,
        costs: Floats | float = 1,
        groups: Columns | None = None,
        room: int = 1,
        positions: Floats | None = None,
    ) -> Self:
        """By default each column is a group of its own. Needs are positive, and costs may be 0."""
        rows, labels = np.zeros(matrix.n_rows), np.arange(matrix.n_columns)
        numbers = labels if groups is None else np.unique(groups, return_inverse=True)[1]
        amounts = rows + weights, rows + needs, np.zeros(len(labels)) + costs
        return cls(matrix, *amounts, numbers, room, labels, positions)

    @functools.cached_property
    def crowded(self) -> Mask:
        """Marks the columns whose group has more of them than room."""
        return np.bincount(self.groups)[self.groups] > self.room

    @functools.cached_property
    def plain(self) -> bool:
        """Whether any one column meets its rows, all cost 1, and none excludes another."""
        ones = (self.needs == 1).all() and (self.costs == 1).all()
        return bool(self.matrix.binary and ones and not self.crowded.any())

    def unmet(self, chosen: Columns) -> Mask:
        return self.matrix.levels(chosen) < self.needs

    def missed(self, chosen: Columns) -> float:
        return self.lost + float(self.weights @ self.unmet(chosen))

    def cost(self, chosen: Columns) -> float:
        return math.fsum(self.costs[chosen])

    def fits_groups(self, chosen: Columns) -> bool:
        return bool(np.bincount(self.groups[chosen]).max(initial=0) <= self.room)

    def columns_of(self, labels: Columns) -> Columns:
        """The columns with these labels, as far as they are still here."""
        return np.searchsorted(self.labels, labels[np.isin(labels, self.labels)])

    def with_columns(self, kept: Mask) -> Self:
        if kept.all():
            return self
        matrix = self.matrix.with_columns(np.flatnonzero(kept))
        costs, groups, labels = self.costs[kept], self.groups[kept], self.labels[kept]
        return replace(self, matrix=matrix, costs=costs, groups=groups, labels=labels)

    def with_rows(self, kept: Mask) -> Self:
        if kept.all():
            return self
        weights, needs = self.weights[kept], self.needs[kept]
        return replace(self, matrix=self.matrix.with_rows(kept), weights=weights, needs=needs)
