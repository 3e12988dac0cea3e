"""The fastest exact method for each objective."""

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.max_cover import solve_max_cover
from coverlab.coverage.engine.params import Tuning, tuning_of
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.objectives import at_sites
from coverlab.coverage.families.surface.tuned.doses import dose_most
from coverlab.coverage.families.surface.tuned.radius import smallest_radius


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
    incumbent = Incumbent(
        context,
        lambda sites, unseen: context.found(targets - unseen, at_sites(sites)),
        lambda unseen: context.proved(targets - unseen),
    )
    solve_max_cover(cover, instance.budget, incumbent, tuning)
