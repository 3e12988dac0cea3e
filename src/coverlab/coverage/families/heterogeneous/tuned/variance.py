"""The concave term that makes a model with fixed means exact for `balanced`.

With μ the mean of a group of m targets under the fixed pans, and d the coverage that the free pans
add to it, the group's variance is Σ (ψ − μ)²/m − (d/m)². SCIP bounds d² by a secant, which
tightens as it branches on d.
"""

import math
from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT, Branchrule, quicksum

from coverlab.coverage.families.heterogeneous.instance import Floats
from coverlab.coverage.families.heterogeneous.loss import groups
from coverlab.coverage.families.heterogeneous.tuned.steps import Steps
from coverlab.mip import Mip

# The share of a node's gap that the secants must cause for it to branch on a total.
_SECANT_SHARE = 0.3


def subtract_shifts(mip: Mip, whole: Steps, scale: float, start: Floats) -> None:
    """Adds −scale · (d/m)² for each group, and offers `start` with the new variables' values."""
    scip, solution = mip.scip, mip.solution(start)

    def total(coefficients: Floats, most: int) -> Any:
        variable = scip.addVar(vtype="I", ub=most)
        scip.markDoNotMultaggrVar(variable)
        terms = (coefficients[j] * mip.variables[j] for j in np.flatnonzero(coefficients))
        scip.addCons(quicksum(terms) == variable)
        scip.setSolVal(solution, variable, coefficients @ start)
        return variable

    shifts = []
    for group, size in enumerate(groups(whole.instance.requirement)[1].tolist()):
        coefficients, most = whole.added_coverage(group)
        added = total(coefficients, most)
        square = scip.addVar(ub=most**2, obj=-scale / size**2)
        scip.addCons(square <= added**2)
        scip.setSolVal(solution, square, (coefficients @ start) ** 2)
        shifts.append((added, square, scale / size**2))
    is_pan = np.arange(len(start)) < len(whole.pans)
    cameras = total(is_pan.astype(np.float64), len(whole.pans))
    scip.addSol(solution)
    rule = _BranchOnTotals(shifts, cameras)
    scip.includeBranchrule(rule, "totals", "coverage and camera totals first", 10**6, -1, 1.0)


class _BranchOnTotals(Branchrule):
    """SCIP would turn to the secants only once all pans are whole, and so in every subtree anew.

    A whole number of cameras gives the rounding that the other objectives get for free.
    """

    def __init__(self, shifts: list[tuple[Any, Any, float]], cameras: Any) -> None:
        self._shifts, self._cameras = shifts, cameras

    def branchexeclp(self, may_add_constraints: bool) -> dict[str, Any]:
        scip = self.model
        errors = [
            weight * (scip.getSolVal(None, square) - scip.getSolVal(None, added) ** 2)
            for added, square, weight in self._shifts
        ]
        if sum(errors) > _SECANT_SHARE * (scip.getCutoffbound() - scip.getLPObjVal()):
            return self._branch(self._shifts[int(np.argmax(errors))][0])
        if not scip.isFeasIntegral(scip.getSolVal(None, self._cameras)):
            return self._branch(self._cameras)
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def branchexecext(self, may_add_constraints: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN}

    branchexecps = branchexecext

    def _branch(self, total: Any) -> dict[str, Any]:
        variable = self.model.getTransformedVar(total)
        lower, upper = variable.getLbLocal(), variable.getUbLocal()
        if not variable.isInLP() or upper - lower < 0.5:  # presolve has replaced or fixed it
            return {"result": SCIP_RESULT.DIDNOTRUN}
        below = math.floor(self.model.getSolVal(None, total) + 1e-6)
        self.model.branchVarVal(variable, min(max(below, lower), upper - 1) + 0.5)
        return {"result": SCIP_RESULT.BRANCHED}
