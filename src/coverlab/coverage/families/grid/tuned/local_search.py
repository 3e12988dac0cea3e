"""Good placements for `tuned`: a lattice to start from, and then the engine's row weighting.

That works on a whole field, or on one window at a time where the sensors are many.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.row_weighting.fractional import Weighting
from coverlab.coverage.families.grid.coverage import Coverage, Indices
from coverlab.coverage.families.grid.greedy import Draft, complete

_Basis = tuple[int, int, int]

# The search needs all cells satisfied at one moment, which gets rare with many sensors.
_MOST_SENSORS_AT_ONCE = 25
_WINDOW_SENSORS = (12, 24, 48)
_WINDOW_EFFORT = 150_000  # for each of its sensors
_MAX_CELLS_PER_SENSOR = 300


def cover_of(coverage: Coverage) -> Cover:
    """The field as the engine takes it. Options are columns, and cells with a demand are rows."""
    wanted = coverage.need > 0
    matrix = Matrix.of(coverage.ratios).with_rows(wanted)
    return Cover.of(matrix, needs=coverage.need[wanted], costs=coverage.cost, groups=coverage.site)


class LocalSearch:
    """Holds the best placement it has met, and reports each better one to the context."""

    def __init__(
        self, coverage: Coverage, cover: Cover, context: Context, effort: float = 1
    ) -> None:
        self._coverage, self._cover, self._context, self._effort = coverage, cover, context, effort
        self.best = coverage.strongest()
        coverage.report(context, self.best)
        self._offer(complete(lay_lattice(coverage, context), context))
        self.windowed = len(self.best) > _MOST_SENSORS_AT_ONCE
        if not self.windowed:
            self._offer(complete(Draft(coverage), context))
            self._search = Weighting(cover, self.best)
        self._rounds = itertools.count()

    def run(self, patience: float) -> None:
        """Goes on until the gap closes or about `patience` matrix entries bring no gain."""
        coverage, context = self._coverage, self._context
        left = patience = patience * self._effort
        while left > 0 and not coverage.closed(context):
            context.check_time()
            if self.windowed:
                before = context.objective
                left -= self._search_windows(next(self._rounds))
                left = left if context.objective == before else patience
            elif (found := self._search.find(coverage.to_beat(context), left, context)) is not None:
                self._offer(found)
            else:
                return

    def _offer(self, chosen: Indices) -> None:
        if self._coverage.report(self._context, chosen):
            self.best = chosen

    def _search_windows(self, round_number: int) -> float:
        """Covers the field with windows around random sensors. Returns the effort."""
        coverage, context = self._coverage, self._context
        sensors = _WINDOW_SENSORS[round_number % len(_WINDOW_SENSORS)]
        xy = coverage.instance.cells.coordinates[coverage.site]
        options = KDTree(xy)
        random = np.random.default_rng([context.seed, round_number])
        centres = random.permutation(xy[self.best])[: 1 + 2 * len(self.best) // sensors]
        for centre in centres:
            context.check_time()
            distances = np.sort(np.abs(xy[self.best] - centre).max(axis=1))
            window = options.query_ball_point(centre, distances[:sensors][-1], p=np.inf)
            self._search_window(np.sort(window), sensors * _WINDOW_EFFORT)
            if coverage.closed(context):
                break
        return len(centres) * sensors * _WINDOW_EFFORT

    def _search_window(self, window: Indices, effort: float) -> None:
        """Places the window's sensors anew, for less or else for the same, to keep moving."""
        coverage, context = self._coverage, self._context
        inside = np.isin(self.best, window)
        fixed, chosen = self.best[~inside], np.searchsorted(window, self.best[inside])
        whole, cost = self._cover, coverage.cost[window]
        matrix, needs = whole.matrix.with_columns(window), whole.needs - whole.matrix.levels(fixed)
        rows = (needs > 0) & (matrix.row_sizes > 0)
        part = Cover.of(
            matrix.with_rows(rows), needs=needs[rows], costs=cost, groups=coverage.site[window]
        )
        search = Weighting(part, chosen)
        found: Indices | None = chosen
        while found is not None:
            chosen = found
            found = search.find(coverage.below(cost[chosen].sum()), effort, context)
        same = search.find(cost[chosen].sum(), effort / 4, context)
        self.best = np.concatenate([fixed, window[chosen if same is None else same]])
        coverage.report(context, self.best)


def lay_lattice(coverage: Coverage, context: Context) -> Draft:
    """The cheapest lattice of one sensor type that covers the whole plane.

    The border, and cells with more than the usual demand, may be left short.
    """
    instance, draft = coverage.instance, Draft(coverage)
    need, spacing = float(np.median(coverage.need)), instance.spacing()
    choices = [
        (instance.costs[kind] / (basis[0] * basis[2]), kind, basis)
        for kind in np.unique(coverage.type).tolist()
        if (basis := _sparsest_basis(instance.ranges[kind] / spacing, need, context))
    ]
    if choices:
        _, kind, basis = min(choices)
        options = np.flatnonzero(coverage.type == kind)
        x, y = instance.positions()[coverage.site[options]].T
        for option in options[_classes(x, y, basis) == 0].tolist():
            draft.place(option)
    return draft


def _sparsest_basis(reach: float, need: float, context: Context) -> _Basis | None:
    """The lattice spanned by (a, 0) and (b, c) has one sensor to a·c cells, in as many classes.

    Folding a sensor's coverage onto these classes gives what each of them receives.
    """
    if not need or reach > 50:
        return None
    x, y = np.indices((2 * math.ceil(reach) + 1,) * 2).reshape(2, -1) - math.ceil(reach)
    ratios = np.maximum(0, 1 - np.hypot(x, y) / reach)
    if ratios.sum() > _MAX_CELLS_PER_SENSOR * need:
        return None
    for cells in range(int(ratios.sum() / need), 1, -1):
        context.check_time()
        for basis in _bases(cells):
            if np.bincount(_classes(x, y, basis), ratios, cells).min() >= need:
                return basis
    return None


def _bases(cells: int) -> Iterator[_Basis]:
    """Each lattice with one point to that many cells, but for mirror images."""
    for a in range(1, cells + 1):
        if cells % a == 0:
            yield from ((a, b, cells // a) for b in range(a // 2 + 1))


def _classes(x: Indices, y: Indices, basis: _Basis) -> Indices:
    a, b, c = basis
    return (x - b * (y // c)) % a + a * (y % c)
