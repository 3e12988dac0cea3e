"""The same `Program` handed to HiGHS, as a baseline from a second solver."""

import math
import warnings

from scipy.optimize import Bounds, LinearConstraint, milp

from coverlab.context import Context, Stop
from coverlab.mip.program import MipResult, OnBound, OnSolution, Program, Rows

_STOPS: dict[int, Stop] = {0: "finished", 1: "time_limit", 2: "infeasible"}


def solve_with_highs(
    context: Context,
    program: Program,
    on_solution: OnSolution | None = None,
    on_bound: OnBound | None = None,
    *,
    gap: float | None = None,
) -> MipResult:
    """Solves on one thread within the run's time. SciPy reports only the final state."""
    context.check_time()
    sign = 1.0 if program.sense == "min" else -1.0
    rows = Rows.stack(program.rows, len(program.cost)) if program.rows else None
    if gap is None:
        gap = context.gap_limit
    options = {
        "disp": True,
        # HiGHS never sees the offset, so with one its relative gap would not be the run's.
        "mip_rel_gap": 0.0 if program.offset else gap,
        "time_limit": context.time_left(),
        "threads": 1,
        "random_seed": context.seed,
    }
    with warnings.catch_warnings():
        # SciPy warns about the last two options, and then passes them on.
        warnings.filterwarnings("ignore", message="Unrecognized options")
        result = milp(
            sign * program.cost,
            integrality=program.integer,
            bounds=Bounds(program.lower, program.upper),
            constraints=LinearConstraint(rows.matrix, rows.lower, rows.upper) if rows else None,
            options=options,
        )
    if result.status not in _STOPS:
        raise RuntimeError(f"HiGHS failed: {result.message}")
    context.count(nodes=int(result.mip_node_count or 0))
    dual = result.mip_dual_bound
    if dual is None and result.status == 0:  # presolve alone solved it
        dual = result.fun
    known = dual is not None and math.isfinite(dual) and result.status != 2
    bound = sign * dual + program.offset if known else None
    final = MipResult(_STOPS[result.status], result.x, bound)
    final.tell(on_solution, on_bound)
    return final
