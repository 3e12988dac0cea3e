"""The fastest exact method for each objective."""

from coverlab.context import Context, Outcome
from coverlab.problems.base import Params
from coverlab.problems.surface.instance import Instance
from coverlab.problems.surface.tuned.dose_tree import dose_most
from coverlab.problems.surface.tuned.most_seen import see_most
from coverlab.problems.surface.tuned.radius_search import smallest_radius
from coverlab.problems.tuned_params import tuning_of


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if instance.objective == "quality":
        return smallest_radius(instance, tuning_of(params), context)
    search = dose_most if instance.objective == "cumulative" else see_most
    search(instance, tuning_of(params), context)
    return context.outcome()
