"""`pattern`: the heuristic of Kim and Park, section 4.4.

Sensors of one type stand on a square lattice through the centre of the field, ⌈range / demand⌉
apart, and on its copy shifted by half the range along the diagonal. Each cell that still falls
short then gets a sensor of its own.
"""

import itertools
import math

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.grid.coverage import Coverage, Floats, Indices, grid_method
from coverlab.coverage.families.grid.greedy import Draft, fill


@grid_method
def solve(coverage: Coverage, params: Params, context: Context) -> Outcome:
    coverage.report(context, place_pattern(coverage, context))
    return context.outcome()


def place_pattern(coverage: Coverage, context: Context) -> Indices:
    instance = coverage.instance
    spacing, position = instance.spacing(), instance.positions()
    ranges, sides = instance.ranges / spacing, position.max(axis=0) + 1
    kind = _choose_type(instance.costs, ranges, int(sides.max()))
    demand = np.median(instance.demand[instance.demand > 0])
    interval = max(1, math.ceil(min(ranges[kind] / demand, 2.0 * sides.max() + 2) - 1e-9))
    shift = int(ranges[kind] // 2 % interval)

    options = np.flatnonzero(coverage.type == kind)
    offset = (position[coverage.site[options]] - sides // 2) % interval
    on_lattice = (offset == 0).all(axis=1) | (offset == -shift % interval).all(axis=1)
    draft = Draft(coverage)
    for option in options[on_lattice].tolist():
        draft.place(option)
    context.check_time()
    for option, site in zip(options.tolist(), coverage.site[options].tolist(), strict=True):
        if draft.lacks[site] > 0 and site not in draft.option_at:
            draft.place(option)
    # The paper does not say what to do for a cell that is short with a sensor on it.
    fill(draft, context)
    return draft.chosen()


def _choose_type(costs: Floats, ranges: Floats, side: int) -> int:
    """The most range for its cost, unless the field is too small to use that range."""
    order = np.argsort(ranges / costs, kind="stable").tolist()
    for kind, better in itertools.pairwise(order):
        if side - 1 <= (ranges[better] - 1) // 2:
            return kind
    return order[-1]
