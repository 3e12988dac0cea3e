"""The least cost that meets every row, or all but some of the weight.

With an aim in the standing, the question is only whether that much money will do.
"""

from coverlab.coverage.engine import priced
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.every_row import cover_every_row
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.share import cover_share
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning


def cover_cheapest(
    cover: Cover,
    standing: Standing,
    tuning: Tuning,
    *,
    spare: float | None = None,
    start: Columns | None = None,
) -> None:
    """Closes the standing, whose values are costs, unless a limit ends the method.

    Every row is met, or else at most the weight `spare` is missed. If no choice does that, the
    bound ends infinite. The search for every row begins at the labels in `start`.
    """
    if spare is not None:
        cover_share(cover, spare, standing, tuning)
        return
    start = cover.labels[:0] if start is None else start
    if priced.suits(cover):
        priced.search(cover, standing, tuning, start)
    else:
        cover_every_row(cover, standing, tuning, start)
