"""How a method ends when the share cannot be covered: with the share that can, and the targets."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context, Outcome, OutOfTime, Stopped
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.families.deployment.goal import Goal
from coverlab.coverage.families.deployment.instance import Mask
from coverlab.coverage.families.deployment.wording import named_targets, percent

# The run's answer is known by then, so the best share gets only a short search.
_SECONDS = 10.0
_ONCE = (
    "A site holds at most problem.per_site sensors, and no two of them may have the same type and "
    "direction."
)


def infeasible(goal: Goal, context: Context, solve: Callable[[Goal, Context], object]) -> Outcome:
    """`solve` is the method, which is asked for the most weight when money is no object."""
    instance, cover = goal.instance, goal.cover
    free: Cover = replace(cover, costs=np.ones(len(cover.costs)))
    inner = Context("max", min(context.time_left(), _SECONDS), context.memory_limit)
    unlimited = replace(goal, cover=free, budget=float(len(free.costs)))
    unlimited.prove(inner, 0)
    unlimited.report(inner, goal.start)
    with suppress(OutOfTime, Stopped):
        if len(goal.targets):
            solve(unlimited, inner)

    weights, reachable = instance.weights, instance.params.share_of == "reachable"
    whole = math.fsum(weights[~goal.lost] if reachable else weights)
    found, bound = (inner.objective or 0) / whole, (inner.bound or 0) / whole
    proved = inner.closed(instance.weight_units.tolerance(inner.objective or 0))
    context.metrics["attainable_share"] = found
    best = f"At most {percent(found)} can be covered"
    if not proved:
        best = (
            f"The best placement found covers {percent(found)}, and no placement can cover more "
            f"than {bound:.2%}"
        )
    asked = f"{100 * (instance.params.coverage_share or 0):.10g}%"
    sentences = [
        f"No placement covers {asked} of the {'reachable ' * reachable}weight, at any cost. {best}."
    ]
    fixes = ["lower problem.coverage_share"] * bool(found)
    if not reachable and (lost := goal.lost & (weights > 0)).any():
        sentences.append(f"Not enough sites can see {named_targets(instance, lost)}.")
        sentences += [_ONCE] * bool(instance.requirements[lost].max() > 1)
        fixes += ["set problem.share_of=reachable" if found else "check the ranges and their unit"]
    if (left := _left_out(goal, inner)).any():
        sentences.append(
            f"{'The best' if proved else 'That'} placement has no sensor to spare for "
            f"{named_targets(instance, left)}."
        )
        fixes.append("raise problem.per_site")
    if any(kind.limit is not None for kind in instance.types):
        fixes.append("raise the types' limits")
        fixes += ["require fewer sites"] if instance.required else []
    sentences.append(f"You can {', '.join([*fixes, 'or add sites'] if fixes else ['add sites'])}.")
    return Outcome(stop="infeasible", reason=" ".join(sentences))


def _left_out(goal: Goal, inner: Context) -> Mask:
    """The targets that could be covered, but not together with the others."""
    covered = goal.covered(goal.columns_of(inner.placement or ()))
    return ~covered & ~goal.lost & (goal.instance.weights > 0)
