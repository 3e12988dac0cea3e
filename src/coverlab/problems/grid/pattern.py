"""`pattern`: the heuristic of Kim and Park, section 4.4.

Sensors of one type stand on a square lattice through the centre of the field, ⌈range / demand⌉
apart, and on its copy shifted by half the range along the diagonal. Each cell that still falls
short then gets a sensor of its own.
"""

import itertools
import math

import numpy as np

from coverlab.context import Context, Outcome
from coverlab.problems.base import Params
from coverlab.problems.grid.covering import Covering, Floats, Indices, grid_method
from coverlab.problems.grid.greedy import Layout, fill


@grid_method
def solve(covering: Covering, params: Params, context: Context) -> Outcome:
    covering.report(context, place_pattern(covering, context))
    return context.outcome()


def place_pattern(covering: Covering, context: Context) -> Indices:
    instance = covering.instance
    spacing, position = instance.spacing(), instance.positions()
    ranges, sides = instance.ranges / spacing, position.max(axis=0) + 1
    kind = _choose_type(instance.costs, ranges, int(sides.max()))
    demand = np.median(instance.demand[instance.demand > 0])
    interval = max(1, math.ceil(min(ranges[kind] / demand, 2.0 * sides.max() + 2) - 1e-9))
    shift = int(ranges[kind] // 2 % interval)

    options = np.flatnonzero(covering.type == kind)
    offset = (position[covering.site[options]] - sides // 2) % interval
    on_lattice = (offset == 0).all(axis=1) | (offset == -shift % interval).all(axis=1)
    layout = Layout(covering)
    for option in options[on_lattice].tolist():
        layout.place(option)
    context.check_time()
    for option, site in zip(options.tolist(), covering.site[options].tolist(), strict=True):
        if layout.lacks[site] > 0 and site not in layout.option_at:
            layout.place(option)
    # The paper does not say what to do for a cell that is short with a sensor on it.
    fill(layout, context)
    return layout.chosen()


def _choose_type(costs: Floats, ranges: Floats, side: int) -> int:
    """The most range for its cost, unless the field is too small to use that range."""
    order = np.argsort(ranges / costs, kind="stable").tolist()
    for kind, better in itertools.pairwise(order):
        if side - 1 <= (ranges[better] - 1) // 2:
            return kind
    return order[-1]
