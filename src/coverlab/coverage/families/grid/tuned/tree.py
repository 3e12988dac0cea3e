"""An exact tree search for fields that take few sensors, at tens of microseconds a node.

It asks whether any placement costs at most a limit, and raises the limit one cost step at a
time, so the proven bound climbs while it runs. Within one pass:

- a node's bound is the linear relaxation in which no option counts for more than a cell still
  lacks, which grows much tighter as sensors are placed;
- options whose reduced cost does not fit under the limit are dropped;
- it branches on an option of the worst-served cell, by pseudocosts; and
- once an option has been tried, all its mirror images are dropped with it (orbital branching).
"""

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.families.grid.coverage import Coverage
from coverlab.coverage.families.grid.published.symmetry import symmetries
from coverlab.coverage.families.grid.tuned.simplex import padded
from coverlab.coverage.families.grid.tuned.tree_search import EXHAUSTED, FOUND, Model, Stack, search

_EFFORT_PER_CLOCK_CHECK = 20_000_000
_MAX_CELLS = 1000
_MAX_ENTRIES = 250_000_000
_LEAST_RISE = 0.015  # of the limit between passes, which keeps fine cost steps from adding passes
_STEADY_PASSES = 30  # then the rise doubles each time, as costs may lie orders of magnitude apart


def fits(coverage: Coverage, context: Context) -> bool:
    """Whether dense tableaus are small enough, given a placement to beat."""
    cells, options = coverage.ratios.shape
    return cells <= _MAX_CELLS and _depths(coverage, context) * options**2 <= _MAX_ENTRIES


class Tree:
    """A search that can be continued, and reports placements and bounds to the context."""

    def __init__(self, coverage: Coverage, context: Context) -> None:
        self._covering, self._context = coverage, context
        demand, site = coverage.instance.demand, coverage.site
        scale = np.where(demand > 0, np.minimum(demand, 1), 1)
        one_per_site = -(np.arange(len(demand))[:, None] == site).astype(np.float64)
        gets = np.vstack([coverage.ratios.toarray(order="C") / scale[:, None], one_per_site])
        self._lacks = np.concatenate([coverage.need / scale, np.full(len(demand), -1.0)])
        self._unit = float(coverage.cost.min())
        cost = coverage.cost / self._unit
        self._model = Model(gets.T.copy(), gets, cost, site, symmetries(coverage))
        rows, options = gets.shape
        self._stack = _allocate(_depths(coverage, context), rows, options)
        self._work = np.zeros((3, max(rows, self._stack.entries.shape[2])))
        self._history = np.zeros((2, options + 1, 2))
        self._history[:, -1] = 1
        self._depth, self._limit, self._passes = -1, 0.0, 0

    def run(self, effort: float) -> bool:
        """Goes on for about `effort` tableau entries. True once the gap has closed."""
        coverage, context, stack = self._covering, self._context, self._stack
        while effort > 0 and not coverage.closed(context):
            context.check_time()
            if self._depth < 0:
                self._open_root()
            self._limit = min(self._limit, coverage.to_beat(context))
            stop, self._depth, nodes = search(
                self._model,
                stack,
                self._history,
                self._work,
                self._depth,
                self._limit / self._unit,
                _EFFORT_PER_CLOCK_CHECK,
            )
            context.count(nodes=nodes)
            effort -= _EFFORT_PER_CLOCK_CHECK
            if stop == FOUND:
                better = coverage.report(context, stack.branched[: self._depth])
                self._depth -= not better  # rounding let an equal cost pass for a lower one
            elif stop == EXHAUSTED:
                coverage.prove(context, self._limit + coverage.step / 2)
        return coverage.closed(context)

    def _open_root(self) -> None:
        coverage, context, stack = self._covering, self._context, self._stack
        step, bound = coverage.step, max(context.bound or 0.0, self._unit)
        self._passes += 1
        rise = _LEAST_RISE * bound * 2.0 ** max(0, self._passes - _STEADY_PASSES)
        self._limit = bound + ((rise // step + 0.001) * step if step else rise)
        stack.lacks[0], stack.free[0], stack.branched[0] = self._lacks, 1, -1
        stack.group[0] = 2 ** len(self._model.images) - 1


def _depths(coverage: Coverage, context: Context) -> int:
    sites = int(coverage.instance.allowed.sum())
    return int(min(sites, coverage.to_beat(context) / coverage.cost.min())) + 2


def _allocate(depths: int, rows: int, options: int) -> Stack:
    """Room for the worst case. Only the part in use is ever touched, and so given memory."""

    def integers(*shape: int) -> np.ndarray:
        return np.zeros((depths, *shape), np.int64)

    return Stack(
        entries=np.zeros((depths, options + 2, padded.py_func(options + 1))),
        size=integers(2),
        basic=integers(options + 2),
        nonbasic=integers(options + 1),
        lacks=np.zeros((depths, rows)),
        free=integers(options),
        spent=np.zeros(depths),
        group=integers(),
        branched=integers(),
        before=np.zeros((depths, 2)),
    )
