"""A SCIP model that obeys a run's limits and reports its progress."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from pyscipopt import (
    SCIP_EVENTTYPE,
    SCIP_HEURTIMING,
    SCIP_LPSOLSTAT,
    SCIP_RESULT,
    Eventhdlr,
    Expr,
    ExprCons,
    Heur,
    Model,
)
from pyscipopt.scip import Term

from coverlab.core.clock import CLOCK, Timer
from coverlab.core.context import Context, SolverValue, Stop, Stopped
from coverlab.mip.lazy import SAFE_SETTINGS, RowKey, Separate, include_lazy_rows
from coverlab.mip.program import MipResult, OnBound, OnSolution, Program, Rows, Values
from coverlab.mip.scale import in_simple_ratios

Propose = Callable[[Values], Values | None]

_STOPS: dict[str, Stop] = {
    "timelimit": "time_limit",
    "memlimit": "memory_limit",
    "infeasible": "infeasible",
}
_BUILD_STEPS_PER_CLOCK_CHECK = 512


class Mip:
    """A `Program` in SCIP. Use it in a `with` block, which frees the solver's memory.

    `scip` and `variables` are PySCIPOpt's own objects, for nonlinear constraints, further
    plug-ins and settings. The user's `solver.params` override settings made there.
    """

    def __init__(self, context: Context, program: Program) -> None:
        self.context = context
        self.scip = Model()
        self.scip.setParam("randomization/randomseedshift", context.seed)
        with suppress(KeyError):  # a SCIP that was built without Ipopt
            self.scip.setParam("nlpi/ipopt/optfile", str(Path(__file__).with_name("ipopt.opt")))
        self.variables: list[Any] = []
        self._terms: list[Any] = []
        self._required: dict[str, SolverValue] = {}
        self._trace = _Trace(self.values, context.time_left)
        self.scip.includeEventhdlr(self._trace, "coverlab_trace", "reports incumbents and bounds")
        self._lazy_constraints: set[RowKey] = set()
        self._load(program)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.scip.free()

    def add_rows(self, rows: Rows, **flags: bool) -> None:
        """Adds linear constraints, with the flags of `Model.addCons`."""
        for index, (columns, coefficients, lower, upper) in enumerate(rows):
            if not flags:  # rows added inside a callback must all go in
                self._check_time(index)
            terms = dict(zip(map(self._terms.__getitem__, columns), coefficients, strict=True))
            self.scip.addCons(ExprCons(Expr(terms), _side(lower), _side(upper)), **flags)

    def add_lazy_rows(self, separate: Separate, *, frequency: int = 1) -> None:
        """Makes the rows that `separate` returns part of the model.

        `separate(values, integral)` gets a point and returns globally valid rows. When `integral`
        is true and the point is infeasible, one of them must cut it off. It also sees fractional
        points at depths that are multiples of `frequency` (0: the root only, -1: never).
        """
        include_lazy_rows(self, separate, frequency, self._lazy_constraints)
        self.require(SAFE_SETTINGS)

    def add_heuristic(
        self, propose: Propose, *, frequency: int = 1, in_cut_loop: bool = False
    ) -> None:
        """Calls `propose(lp_values)` for a full solution, or None, after a node's LP."""
        timing = SCIP_HEURTIMING.AFTERLPNODE | (SCIP_HEURTIMING.DURINGLPLOOP if in_cut_loop else 0)
        self.scip.includeHeur(
            _Heuristic(self, propose),
            "coverlab_heuristic",
            "the method's own search",
            "Y",
            priority=100_000,
            freq=frequency,
            timingmask=timing,
        )

    def require(self, settings: Mapping[str, SolverValue]) -> None:
        """Fixes settings that correctness depends on, so that `solver.params` cannot undo them."""
        self._required.update(settings)

    def start_from(self, values: Values) -> None:
        """Offers a solution before the solve. SCIP drops it if it is infeasible."""
        self.scip.addSol(self.solution(values))

    def solution(self, values: Values, heuristic: Any = None) -> Any:
        """A SCIP solution in the original variables, which presolve cannot have changed."""
        solution = self.scip.createOrigSol(heuristic)
        for column in np.flatnonzero(values).tolist():
            self.scip.setSolVal(solution, self.variables[column], values[column])
        return solution

    def values(self, solution: Any = None) -> Values:
        """The variables' values in a SCIP solution, or in the current LP or pseudo solution."""
        if solution is None:
            return np.array([self.scip.getSolVal(None, variable) for variable in self.variables])
        return np.array([solution[variable] for variable in self.variables])

    def solve(
        self,
        on_solution: OnSolution | None = None,
        on_bound: OnBound | None = None,
        *,
        gap: float | None = None,
        time_limit: float = math.inf,
    ) -> MipResult:
        """Solves within the run's remaining time, and within its gap unless `gap` is given.

        The callbacks get every better solution and bound, the final ones included. Pass
        `context.proved` as `on_bound` when the model is a relaxation of the whole instance.
        With an objective limit set, "infeasible" means that nothing beats it: it is the bound.
        """
        self.context.check_time()
        self._apply_limits(self.context.gap_limit if gap is None else gap, time_limit)
        self._trace.on_solution, self._trace.on_bound = on_solution, on_bound
        try:
            with _callback_errors(), CLOCK.in_step_with(_TimeLimit(self.scip)):
                self.scip.optimizeNogil()
        finally:
            # Freeing an unfinished tree fires events in which the bound rises to the incumbent.
            self._trace.on_solution = self._trace.on_bound = None
        result = self._result()
        result.tell(on_solution, on_bound)
        return result

    def reopen(self) -> None:
        """Lets a solved model take more rows and be solved again."""
        self.scip.freeTransform()
        self._lazy_constraints.clear()

    def _load(self, program: Program) -> None:
        columns = zip(program.cost, program.lower, program.upper, program.integer, strict=True)
        for index, (cost, lower, upper, integer) in enumerate(columns):
            self._check_time(index)
            kind = "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
            variable = self.scip.addVar(f"x{index}", kind, _side(lower), _side(upper), cost)
            self.variables.append(variable)
            self._terms.append(Term(variable))
        if not in_simple_ratios(program.cost):
            self.scip.setParam("misc/scaleobj", False)
        if program.sense == "max":
            self.scip.setMaximize()
        self.scip.addObjoffset(program.offset)
        for rows in program.rows:
            self.add_rows(rows)

    def _check_time(self, step: int) -> None:
        if step % _BUILD_STEPS_PER_CLOCK_CHECK == 0:
            self.context.check_time()

    def _apply_limits(self, gap: float, time_limit: float) -> None:
        # SCIP divides by the smaller of the two bounds; coverlab's gap divides by the larger.
        self.scip.setParam("limits/gap", gap / (1 - gap))
        if self.context.memory_limit is not None:
            self.scip.setParam("limits/memory", self.context.memory_limit / 2**20)
        self.scip.setParam("limits/time", self.scip.infinity())
        self.scip.setParams({**self.context.solver_params, **self._required})
        seconds = min(self.context.time_left(), time_limit, self.scip.getParam("limits/time"))
        self.scip.setParam("limits/time", seconds)

    def _result(self) -> MipResult:
        status = self.scip.getStatus()
        if status == "userinterrupt":  # SCIP swallows Ctrl-C, and an outer loop would carry on
            raise KeyboardInterrupt
        if status in ("unbounded", "inforunbd"):
            raise RuntimeError(
                f"SCIP ended with the status {status!r}. Give every variable finite bounds."
            )
        solving = self.scip.getStageName() in ("SOLVING", "SOLVED")
        cuts = self.scip.getNCutsApplied() if solving else 0
        self.context.count(
            nodes=self.scip.getNTotalNodes(), cuts=cuts + len(self._lazy_constraints)
        )
        values = self.values(self.scip.getBestSol()) if self.scip.getNSols() else None
        bound = self.scip.getObjlimit() if status == "infeasible" else self.scip.getDualbound()
        known = not self.scip.isInfinity(abs(bound))
        return MipResult(_STOPS.get(status, "finished"), values, bound if known else None)


def solve_with_scip(
    context: Context,
    program: Program,
    on_solution: OnSolution | None = None,
    on_bound: OnBound | None = None,
) -> MipResult:
    """Solves at SCIP's default settings."""
    with Mip(context, program) as mip:
        return mip.solve(on_solution, on_bound)


class _Trace(Eventhdlr):
    """Calls `on_solution` for each new incumbent and `on_bound` for each better dual bound."""

    def __init__(self, read: Callable[[Any], Values], time_left: Callable[[], float]) -> None:
        self._read, self._time_left = read, time_left
        self.on_solution: OnSolution | None = None
        self.on_bound: OnBound | None = None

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


class _Heuristic(Heur):
    """A Python function as a primal heuristic."""

    def __init__(self, mip: Mip, propose: Propose) -> None:
        self._mip = mip
        self._propose = propose

    def heurexec(self, timing: int, node_infeasible: bool) -> dict[str, Any]:
        if node_infeasible or self.model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        values = self._propose(self._mip.values())
        stored = values is not None and self.model.trySol(
            self._mip.solution(values, self), printreason=False
        )
        return {"result": SCIP_RESULT.FOUNDSOL if stored else SCIP_RESULT.DIDNOTFIND}


class _TimeLimit(Timer):
    """SCIP's own clock runs on while a callback compiles a kernel, so it gets that time back."""

    def __init__(self, scip: Any) -> None:
        self._scip = scip

    def started(self, skipped_seconds: float) -> None:
        if limit := self._scip.getParam("limits/time"):  # 0 means that the time is up
            self._scip.setParam("limits/time", min(limit + skipped_seconds, self._scip.infinity()))


def _side(value: float) -> float | None:
    return value if math.isfinite(value) else None


@contextmanager
def _callback_errors() -> Iterator[None]:
    """Raises a callback's own exception, which PySCIPOpt hands to `sys.unraisablehook`."""
    errors: list[BaseException] = []
    previous = sys.unraisablehook

    def keep(event: Any) -> None:
        if isinstance(event.object, str) and event.object.startswith("pyscipopt"):
            errors.append(event.exc_value)
        else:
            previous(event)

    sys.unraisablehook = keep
    try:
        yield
    except Exception as error:
        # PySCIPOpt raises a bare Exception, so only its text tells SCIP's return code.
        if not errors and "error in LP solver" in str(error):
            raise Stopped(
                "SCIP stopped with numerical trouble, because the model's numbers are too far "
                "apart in size."
            ) from None
        if not errors:
            raise
    finally:
        sys.unraisablehook = previous
    if errors:
        raise errors[0]
