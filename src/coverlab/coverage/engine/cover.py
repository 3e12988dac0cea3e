"""A covering problem: a matrix, and what its rows are worth and its columns cost."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coverlab.coverage.engine.matrix import Columns, Floats, Mask, Matrix


@dataclass(frozen=True, eq=False)
class Cover:
    """Row i is *met* when the entries of the chosen columns add up to `needs[i]`.

    At most `room` columns of one group may be chosen, and at most `limits[k]` of kind k. Kind 0 has
    no limit. `positions`, by label, lie close for columns that cover much the same.

    Reductions drop rows and columns. `labels` are the columns' numbers before that, in rising
    order, and `lost` is the weight of dropped rows that nothing can meet.
    """

    matrix: Matrix
    weights: Floats
    needs: Floats
    costs: Floats
    groups: Columns
    room: int
    labels: Columns
    kinds: Columns
    limits: Columns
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
        kinds: Columns | None = None,
        limits: Sequence[int | None] = (),
        positions: Floats | None = None,
    ) -> Self:
        """By default each column is a group of its own. Needs are positive, and costs may be 0.

        Here `kinds` are any positions in `limits`, and a limit is positive or None.
        """
        rows, labels = np.zeros(matrix.n_rows), np.arange(matrix.n_columns)
        numbers = labels if groups is None else np.unique(groups, return_inverse=True)[1]
        amounts = rows + weights, rows + needs, np.zeros(len(labels)) + costs
        quotas = _binding(np.zeros_like(labels) if kinds is None else kinds, limits or [None])
        return cls(matrix, *amounts, numbers, room, labels, *quotas, positions)

    @functools.cached_property
    def crowded(self) -> Mask:
        """Marks the columns whose group has more of them than room."""
        return np.bincount(self.groups)[self.groups] > self.room

    @functools.cached_property
    def limited(self) -> Mask:
        """Marks the columns whose kind has more of them than its limit."""
        return (np.bincount(self.kinds, minlength=len(self.limits)) > self.limits)[self.kinds]

    @functools.cached_property
    def plain(self) -> bool:
        """Whether any one column meets its rows, all cost 1, and none excludes another."""
        ones = (self.needs == 1).all() and (self.costs == 1).all()
        return bool(self.matrix.binary and ones and not (self.crowded | self.limited).any())

    def unmet(self, chosen: Columns) -> Mask:
        return self.matrix.levels(chosen) < self.needs

    def missed(self, chosen: Columns) -> float:
        return self.lost + float(self.weights @ self.unmet(chosen))

    def cost(self, chosen: Columns) -> float:
        return math.fsum(self.costs[chosen])

    def fits_groups(self, chosen: Columns) -> bool:
        """Whether the choice keeps within the groups' room and the kinds' limits."""
        fullest = np.bincount(self.groups[chosen]).max(initial=0)
        return bool(fullest <= self.room and (self.quotas_left(chosen) >= 0).all())

    def quotas_left(self, chosen: Columns) -> Columns:
        return self.limits - np.bincount(self.kinds[chosen], minlength=len(self.limits))

    def columns_of(self, labels: Columns) -> Columns:
        """The columns with these labels, as far as they are still here."""
        return np.searchsorted(self.labels, labels[np.isin(labels, self.labels)])

    def with_columns(self, kept: Mask) -> Self:
        if kept.all():
            return self
        matrix = self.matrix.with_columns(np.flatnonzero(kept))
        own = {name: getattr(self, name)[kept] for name in ("costs", "groups", "labels", "kinds")}
        return replace(self, matrix=matrix, **own)

    def with_rows(self, kept: Mask) -> Self:
        if kept.all():
            return self
        weights, needs = self.weights[kept], self.needs[kept]
        return replace(self, matrix=self.matrix.with_rows(kept), weights=weights, needs=needs)


def _binding(kinds: Columns, limits: Sequence[int | None]) -> tuple[Columns, Columns]:
    """Numbers the kinds anew, with 0 for all that cannot exceed their limit."""
    most = np.array([len(kinds) if limit is None else limit for limit in limits], dtype=np.int64)
    binds = np.bincount(kinds, minlength=len(most)) > most
    return np.where(binds, np.cumsum(binds), 0)[kinds], np.append(len(kinds), most[binds])
