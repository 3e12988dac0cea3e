"""The most targets seen, which is the engine's own question."""

from coverlab.context import Context
from coverlab.covering.cover import Cover
from coverlab.covering.matrix import Matrix
from coverlab.covering.most import cover_most
from coverlab.covering.standing import Standing
from coverlab.covering.tuning import Tuning
from coverlab.problems.surface.instance import Instance, at_sites


def see_most(instance: Instance, tuning: Tuning, context: Context) -> None:
    cover = Cover.of(Matrix.of_masks(instance.visible), positions=instance.layout.sites.in_space())
    targets = cover.matrix.n_rows
    standing = Standing(
        context,
        lambda sites, unseen: context.found(targets - unseen, at_sites(sites)),
        lambda unseen: context.proved(targets - unseen),
    )
    cover_most(cover, instance.budget, standing, tuning)
