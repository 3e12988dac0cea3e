"""The most weight covered, by branch and Benders cut in SCIP, for large budgets.

The rows form groups, and θᵍ is the weight covered in group g. At any point x̄, with U the rows of
the group that x̄ covers less than once,

    θᵍ ≤ (the weight outside U) + Σⱼ (the weight of U in column j) · xⱼ

is valid and tight (Cordeau, Furini and Ljubić, 2019). The cuts are added as they are broken.
"""

from collections.abc import Callable

import numpy as np
from pyscipopt import SCIP_PARAMSETTING
from scipy import sparse

from coverlab.context import Context
from coverlab.covering.cover import Cover
from coverlab.covering.cover_swaps import swap
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.program import Values, require_proof

_MOST_GROUPS = 200
_ROUNDING = 0.05


class _Master:
    """The variables are x, one per column, and then θ."""

    def __init__(self, cover: Cover, budget: int) -> None:
        self.cover, self.budget, self.width = cover, budget, len(cover.sites)
        covers = cover.matrix()
        self.matrix = sparse.csr_array(covers).astype(np.float64)
        # Rows with the same first and last column lie close together, and their cuts stay sparse.
        order = np.lexsort((covers[:, ::-1].argmax(axis=1), covers.argmax(axis=1)))
        groups = np.arange(len(order)) * min(_MOST_GROUPS, len(order)) // len(order)
        self.members = sparse.csr_array((cover.weights[order].astype(float), (groups, order)))
        self.totals = self.members.sum(axis=1)

    def program(self) -> Program:
        is_site = np.arange(self.width + len(self.totals)) < self.width
        rows = [Rows(is_site[None], upper=self.budget), self.cuts(np.zeros(self.width))]
        upper = np.concatenate([np.ones(self.width), self.totals])
        return Program("max", ~is_site, rows, upper=upper, integer=is_site)

    def cuts(self, values: Values, integral: bool = False) -> Rows:
        short = self.matrix @ values[: self.width] < (0.5 if integral else 1 - 1e-6)
        slopes = self.members.multiply(short) @ self.matrix
        matrix = sparse.hstack([-slopes, sparse.eye_array(len(self.totals))])
        return Rows(matrix, upper=self.members @ ~short)

    def point(self, columns: list[int]) -> Values:
        covered = self.members @ (self.cover.times_covered(columns) > 0)
        return np.concatenate([np.isin(np.arange(self.width), columns), covered])

    def largest(self, values: Values) -> list[int]:
        return np.argsort(-values[: self.width], kind="stable")[: self.budget].tolist()


def benders(
    cover: Cover,
    budget: int,
    goal: int,
    context: Context,
    on_choice: Callable[[list[int]], bool],
    on_bound: Callable[[int], bool],
) -> None:
    """Reports ever better columns that cover `goal` or more, until a callback returns false."""
    master = _Master(cover, budget)
    wanted = True
    with Mip(context, master.program()) as mip:

        def go_on_if(answer: bool) -> None:
            nonlocal wanted
            if not answer:
                wanted = False
                mip.scip.setParam("limits/nodes", 0)

        def report_choice(values: Values) -> None:
            nonlocal goal
            columns = np.flatnonzero(values[: master.width] > 0.5).tolist()
            if wanted and cover.value(columns) >= goal:
                goal = cover.value(columns) + 1
                go_on_if(on_choice(columns))

        def report_bound(bound: float) -> None:
            go_on_if(on_bound(max(goal - 1, int(bound + _ROUNDING))))

        # SCIP's own cuts, heuristics and strong branching cost much on these dense rows.
        mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)
        mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        mip.scip.setParam("branching/pscost/priority", 100_000)
        mip.add_lazy_rows(master.cuts)
        mip.add_heuristic(lambda lp: master.point(swap(cover, master.largest(lp), context)))
        mip.scip.setObjIntegral()
        mip.scip.setObjlimit(goal - 0.5)
        result = mip.solve(report_choice, report_bound, gap=0.0)
    if wanted:
        require_proof(result, result.bound is not None and result.bound + _ROUNDING < goal)
