"""Passes SCIP's improvements on as they happen."""

from collections.abc import Callable
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, Eventhdlr

from coverlab.mip.program import OnBound, OnSolution, Values


class Watcher(Eventhdlr):
    """Calls `on_solution` for each new incumbent and `on_bound` for each better dual bound."""

    def __init__(self, read: Callable[[Any], Values], time_left: Callable[[], float]) -> None:
        self._read, self._time_left = read, time_left
        self.on_solution: OnSolution | None = None
        self.on_bound: OnBound | None = None

    def include(self, scip: Any) -> None:
        scip.includeEventhdlr(self, "coverlab_trace", "reports incumbents and bounds")

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        self.model.catchEvent(SCIP_EVENTTYPE.DUALBOUNDIMPROVED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            # getPrimalbound() still describes the previous incumbent here.
            if self.on_solution:
                self.on_solution(self._read(self.model.getBestSol()))
        elif self.on_bound:
            bound, best = self.model.getDualbound(), self.model.getPrimalbound()
            short = bound < best if self.model.getObjectiveSense() == "minimize" else bound > best
            # An empty tree looks like a proof, and after a restart the bound can even pass the
            # incumbent. Whether that is a proof, only the final status tells.
            if short and not self.model.isInfinity(abs(bound)):
                self.on_bound(bound)
        if (self.on_solution or self.on_bound) and not self._time_left():
            self.model.setParam("limits/time", 0)  # a callback may have cut the time short
