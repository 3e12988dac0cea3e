"""The same `Program` handed to HiGHS, as a baseline from a second solver."""

import math
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from coverlab.core.clock import CLOCK, Timer
from coverlab.core.context import Context, Sense, Stop
from coverlab.mip.program import MipResult, OnBound, OnSolution, Program, Rows

_STATUS = highspy.HighsModelStatus
_STOPS: dict[Any, Stop] = {
    _STATUS.kOptimal: "finished",
    _STATUS.kTimeLimit: "time_limit",
    _STATUS.kMemoryLimit: "memory_limit",
    _STATUS.kInfeasible: "infeasible",
}
_INFINITE_COST = 1e20


def solve_with_highs(
    context: Context,
    program: Program,
    on_solution: OnSolution | None = None,
    on_bound: OnBound | None = None,
    *,
    gap: float | None = None,
) -> MipResult:
    """Solves on one thread within the run's time, and reports as `Mip.solve` does."""
    context.check_time()
    highs = load(program)
    gap = context.gap_limit if gap is None else gap
    options = {"mip_rel_gap": gap, "random_seed": context.seed, "time_limit": context.time_left()}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    trace = _Trace(highs, program.sense, on_solution, on_bound)
    with CLOCK.in_step_with(_TimeLimit(highs, options["time_limit"])):
        run(highs)
    if trace.error:
        raise trace.error
    info = highs.getInfo()
    context.count(nodes=max(info.mip_node_count, 0))
    stop = _stop(highs, program)
    solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = info.mip_dual_bound
    if not program.integer.any():
        bound = info.objective_function_value if stop == "finished" else math.nan
    result = MipResult(
        stop,
        np.array(highs.getSolution().col_value) if solved else None,
        bound if math.isfinite(bound) and stop != "infeasible" else None,
    )
    result.tell(on_solution, on_bound)
    return result


def load(program: Program, *, quiet: bool = False) -> Any:
    """A single-threaded HiGHS that holds the program. Raises if HiGHS rejects it."""
    highs: Any = highspy.Highs()
    columns = len(program.cost)
    highs.setOptionValue("output_flag", not quiet)
    highs.setOptionValue("threads", 1)
    rows = Rows.stack(program.rows or [Rows(np.zeros((0, columns)))], columns)
    sense = highspy.ObjSense.kMinimize if program.sense == "min" else highspy.ObjSense.kMaximize
    status = highs.passModel(
        *(columns, len(rows), rows.matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(sense)),
        *(program.offset, program.cost, program.lower, program.upper, rows.lower, rows.upper),
        *(rows.matrix.indptr, rows.matrix.indices, rows.matrix.data, program.integer),
    )
    # HiGHS would take such a cost for infinite, and fix its variable.
    if status == highspy.HighsStatus.kError or not (np.abs(program.cost) < _INFINITE_COST).all():
        raise RuntimeError("HiGHS rejected the model: a number in it is out of range.")
    return highs


def run(highs: Any) -> None:
    """A process has one pool of HiGHS threads, and a plug-in may want it in another size."""
    highs.resetGlobalScheduler(True)
    highs.run()
    highs.resetGlobalScheduler(True)


def _stop(highs: Any, program: Program) -> Stop:
    status = highs.getModelStatus()
    bounded = np.isfinite(program.lower).all() and np.isfinite(program.upper).all()
    if status == _STATUS.kUnboundedOrInfeasible and bounded:
        return "infeasible"
    if status not in _STOPS:
        raise RuntimeError(f"HiGHS ended with the status {highs.modelStatusToString(status)!r}.")
    return _STOPS[status]


class _TimeLimit(Timer):
    """HiGHS's own clock runs on while a callback compiles a kernel, so it gets that time back."""

    def __init__(self, highs: Any, seconds: float) -> None:
        self._highs, self._seconds = highs, seconds

    def started(self, skipped_seconds: float) -> None:
        self._seconds += skipped_seconds
        self._highs.setOptionValue("time_limit", self._seconds)


class _Trace:
    """Passes improvements on as they happen, and keeps an exception out of HiGHS's own code."""

    def __init__(
        self, highs: Any, sense: Sense, on_solution: OnSolution | None, on_bound: OnBound | None
    ) -> None:
        self.error: BaseException | None = None
        self._on_solution, self._on_bound = on_solution, on_bound
        self._sense, self._bound = sense, math.nan
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.cbMipInterrupt.subscribe(self._polled)

    def _improved(self, event: Any) -> None:
        self._call(self._on_solution, np.array(event.data_out.mip_solution))

    def _polled(self, event: Any) -> None:
        bound, best = event.data_out.mip_dual_bound, event.data_out.mip_primal_bound
        short = bound < best if self._sense == "min" else bound > best
        # An empty tree looks like a proof. Whether it is one, only the final status tells.
        if short and math.isfinite(bound) and bound != self._bound:
            self._bound = bound
            self._call(self._on_bound, bound)
        if self.error:
            event.interrupt()

    def _call(self, callback: Callable[[Any], object] | None, value: object) -> None:
        try:
            if callback and not self.error:
                callback(value)
        except BaseException as error:
            self.error = error
