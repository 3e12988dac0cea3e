"""How a method of this family ends when it has no answer."""

from coverlab.core.context import Outcome
from coverlab.coverage.families.surface.instance import Instance


def share_out_of_reach(instance: Instance, seen: int | None = None) -> Outcome:
    """The proof that the budget cannot see the required targets, at any radius."""
    return Outcome(stop="infeasible", reason=_shortfall(instance, "cannot see", seen))


def share_not_reached(instance: Instance, seen: int) -> Outcome:
    """A heuristic's failure to see them, which proves nothing."""
    return Outcome(reason=_shortfall(instance, "placed by this heuristic do not see", seen))


def _shortfall(instance: Instance, verb: str, seen: int | None) -> str:
    best = "" if seen is None else f"; the best placement found sees {seen:,}"
    return (
        f"With problem.budget={instance.budget}, the sensors {verb} the {instance.required:,} "
        f"targets that problem.coverage_share asks for, out of {instance.reachable.sum():,} "
        f"reachable{best}. Lower the share, raise the budget, or set problem.share_of=best_k."
    )
