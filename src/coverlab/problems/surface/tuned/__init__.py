"""The fastest exact method for each objective."""

from coverlab.context import Context, Outcome
from coverlab.covering.cover import Cover
from coverlab.problems.base import Params
from coverlab.problems.surface.instance import Instance
from coverlab.problems.surface.tuned.dose_tree import dose_most
from coverlab.problems.surface.tuned.most_seen import cover_most
from coverlab.problems.surface.tuned.radius_search import smallest_radius


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if instance.objective == "quality":
        return smallest_radius(instance, context)
    if instance.objective == "cumulative":
        dose_most(instance, context)
    else:
        cover = Cover.of(instance.visible, instance.visible.shape)
        cover_most(cover, instance.layout.sites.in_space(), instance.budget, context)
    return context.outcome()
