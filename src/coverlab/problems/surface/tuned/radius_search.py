"""The smallest radius, by heuristics from above and proofs from below.

A bisection with swap search comes close to the optimum R. The exact search then asks only whether
a radius somewhat below R will do, and at last whether any below R will. The earlier questions are
cheap and give the bound. Where every reachable target counts, `row_generation` answers them.
"""

from coverlab.context import Context, Outcome
from coverlab.covering.cover import Cover
from coverlab.covering.cover_swaps import fill_greedily, swap
from coverlab.problems.surface.baselines.no_answer import share_out_of_reach
from coverlab.problems.surface.baselines.radius import ANY_RADIUS, Radius
from coverlab.problems.surface.instance import Instance
from coverlab.problems.surface.tuned.most_seen import cover_enough
from coverlab.problems.surface.tuned.row_generation import RowGeneration

_GAPS = (0.04, 0.0)
_BISECTION_PRECISION = 1e-3


def smallest_radius(instance: Instance, context: Context) -> Outcome:
    radius = Radius(instance, context)
    context.proved(radius.lower)
    whole = instance.required == instance.reachable.sum()
    search = RowGeneration(radius) if whole else _Share(radius)
    sight = Cover.of(instance.visible, instance.visible.shape)
    start = swap(sight, fill_greedily(sight, instance.budget, context), context)
    if radius.offer(start) > ANY_RADIUS and not search.settle(ANY_RADIUS):
        return share_out_of_reach(instance, sight.value(start))
    search.descend()
    for gap in _GAPS:
        while not context.closed():
            trial = min(radius.upper * (1 - max(gap, context.gap_limit)), radius.just_below())
            if trial < radius.lower:
                break
            if search.settle(trial):
                search.descend()
            else:
                radius.rule_out(trial)
    return context.outcome()


class _Share:
    """The search when some targets may be left out: a maximal covering problem at each radius."""

    def __init__(self, radius: Radius) -> None:
        self._radius, self._instance, self._context = radius, radius.instance, radius.context

    def descend(self) -> None:
        """Lowers the incumbent's radius as far as swap search can."""
        radius, context = self._radius, self._context
        failed = radius.lower
        while radius.upper - failed > _BISECTION_PRECISION * radius.upper:
            trial = (failed + radius.upper) / 2
            cover = Cover.within(self._radius.distances, trial)
            for start in (radius.sites, []):
                sites = swap(
                    cover, fill_greedily(cover, self._instance.budget, context, start), context
                )
                if radius.offer(sites) <= trial:
                    break
            else:
                failed = trial
            context.check_time()

    def settle(self, trial: float) -> bool:
        """Whether some placement has a radius of `trial` or less. It becomes the incumbent."""
        instance = self._instance
        positions = instance.layout.sites.in_space()
        sites = cover_enough(
            Cover.within(self._radius.distances, trial),
            positions,
            instance.budget,
            instance.required,
            self._context,
        )
        return sites is not None and self._radius.offer(sites) <= trial
