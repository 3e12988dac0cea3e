"""The inequalities as SCIP separators, each of which offers its deepest cut."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT, Sepa

from coverlab.coverage.families.grid.coverage import Coverage, Floats, Indices
from coverlab.coverage.families.grid.published.branch_cut.inequalities import (
    Cut,
    cover_cut,
    gomory_cut,
)
from coverlab.coverage.families.grid.published.branch_cut.search import option_of
from coverlab.mip import Mip

_LEAST_DEPTH = 0.005
_CANDIDATES = 10


class Separator(Sepa):
    """Adds at most as many cuts as the model has rows.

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


class GomorySeparator(Separator):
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
            options = np.array([option_of(column.getVar()) for column in row.getCols()], np.int64)
            self._known[row.name] = options, sign * np.array(row.getVals()), sign * side, sign
        return self._known[row.name]


class CoverSeparator(Separator):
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


def make_separators(mip: Mip, coverage: Coverage) -> list[Separator]:
    """In the order in which they are tried."""
    return [
        GomorySeparator("gomory", mip),
        CoverSeparator("cover", mip, coverage, np.arange(len(coverage.site))),
        CoverSeparator("gub_cover", mip, coverage, coverage.site),
    ]
