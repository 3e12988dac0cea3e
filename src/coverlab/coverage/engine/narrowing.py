"""Settles a question: bound, search and rule out columns by turns, then branch on what is left."""

import math

import numpy as np

from coverlab.coverage.engine.branching import branch
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.relaxation import Prices, Relaxation

# Work for the search before SCIP starts, in units of rows × entries. SCIP's first LP costs about 15
# of them, and the search cannot run meanwhile.
_FIRST_WORK, _LEAST_PATIENCE, _MOST_PATIENCE = 0.4, 1.5, 100.0
_LONGEST_FIRST_WORK = 2e8
_WIDE_GAP, _MANY_COLUMNS = 0.4, 35
_BOUND_SHARE = 0.03
_WORTH_NARROWING = 0.9


def settle(question: Question) -> None:
    standing, tuning = question.standing, question.tuning
    relaxation, spent = None, 0.0
    while not standing.closed:
        question.context.check_time()
        cover = question.cover
        size = float(cover.matrix.n_rows * cover.matrix.entries)
        relaxation = relaxation or Relaxation(cover, question.budget)
        prices = relaxation.climb(standing, spent * _BOUND_SHARE)
        if not standing.closed:
            question.round(prices.usage)
        work = min(
            max(spent, min(_FIRST_WORK * size, _LONGEST_FIRST_WORK)),
            _patience(question, prices) * size,
        )
        if tuning.search_effort and not standing.closed:
            question.improve(work * tuning.search_effort, prices)
        spent += work
        if standing.closed:
            return
        kept = question.viable(prices) if tuning.fixing else np.ones(len(cover.labels), dtype=bool)
        kept[question.best] = True
        patient = spent < _patience(question, prices) * size
        if kept.mean() < _WORTH_NARROWING or not (patient or kept.all()):
            question.cover, relaxation = cover.with_columns(kept), None
            question.reduce()
            prices = prices.of_columns(cover.columns_of(question.cover.labels))
        if not patient and kept.mean() >= _WORTH_NARROWING and not standing.closed:
            branch(question, prices, _patience(question, prices) / _MOST_PATIENCE)
            return


def _patience(question: Question, prices: Prices) -> float:
    """The more columns it would take to close the gap, the less SCIP is likely to achieve. And the
    more columns a choice has, the longer local search has something to find."""
    standing, column = question.standing, prices.level * float(question.cover.costs.mean())
    gap = (standing.cutoff - prices.bound) / column if column else math.inf
    share = min(gap / _WIDE_GAP, 1) ** 3 * min(len(standing.labels) / _MANY_COLUMNS, 1) ** 3
    return max(share * _MOST_PATIENCE, _LEAST_PATIENCE)
