"""The fewest columns that meet every row of a plain cover.

The steps are those of `cheapest`, with more reductions and a faster search. They are kept apart so
that only the families that ask this question compile them.
"""

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.every_row import All
from coverlab.coverage.engine.narrowing import settle
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.engine.unicost.search import Search, fits
from coverlab.coverage.engine.unicost.thinning import thinned


class Fewest(All):
    _walks: Search | None = None

    def reduce(self) -> None:
        if self.tuning.reductions:
            self.cover = thinned(self.cover, self.context, self.standing.labels)
        super().reduce()

    def improve(self, work: float, prices: Prices) -> None:
        if not fits(self):
            super().improve(work, prices)
            return
        if self._walks is None or self._walks.cover is not self.cover:
            self._walks = Search(self)
        self._walks.run(work, prices)


def cover_fewest(cover: Cover, standing: Standing, tuning: Tuning) -> None:
    """As `cover_cheapest`, for a plain cover and a standing without an aim."""
    if not cover.matrix.row_sizes.all():
        standing.prove(np.inf)
        return
    question = Fewest(cover, standing, tuning, cover.labels[:0])
    # Reducing a large matrix takes seconds, so a first choice and bound come before it.
    question.complete(question.start)
    standing.prove(cover.matrix.n_rows / cover.matrix.column_sizes.max(initial=1))
    if not standing.closed:
        question.reduce()
        settle(question)
