"""The least cost that meets every row, as a question that any matrix can be asked."""

import math
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.exchange import Exchange
from coverlab.coverage.engine.matrix import Columns, Floats
from coverlab.coverage.engine.narrowing import settle
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.reductions import reduce_for_all
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.engine.weighting import Weighting
from coverlab.mip import Program, Rows


class All(Question):
    """Minimises Σ cⱼxⱼ with Σⱼ aᵢⱼxⱼ ≥ needᵢ, within the groups. Entries and needs are whole."""

    # Strong branching is too dear on these rows.
    settings = MappingProxyType({"branching/pscost/priority": 100_000})

    def __init__(self, cover: Cover, standing: Standing, tuning: Tuning, start: Columns) -> None:
        super().__init__(replace(cover, weights=np.ones(len(cover.needs))), standing, tuning)
        self._search: Exchange | Weighting | None = None
        self._searching, self._start = cover, start

    @property
    def start(self) -> Columns:
        return self.cover.columns_of(self._start)

    @property
    def amounts(self) -> Floats:
        return self.cover.costs

    def reduce(self) -> None:
        everything = np.arange(len(self.cover.labels))
        self.standing.prove(math.inf if self.cover.unmet(everything).any() else 0.0)
        if self.tuning.reductions and not self.standing.closed:
            self.cover = reduce_for_all(
                self.cover, self.context, np.union1d(self.standing.labels, self._start)
            )

    def offer(self, chosen: Columns) -> None:
        if self.cover.fits_groups(chosen) and not self.cover.unmet(chosen).any():
            self.standing.offer(self.cover.labels[chosen], self.cover.cost(chosen))

    def complete(self, start: Columns) -> None:
        self.offer(Choice(self.cover).take(start).fill(self.context).trim().chosen)

    def improve(self, work: float, prices: Prices) -> None:
        standing = self.standing
        if self._search is None or self._searching is not self.cover:
            kind = Exchange if self.cover.plain else Weighting
            start = self.start if standing.value > standing.aim and len(self.start) else self.best
            self._search, self._searching = (
                kind(self.cover, Choice(self.cover).take(start).chosen),
                self.cover,
            )
        while not standing.closed:
            found = self._search.find(standing.cheaper, work, self.context)
            if found is None:
                return
            before = standing.value
            self.complete(found)
            if standing.value == before:
                return

    def program(self, factor: float = 1.0) -> Program:
        meeting = Rows(self.cover.matrix.to_scipy(), lower=self.cover.needs)
        return Program("min", self.cover.costs * factor, [meeting, self.group_rows()])


def cover_every_row(cover: Cover, standing: Standing, tuning: Tuning, start: Columns) -> None:
    """Closes the standing, unless a limit ends the method. Begins at the labels in `start`."""
    question = All(cover, standing, tuning, start)
    question.reduce()
    if not standing.closed:
        question.complete(question.start)
        settle(question)
