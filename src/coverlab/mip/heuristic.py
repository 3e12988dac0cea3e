"""A Python function as a SCIP primal heuristic."""

from collections.abc import Callable
from typing import Any, Protocol

from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, Heur

from coverlab.mip.program import Values

Propose = Callable[[Values], Values | None]


class Host(Protocol):
    """The part of `Mip` that the heuristic uses."""

    scip: Any

    def values(self, solution: Any = None) -> Values: ...
    def solution(self, values: Values, heuristic: Any = None) -> Any: ...


def include_heuristic(host: Host, propose: Propose, frequency: int, in_cut_loop: bool) -> None:
    timing = SCIP_HEURTIMING.AFTERLPNODE | (SCIP_HEURTIMING.DURINGLPLOOP if in_cut_loop else 0)
    host.scip.includeHeur(
        _Proposer(host, propose),
        "coverlab_heuristic",
        "the method's own search",
        "Y",
        priority=100_000,
        freq=frequency,
        timingmask=timing,
    )


class _Proposer(Heur):
    def __init__(self, host: Host, propose: Propose) -> None:
        self._host = host
        self._propose = propose

    def heurexec(self, timing: int, node_infeasible: bool) -> dict[str, Any]:
        if node_infeasible or self.model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        values = self._propose(self._host.values())
        stored = values is not None and self.model.trySol(
            self._host.solution(values, self), printreason=False
        )
        return {"result": SCIP_RESULT.FOUNDSOL if stored else SCIP_RESULT.DIDNOTFIND}
