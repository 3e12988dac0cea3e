"""`branch_cut`: the algorithm of Kim and Park on Formulation 2, as SCIP plug-ins.

From the bound of `pattern`, search depth first. At each node add one violated inequality at a
time, of the first kind that has one: Gomory, lifted cover, lifted GUB cover. Then branch on the
most fractional option, and prune any node that is a mirror image of an earlier one.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscipopt import (
    SCIP_EVENTTYPE,
    SCIP_LPSOLSTAT,
    SCIP_PARAMSETTING,
    SCIP_PRESOLTIMING,
    SCIP_PROPTIMING,
    SCIP_RESULT,
    Branchrule,
    Nodesel,
    Prop,
    Sepa,
)

from coverlab.core.context import Context, Outcome, SolverValue
from coverlab.coverage.families.grid.baselines import compact_program, solve_program
from coverlab.coverage.families.grid.coverage import (
    Coverage,
    Floats,
    Indices,
    grid_method,
    symmetries,
)
from coverlab.coverage.families.grid.params import BranchCutParams
from coverlab.coverage.families.grid.published.inequalities import Cut, cover_cut, gomory_cut
from coverlab.coverage.families.grid.published.pattern import place_pattern
from coverlab.mip import Mip, MipResult, Program
from coverlab.mip.program import OnBound, OnSolution

# Pruning needs every node to keep all the improving placements that its branchings allow, and
# the separators need SCIP's variables to be the options.
_REQUIRED: dict[str, SolverValue] = {
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "conflict/enable": False,
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "constraints/components/propfreq": -1,
}
# A round adds one cut, so SCIP's patience with rounds that gain little would end them at once.
_ROUNDS: dict[str, SolverValue] = {
    "separating/maxstallroundsroot": -1,
    "separating/maxstallrounds": 5,
}
_FIRST = 10_000_000  # above the priorities of SCIP's own plug-ins
_LEAST_DEPTH = 0.005
_CANDIDATES = 10


@grid_method
def solve(coverage: Coverage, params: BranchCutParams, context: Context) -> Outcome:
    start = place_pattern(coverage, context)
    coverage.report(context, start)
    context.metrics["pattern_cost"] = float(coverage.cost[start].sum())
    solver = functools.partial(_search, coverage, params)
    return solve_program(solver, compact_program(coverage), coverage, context)


def _search(
    coverage: Coverage,
    params: BranchCutParams,
    context: Context,
    program: Program,
    on_solution: OnSolution,
    on_bound: OnBound,
) -> MipResult:
    with Mip(context, program) as mip:
        mip.scip.setPresolve(SCIP_PARAMSETTING.OFF)
        mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)
        mip.scip.setParams(_ROUNDS)
        mip.require(_REQUIRED)
        mip.start_from(coverage.indicator(context.placement or ()))

        separators = [  # in the order in which they are tried
            _GomorySeparator("gomory", mip),
            _CoverSeparator("cover", mip, coverage, np.arange(len(coverage.site))),
            _CoverSeparator("gub_cover", mip, coverage, coverage.site),
        ]
        pruning = IsomorphismPruning(symmetries(coverage))
        if params.cuts:
            for rank, separator in enumerate(separators):
                separator.include(priority=len(separators) - rank)
        if params.isomorphism:
            pruning.include(mip.scip)
        _MostFractional().include(mip.scip)
        _DepthFirst().include(mip.scip)

        _record_relaxation(mip, coverage, context)
        result = mip.solve(on_solution, on_bound)
    counts = {f"{each.kind}_cuts": each.added for each in separators}
    for name, count in (counts | {"pruned_nodes": pruning.pruned}).items():
        context.metrics[name] = context.metrics.get(name, 0.0) + count
    return result


def _record_relaxation(mip: Mip, coverage: Coverage, context: Context) -> None:
    """Keeps the value of the root's first LP, before any cut, as the metric `lp_bound`."""

    def record(scip: Any, event: Any) -> None:
        if scip.getDepth() == 0 and scip.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL:
            context.metrics.setdefault("lp_bound", float(coverage.cost @ mip.values()))

    mip.scip.attachEventHandlerCallback(record, [SCIP_EVENTTYPE.FIRSTLPSOLVED], "relaxation")


class _Separator(Sepa):
    """Offers its deepest cut, and adds at most as many as the model has rows.

    The paper names no limit, but its counts stop at three times that number. Without one, the
    Gomory separator would hardly ever let the others have a turn.
    """

    def __init__(self, kind: str, mip: Mip) -> None:
        self.kind = kind
        self.added = 0
        self._mip = mip
        self._quota = mip.scip.getNConss()

    def include(self, priority: int) -> None:
        scip, name = self._mip.scip, f"grid_{self.kind}"
        scip.includeSepa(self, name, f"{self.kind} cuts", priority, freq=1, maxbounddist=1.0)
        scip.setParam(f"separating/{name}/expbackoff", 1)  # at every depth

    def cuts(self, point: Floats) -> Iterator[Cut | None]:
        raise NotImplementedError

    def sepaexeclp(self) -> dict[str, Any]:
        if self.added >= self._quota:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        point = self._mip.values()
        cut = max(filter(None, self.cuts(point)), key=lambda cut: cut.depth(point), default=None)
        if cut is None or cut.depth(point) < _LEAST_DEPTH:
            return {"result": SCIP_RESULT.DIDNOTFIND}
        # A new round skips the separators that come after this one.
        return {"result": SCIP_RESULT.CUTOFF if self._add(cut) else SCIP_RESULT.NEWROUND}

    def _add(self, cut: Cut) -> bool:
        """True if the cut leaves the node without a solution."""
        scip = self.model
        self.added += 1
        row = scip.createEmptyRowSepa(
            self, f"{self.kind}{self.added}", lhs=cut.lower, rhs=None, local=False
        )
        scip.cacheRowExtensions(row)
        for option in np.flatnonzero(cut.coefficients).tolist():
            scip.addVarToRow(row, self._mip.variables[option], cut.coefficients[option])
        scip.flushRowExtensions(row)
        scip.addPoolCut(row)
        infeasible: bool = scip.addCut(row, forcecut=True)
        scip.releaseRow(row)
        return infeasible


class _GomorySeparator(_Separator):
    """Tries the tableau rows of the most fractional options."""

    def __init__(self, kind: str, mip: Mip) -> None:
        super().__init__(kind, mip)
        self._known: dict[str, tuple[Indices, Floats, float, float]] = {}

    def cuts(self, point: Floats) -> Iterator[Cut | None]:
        scip = self.model
        if not scip.isLPSolBasic():
            return
        rows, columns = scip.getLPRowsData(), scip.getLPColsData()
        distance = {
            position: abs(columns[index].getPrimsol() - 0.5)
            for position, index in enumerate(scip.getLPBasisInd())
            if index >= 0
        }
        for position in sorted(distance, key=distance.__getitem__)[:_CANDIDATES]:
            weights = np.array(scip.getLPBInvRow(position))
            used = [
                index
                for index in np.flatnonzero(np.abs(weights) > 1e-9).tolist()
                if not rows[index].isLocal()
            ]
            matrix = np.zeros((len(used), len(point)))
            lower, weights = np.zeros(len(used)), weights[used]
            for line, index in enumerate(used):
                options, values, lower[line], sign = self._read(rows[index])
                matrix[line, options] = values
                weights[line] *= sign
            yield gomory_cut(matrix, lower, weights, point)

    def _read(self, row: Any) -> tuple[Indices, Floats, float, float]:
        """The row as options, values and lower side, after multiplying by the last, ±1."""
        if row.name not in self._known:
            sign = -1.0 if self.model.isInfinity(-row.getLhs()) else 1.0
            side = (row.getLhs() if sign > 0 else row.getRhs()) - row.getConstant()
            options = np.array([_option_of(column.getVar()) for column in row.getCols()], np.int64)
            self._known[row.name] = options, sign * np.array(row.getVals()), sign * side, sign
        return self._known[row.name]


class _CoverSeparator(_Separator):
    """Tries the demands with the least to spare, among those that fractional options serve."""

    def __init__(self, kind: str, mip: Mip, coverage: Coverage, groups: Indices) -> None:
        super().__init__(kind, mip)
        self._rows, self._need, self._groups = coverage.ratios.tocsr(), coverage.need, groups

    def cuts(self, point: Floats) -> Iterator[Cut | None]:
        rows, need = self._rows, self._need
        whole = rows @ (point > 1 - 1e-6)
        cells = np.flatnonzero(whole < need)
        spare = (rows @ point)[cells] / need[cells]
        for cell in cells[np.argsort(spare.round(6), kind="stable")[: 3 * _CANDIDATES]].tolist():
            span = slice(rows.indptr[cell], rows.indptr[cell + 1])
            options = rows.indices[span]
            cut = cover_cut(rows.data[span], need[cell], self._groups[options], point[options])
            if cut:
                coefficients = np.zeros(len(point))
                coefficients[options] = cut.coefficients
                yield Cut(coefficients, cut.lower)


class _MostFractional(Branchrule):
    """Branches on the value nearest to one half, and among equals on the dearer sensor."""

    def include(self, scip: Any) -> None:
        scip.includeBranchrule(self, "most_fractional", self.__doc__, _FIRST, -1, 1.0)

    def branchexeclp(self, allow_constraints: bool) -> dict[str, Any]:
        variables, values, *_ = self.model.getLPBranchCands()
        variable, _ = min(
            zip(variables, values, strict=True),
            key=lambda pair: (round(abs(pair[1] - 0.5), 9), -pair[0].getObj()),
        )
        self.model.branchVar(variable)
        return {"result": SCIP_RESULT.BRANCHED}

    def branchexecps(self, allow_constraints: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN}


class _DepthFirst(Nodesel):
    """Takes the deepest open node, and of two siblings the one that places the sensor."""

    def include(self, scip: Any) -> None:
        scip.includeNodesel(self, "depth_first", self.__doc__, _FIRST, _FIRST)

    def nodeselect(self) -> dict[str, Any]:
        return {"selnode": self.model.getBestNode()}

    def nodecomp(self, first: Any, second: Any) -> int:
        # SCIP numbers the upward child after the downward one.
        return second.getDepth() - first.getDepth() or second.getNumber() - first.getNumber()


class IsomorphismPruning(Prop):
    """Cuts off a node that is a rotation or reflection of an earlier node, or of a part of one.

    Wherever the path to a node left an option out, an earlier node placed it, on top of the
    sensors placed until then. If the node holds an image of all those, it has nothing new. So of
    each class of placements the first in the tree survives.
    """

    def __init__(self, images: Indices) -> None:
        self.pruned = 0
        self._images: list[list[int]] = images[1:].tolist()

    def include(self, scip: Any) -> None:
        scip.includeProp(
            self,
            "isomorphism",
            "prunes mirror images",
            presolpriority=0,
            presolmaxrounds=0,
            proptiming=SCIP_PROPTIMING.BEFORELP,
            presoltiming=SCIP_PRESOLTIMING.FAST,
            priority=_FIRST,
            freq=1,
            delay=False,
        )

    def propexec(self, timing: int) -> dict[str, Any]:
        node = self.model.getCurrentNode()
        if not self._images or node is None or self.model.inProbing():
            return {"result": SCIP_RESULT.DIDNOTRUN}
        if not self.seen_before(_branchings(node)):
            return {"result": SCIP_RESULT.DIDNOTFIND}
        self.pruned += 1
        return {"result": SCIP_RESULT.CUTOFF}

    def seen_before(self, branchings: list[tuple[int, bool]]) -> bool:
        """`branchings` lists, from the root down, each option and whether it was placed."""
        sensors = {option for option, placed in branchings if placed}
        for image in self._images:
            for option, placed in branchings:
                if (image[option] in sensors) != placed:
                    if not placed:
                        return True
                    break
        return False


def _branchings(node: Any) -> list[tuple[int, bool]]:
    path = []
    while node.getDepth():
        (variable,), (bound,), _ = node.getParentBranchings()
        path.append((_option_of(variable), bound > 0.5))
        node = node.getParent()
    return path[::-1]


def _option_of(variable: Any) -> int:
    """`Mip` names variable j "xj", and SCIP keeps that ending."""
    return int(variable.name.rpartition("x")[2])
