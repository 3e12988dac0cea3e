"""The most targets seen, which is the engine's own question."""

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.most import cover_most
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.surface.instance import Instance, at_sites


def see_most(instance: Instance, tuning: Tuning, context: Context) -> None:
    cover = Cover.of(Matrix.of_masks(instance.visible), positions=instance.layout.sites.in_space())
    targets = cover.matrix.n_rows
    standing = Standing(
        context,
        lambda sites, unseen: context.found(targets - unseen, at_sites(sites)),
        lambda unseen: context.proved(targets - unseen),
    )
    cover_most(cover, instance.budget, standing, tuning)
