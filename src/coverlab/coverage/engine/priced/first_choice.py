"""Any choice at all where groups or limits stop greedy, or a proof that there is none."""

from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.priced.pricing import core_of
from coverlab.coverage.engine.priced.tree import Tree
from coverlab.coverage.engine.priced.walk import Walk
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.relaxation import Prices, Relaxation

_FIRST_CORE = 8
_SUSPECTS = (2, 6, 20, 60, 200)


def seek_any(question: Question, prices: Prices, work: float, failures: int) -> None:
    """Walks without a budget, on twice the columns after each failure."""
    cover, context = question.cover, question.context
    kept = core_of(cover, prices, _FIRST_CORE << min(failures, 20))
    core, usage = cover.with_columns(kept), prices.usage[kept]
    used = np.argsort(-usage, kind="stable")[: np.count_nonzero(usage > 0.3)]
    start = Choice(core).take(used).fill(context).chosen
    walk = Walk(core, prices.rows, np.full(len(usage), core.room), start, context.seed + failures)
    if (found := walk.find(np.inf, work, context)) is not None:
        question.offer(cover.columns_of(core.labels[found]))
        return
    # The cause is mostly a few rows that compete for one group, and those have grown heaviest.
    suspects = np.argsort(-walk.rises, kind="stable")
    if any(_conflict(cover, suspects[:count], work / 10, context) for count in _SUSPECTS):
        question.standing.prove(np.inf)


def _conflict(cover: Cover, rows: Columns, work: float, context: Context) -> bool:
    """Whether so much work shows that no choice meets these rows."""
    if not context.time_left():
        return False
    part = cover.with_rows(np.isin(np.arange(cover.matrix.n_rows), rows))
    part = part.with_columns(part.matrix.column_sizes > 0)
    part = replace(part, costs=np.ones(len(part.costs)))
    tree = Tree(part, Relaxation(part).best, fixing=False)
    # A choice without needless columns has no more of them than the rows need in all.
    return tree.find(part.needs.sum(), work, context) is None and tree.exhausted
