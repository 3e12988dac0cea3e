"""Constraints too many to write down, added by a SCIP constraint handler when they are broken."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from pyscipopt import SCIP_RESULT, Conshdlr

from coverlab.core.context import SolverValue
from coverlab.mip.program import Rows, Values

Separate = Callable[[Values, bool], Rows | None]
RowKey = tuple[float, ...]

# Both would reason about the model as if the rows not yet added did not exist.
SAFE_SETTINGS: dict[str, SolverValue] = {
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}

# Below the linear handler, so that only points which obey all written rows arrive here.
_LAST = -5_000_000


class Host(Protocol):
    """The part of `Mip` that the handler uses."""

    scip: Any
    variables: list[Any]

    def values(self, solution: Any = None) -> Values: ...
    def add_rows(self, rows: Rows, **flags: bool) -> None: ...


def include_lazy_rows(host: Host, separate: Separate, frequency: int, added: set[RowKey]) -> None:
    """Includes the handler. `added` collects a key for each row that became a constraint."""
    handler = _LazyRows(host, separate, added)
    name = f"lazy{host.scip.getNConss()}"
    host.scip.includeConshdlr(
        handler,
        name,
        "rows generated on demand",
        sepapriority=1000,
        enfopriority=_LAST,
        chckpriority=_LAST,
        sepafreq=frequency,
        needscons=True,
    )
    # SCIP never calls a handler that has no constraint.
    host.scip.addPyCons(host.scip.createCons(handler, name, propagate=False))


class _LazyRows(Conshdlr):
    def __init__(self, host: Host, separate: Separate, added: set[RowKey]) -> None:
        self._host = host
        self._separate = separate
        self._added = added

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        # Any variable may appear in a later row with either sign. Without locks, presolve would
        # fix it at whichever bound suits the objective.
        locks = positive + negative
        for variable in self._host.variables:
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, kind, locks, locks)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        broken = self._new_violations(solution)
        return {"result": SCIP_RESULT.INFEASIBLE if broken else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._enforce(None)

    def consenforelax(self, solution: Any, *_: Any) -> dict[str, Any]:
        return self._enforce(solution)

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return self._enforce(None)

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        result = SCIP_RESULT.DIDNOTFIND
        for columns, coefficients, lower, upper in self._violations(None, integral=False) or ():
            row = self.model.createEmptyRowUnspec(
                "lazy",
                lhs=lower if math.isfinite(lower) else None,
                rhs=upper if math.isfinite(upper) else None,
                local=False,
            )
            self.model.cacheRowExtensions(row)
            for column, coefficient in zip(columns, coefficients, strict=True):
                self.model.addVarToRow(row, self._host.variables[column], coefficient)
            self.model.flushRowExtensions(row)
            # Forced, because the cut selector would keep only a few of the rows each round.
            infeasible = self.model.addCut(row, forcecut=True)
            self.model.releaseRow(row)
            if infeasible:
                return {"result": SCIP_RESULT.CUTOFF}
            result = SCIP_RESULT.SEPARATED
        return {"result": result}

    def _enforce(self, solution: Any) -> dict[str, Any]:
        rows = self._new_violations(solution)
        if not rows:
            return {"result": SCIP_RESULT.FEASIBLE}
        self._added.update(_keys(rows))
        self._host.add_rows(rows, removable=True)
        return {"result": SCIP_RESULT.CONSADDED}

    def _violations(self, solution: Any, *, integral: bool) -> Rows | None:
        values = self._host.values(solution)
        rows = self._separate(values, integral)
        return rows.violated(values, self.model.feastol()) if rows else None

    def _new_violations(self, solution: Any) -> Rows | None:
        """Leaves out rows that are constraints already, which the linear handler answers for.

        Adding one again would loop whenever the point does not move: at a pseudo solution, or
        when the violation lies at the edge of the tolerance.
        """
        rows = self._violations(solution, integral=True)
        if not rows:
            return None
        new = [index for index, key in enumerate(_keys(rows)) if key not in self._added]
        return Rows(rows.matrix[new], rows.lower[new], rows.upper[new]) if new else None


def _keys(rows: Rows) -> list[RowKey]:
    return [(*columns, *coefficients, lower, upper) for columns, coefficients, lower, upper in rows]
