"""The exact search for sure sensors whose weights lie too far apart for a proof by SCIP."""

import math

from coverlab.context import Context
from coverlab.mip.program import Values
from coverlab.mip.safe_tree import SafeTree
from coverlab.problems.angular.baselines.rows import cost_scale, first_model
from coverlab.problems.angular.coverage import Columns, Coverage
from coverlab.problems.angular.tuned.incumbent import Incumbent
from coverlab.problems.angular.tuned.lagrange import dearest


def is_beyond_scip(coverage: Coverage, context: Context) -> bool:
    """Whether the doubt about SCIP's final bound would leave the gap open."""
    objective = context.objective or 0.0
    allowed = max(coverage.step / 2, 1.5 * coverage.tolerance(context))
    return cost_scale(coverage).doubt(objective) > max(allowed, context.gap_limit * objective)


def search_safely(coverage: Coverage, chosen: Columns, context: Context) -> None:
    instance, best = coverage.instance, Incumbent(coverage, context, chosen)

    def cutoff() -> float:
        objective = context.objective or 0.0
        slack = max(coverage.tolerance(context), context.gap_limit * objective)
        # Clear of the next lower objective, also where floating point has no quarters.
        lower = objective - coverage.step
        whole = max(lower + coverage.step / 4, math.nextafter(lower, math.inf))
        return min(objective - slack, whole)

    def round_off(values: Values) -> None:
        x = values[: len(coverage.options)].copy()
        best.offer(dearest(x, coverage.sites, instance.per_site, instance.budget))
        best.round(x)

    tree = SafeTree(context, first_model(coverage), cutoff)
    tree.run(round_off, lambda bound: coverage.prove(context, bound))
