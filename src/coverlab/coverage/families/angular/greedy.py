"""Adds the sensor that lowers the expected miss most, until the budget is spent."""

import heapq

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.angular.coverage import Columns, Coverage, find_coverage
from coverlab.coverage.families.angular.instance import Instance


def solve(instance: Instance, _: Params, context: Context) -> Outcome:
    coverage = find_coverage(instance)
    coverage.report(context, _choose(coverage, context))
    return context.outcome("finished" if context.time_left() else "time_limit")


def _choose(coverage: Coverage, context: Context) -> Columns:
    """Gains only fall, so a column's gain is worked out again only when it heads the queue."""
    instance, detect, sites = coverage.instance, coverage.detect.tocsc(), coverage.sites
    at_risk = instance.weights.copy()
    queue = [(-gain, column) for column, gain in enumerate((at_risk @ detect).tolist()) if gain > 0]
    heapq.heapify(queue)
    load = np.zeros(len(instance.sites), dtype=int)
    chosen: list[int] = []
    while queue and len(chosen) < instance.budget and context.time_left():
        column = heapq.heappop(queue)[1]
        if load[sites[column]] == instance.per_site:
            continue
        span = slice(detect.indptr[column], detect.indptr[column + 1])
        targets, chance = detect.indices[span], detect.data[span]
        entry = (-float(at_risk[targets] @ chance), column)
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
        else:
            chosen.append(column)
            load[sites[column]] += 1
            at_risk[targets] *= 1 - chance
    return np.array(chosen, dtype=np.int64)
