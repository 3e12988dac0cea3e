"""The fastest exact method for each objective."""

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.tuned.dose_tree import dose_most
from coverlab.coverage.families.surface.tuned.most_seen import see_most
from coverlab.coverage.families.surface.tuned.radius_search import smallest_radius
from coverlab.coverage.tuned_params import tuning_of


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if instance.objective == "quality":
        return smallest_radius(instance, tuning_of(params), context)
    search = dose_most if instance.objective == "cumulative" else see_most
    search(instance, tuning_of(params), context)
    return context.outcome()
