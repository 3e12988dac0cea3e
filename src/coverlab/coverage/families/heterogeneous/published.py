"""The greedy method of Razali et al., reconstructed from section 7.3 of the family's paper.

A target with requirement k asks for the quality k / n_max. A camera at distance d gives it
1 − (d / range)², and qualities add up. A pan's *covering power* is the quality it gives towards
what its targets still lack. The pan of greatest power is activated, until none has any. That is
the method's first cover set, with one sensing range and the criteria weights (1, 0, 0).
"""

import heapq

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.coverage.families.heterogeneous.loss import report
from coverlab.coverage.families.heterogeneous.params import RazaliParams

# Qualities are counted in whole units of 1e-9 / n_max, so that equal powers tie exactly.
_UNITS = 10**9


def solve(instance: Instance, params: RazaliParams, context: Context) -> Outcome:
    starts, targets = instance.sees.indptr, instance.sees.indices
    lacking = instance.requirement * _UNITS
    quality = np.maximum(0, 1 - (instance.distance / instance.max_range) ** 2) * params.n_max
    given = np.rint(np.minimum(quality, instance.requirement[targets]) * _UNITS).astype(np.int64)

    # Powers only fall, so a pan that still has the power it was queued with is the best.
    queue = [
        (-power, pan) for pan, power in enumerate(np.add.reduceat(given, starts[:-1]).tolist())
    ]
    heapq.heapify(queue)
    camera = instance.camera.tolist()
    active: dict[int, int] = {}
    while queue and context.time_left() > 0:
        queued, pan = heapq.heappop(queue)
        if camera[pan] in active:
            continue
        span = slice(starts[pan], starts[pan + 1])
        useful = np.minimum(given[span], lacking[targets[span]])
        power = int(useful.sum())
        if power and power == -queued:
            active[camera[pan]] = pan
            lacking[targets[span]] -= useful
        elif power:
            heapq.heappush(queue, (-power, pan))

    report(instance, np.array(list(active.values()), dtype=np.int64), context)
    context.count(iterations=len(active))
    return context.outcome("time_limit" if queue else "finished")
