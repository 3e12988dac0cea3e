"""The smallest radius, by heuristics from above and proofs from below.

Local search comes close to the optimum R. The exact search then asks only whether a radius somewhat
below R will do, which is cheap and gives a bound, and at last whether any below R will.
"""

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.most import cover_most
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.surface.baselines.no_answer import share_out_of_reach
from coverlab.coverage.families.surface.baselines.radius import ANY_RADIUS
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.tuned.centres import Centres
from coverlab.coverage.families.surface.tuned.reach import Reach

_BISECTION_PRECISION = 1e-3


def smallest_radius(instance: Instance, tuning: Tuning, context: Context) -> Outcome:
    reach = Reach(instance, context)
    whole = instance.required == len(reach.targets)
    search = Centres(reach, tuning) if whole else _Share(reach, tuning)
    start = _most_of(reach.cover(ANY_RADIUS), reach, reach.best)
    if reach.upper > ANY_RADIUS and not search.settle(ANY_RADIUS):
        return share_out_of_reach(instance, int(np.isfinite(reach.nearest(start)[0]).sum()))
    search.descend()
    for gap in search.gaps:
        while (
            not context.closed()
            and (trial := reach.below(max(gap, context.gap_limit))) >= reach.lower
        ):
            if search.settle(trial):
                search.descend()
            else:
                reach.rule_out(trial)
    return context.outcome()


def _most_of(cover: Cover, reach: Reach, start: Columns) -> Columns:
    """Offers the placement that greedy steps and swaps find for a radius."""
    choice = Choice(cover, reach.budget).take(start).fill(reach.context)
    reach.offer(chosen := choice.swap(reach.context).chosen)
    return chosen


class _Share:
    """The search when some targets may be left out: a maximal covering problem at each radius."""

    gaps = (0.04, 0.0)

    def __init__(self, reach: Reach, tuning: Tuning) -> None:
        self._reach, self._tuning = reach, tuning

    def descend(self) -> None:
        """Lowers the best radius as far as swap search can."""
        reach, failed = self._reach, self._reach.lower
        while reach.upper - failed > _BISECTION_PRECISION * reach.upper:
            reach.context.check_time()
            trial = (failed + reach.upper) / 2
            cover = reach.cover(trial)
            for start in (reach.best, reach.best[:0]):
                if reach.upper > trial:
                    _most_of(cover, reach, start)
            failed = trial if reach.upper > trial else failed

    def settle(self, trial: float) -> bool:
        """Whether some placement has a radius of `trial` or less. It becomes the best."""
        reach = self._reach
        standing = Standing(reach.context, aim=len(reach.targets) - reach.instance.required)
        cover_most(reach.cover(trial), reach.budget, standing, self._tuning)
        return standing.reached() and reach.offer(standing.labels) <= trial
