"""The most weight covered, by branch and Benders cut in SCIP, for large budgets.

The rows form groups, and θᵍ is the weight covered in group g. At any point x̄, with U the rows of
the group that x̄ covers less than once,

    θᵍ ≤ (the weight outside U) + Σⱼ (the weight of U in column j) · xⱼ

is valid and tight (Cordeau, Furini and Ljubić, 2019). The cuts are added as they are broken.
"""

import numpy as np
from scipy import sparse

from coverlab.coverage.engine.branching import require_end, stop_if_closed, switch_off_extras
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.question import Question
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.program import Values

_MOST_GROUPS = 200
_ROUNDING = 0.05


class _Master:
    """The variables are x, one per column, and then θ."""

    def __init__(self, cover: Cover, bits: Bits, budget: int) -> None:
        self.budget, self.width = budget, len(cover.labels)
        self.matrix = cover.matrix.to_scipy()
        # Rows with the same first and last column lie close together, and their cuts stay sparse.
        starts, columns = self.matrix.indptr, np.append(self.matrix.indices, 0)
        order = np.lexsort((-columns[starts[1:] - 1], columns[starts[:-1]]))
        groups = np.arange(len(order)) * min(_MOST_GROUPS, len(order)) // len(order)
        self.members = sparse.csr_array((bits.weights[order].astype(float), (groups, order)))
        self.totals = self.members.sum(axis=1)

    def program(self) -> Program:
        is_column = np.arange(self.width + len(self.totals)) < self.width
        rows = [Rows(is_column[None], upper=self.budget), self.cuts(np.zeros(self.width))]
        upper = np.concatenate([np.ones(self.width), self.totals])
        return Program("max", ~is_column, rows, upper=upper, integer=is_column)

    def cuts(self, values: Values, integral: bool = False) -> Rows:
        short = self.matrix @ values[: self.width] < (0.5 if integral else 1 - 1e-6)
        slopes = self.members.multiply(short) @ self.matrix
        matrix = sparse.hstack([-slopes, sparse.eye_array(len(self.totals))])
        return Rows(matrix, upper=self.members @ ~short)

    def point(self, chosen: Columns) -> Values:
        taken = np.isin(np.arange(self.width), chosen)
        return np.concatenate([taken, self.members @ (self.matrix @ taken > 0)])


def benders(question: Question, bits: Bits, budget: int) -> None:
    cover, standing = question.cover, question.standing
    master, most_missed = _Master(cover, bits, budget), cover.lost + float(cover.weights.sum())
    limit = (most_missed - standing.to_beat) / standing.step + 0.5
    with Mip(question.context, master.program()) as mip:

        def take(values: Values) -> None:
            question.offer(np.flatnonzero(values[: master.width] > 0.5))
            stop_if_closed(mip, standing)

        def prove(bound: float) -> None:
            standing.prove(most_missed - np.floor(bound + _ROUNDING) * standing.step)
            stop_if_closed(mip, standing)

        def propose(values: Values) -> Values | None:
            before = standing.value
            question.complete(np.argsort(-values[: master.width], kind="stable")[:budget])
            stop_if_closed(mip, standing)
            return master.point(question.best) if standing.value < before else None

        switch_off_extras(mip, question.tuning)
        mip.scip.setParam("branching/pscost/priority", 100_000)  # strong branching is too dear
        mip.add_lazy_rows(master.cuts, frequency=-1 if question.tuning.cuts is False else 1)
        mip.add_heuristic(propose)
        mip.scip.setObjIntegral()
        mip.scip.setObjlimit(limit)
        require_end(mip, mip.solve(take, prove, gap=0.0), standing)
