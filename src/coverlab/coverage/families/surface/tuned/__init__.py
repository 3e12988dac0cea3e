"""The fastest exact method for each objective."""

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.most import cover_most
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.objectives import at_sites
from coverlab.coverage.families.surface.tuned.doses import dose_most
from coverlab.coverage.families.surface.tuned.radius import smallest_radius
from coverlab.coverage.tuned_params import tuning_of


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    if instance.objective == "quality":
        return smallest_radius(instance, tuning_of(params), context)
    search = dose_most if instance.objective == "cumulative" else see_most
    search(instance, tuning_of(params), context)
    return context.outcome()


def see_most(instance: Instance, tuning: Tuning, context: Context) -> None:
    """The most targets seen, which is the engine's own question."""
    cover = Cover.of(Matrix.of_masks(instance.visible), positions=instance.layout.sites.in_space())
    targets = cover.matrix.n_rows
    standing = Standing(
        context,
        lambda sites, unseen: context.found(targets - unseen, at_sites(sites)),
        lambda unseen: context.proved(targets - unseen),
    )
    cover_most(cover, instance.budget, standing, tuning)
