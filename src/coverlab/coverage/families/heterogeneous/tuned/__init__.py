"""The fastest exact method.

1. Dominated pans drop out and sure ones are fixed (`dominance`). SOGA gives a first placement.
2. The rest splits into independent parts, each with a linear model (`steps`).
3. A quick search of each part, on little more than its LP and zero-half cuts, closes most of them.
   Those still open get all of SCIP, starting from what that search found.

Shortfall comes before cameras, so in a part of c cameras a unit of it weighs c + 1 and a camera 1.
The objective is then whole, and no ρ is too small for the solver to see.

Variances tie the parts of `balanced` together. For any μ, a group's variance is
Σ (ψ − μ)²/m − (ν − μ)², with ν its true mean. Quick searches without the last term give a
placement so good that one model of all parts, with that one concave term per group, soon closes.
"""

import math
from collections.abc import Callable

import numpy as np

from coverlab.core.context import Context, Outcome, Stop
from coverlab.core.problem import Params
from coverlab.coverage.families.heterogeneous.baselines.greedy import soga
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance
from coverlab.coverage.families.heterogeneous.loss import (
    group_means,
    loss,
    report,
    report_bound,
    round_up,
    shortfall,
)
from coverlab.coverage.families.heterogeneous.tuned import scip_settings
from coverlab.coverage.families.heterogeneous.tuned.dominance import Kernel, reduce
from coverlab.coverage.families.heterogeneous.tuned.parts import split
from coverlab.coverage.families.heterogeneous.tuned.steps import Steps
from coverlab.coverage.families.heterogeneous.tuned.variance import subtract_shifts
from coverlab.mip import Mip

# Lifts the differences between variances well above SCIP's tolerances.
_BALANCED_SCALE = 1e4


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    report(instance, np.zeros(0, dtype=np.int64), context)
    search = _Search(instance, reduce(instance, context), context)
    if instance.objective == "balanced":
        search.solve_balanced()
    else:
        search.solve_separable()
    return context.outcome(search.stop)


class _Search:
    """`active` marks the pans of the current placement, which each part improves for itself."""

    def __init__(self, instance: Instance, kernel: Kernel, context: Context) -> None:
        self.instance, self.kernel, self.context = instance, kernel, context
        self.stop: Stop = "finished"
        self.active = np.zeros(len(instance.options), dtype=bool)
        self.active[soga(instance, np.union1d(kernel.fixed, kernel.free), context)[0]] = True
        self.active[kernel.fixed] = True
        report(instance, np.flatnonzero(self.active), context)
        self.fixed_loss = loss(instance, kernel.fixed)
        self.parts = [Steps(instance, kernel, members) for members in split(instance, kernel)]
        # For each part, the least that its pans can change the loss by.
        self.least = {part: float(-part.most_gain()) for part in self.parts}

    def solve_separable(self) -> None:
        self._report_least()
        unsettled = [
            part for part in self.parts if not self._search_part(part, scip_settings.quick)
        ]
        for part in unsettled:
            self._search_part(part, scip_settings.thorough)

    def solve_balanced(self) -> None:
        instance, kernel, scale = self.instance, self.kernel, _BALANCED_SCALE
        if not self.parts:
            self._report_least()
            return
        best = shortfall(instance.objective, instance.requirement, kernel.seen + kernel.open)
        report_bound(instance, best.sum() + instance.penalty * len(kernel.fixed), self.context)
        mean = group_means(instance, np.flatnonzero(self.active))
        for part in self.parts:
            with Mip(self.context, part.program(scale, scale * instance.penalty, mean)) as mip:
                self._search(mip, part, scip_settings.quick)

        def proved(bound: float) -> None:
            report_bound(instance, self.fixed_loss + bound / scale, self.context)

        whole = Steps(instance, kernel, np.arange(len(kernel.free)))
        mean = group_means(instance, kernel.fixed)
        with Mip(self.context, whole.program(scale, scale * instance.penalty, mean)) as mip:
            start = whole.values(self.active[whole.pans])
            subtract_shifts(mip, whole, scale, start)
            self._search(mip, whole, scip_settings.coupled, proved)

    def _search_part(self, part: Steps, configure: scip_settings.Configure) -> bool:
        if self.context.closed():
            return True
        penalty, most = self.instance.penalty, part.most_gain()
        cameras = len(np.unique(self.instance.camera[part.pans])) if penalty else 0
        scale = cameras + 1

        def proved(bound: float) -> None:
            short, active = round_up(most + bound / scale, 1 / scale, cameras)
            self.least[part] = max(self.least[part], short - most + penalty * active)
            self._report_least()

        with Mip(self.context, part.program(scale, 1 if penalty else 0)) as mip:
            return self._search(mip, part, configure, proved)

    def _search(
        self,
        mip: Mip,
        part: Steps,
        configure: scip_settings.Configure,
        proved: Callable[[float], None] | None = None,
    ) -> bool:
        """Improves the part's pans in the placement. True if they are then its best."""
        configure(mip.scip)
        mip.start_from(part.values(self.active[part.pans]))

        def stop_if_closed() -> None:
            # The run's gap is of all parts together, so SCIP cannot watch it.
            if self.context.gap_limit and self.context.closed():
                mip.scip.setParam("limits/absgap", mip.scip.infinity())

        def on_solution(values: Floats) -> None:
            self.active[part.pans] = values[: len(part.pans)] > 0.5
            report(self.instance, np.flatnonzero(self.active), self.context)
            stop_if_closed()

        def on_bound(bound: float) -> None:
            if proved:
                proved(bound)
            stop_if_closed()

        result = mip.solve(on_solution, on_bound, gap=0.0)
        if result.stop in ("time_limit", "memory_limit"):
            self.stop = result.stop
        return bool(mip.scip.getStatus() == "optimal")

    def _report_least(self) -> None:
        report_bound(self.instance, self.fixed_loss + math.fsum(self.least.values()), self.context)
