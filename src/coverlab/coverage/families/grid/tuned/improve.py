"""Good placements for `tuned`: the local search on a whole field, or on one window at a time."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.weighting import Weighting
from coverlab.coverage.families.grid.baselines.greedy import Draft, complete
from coverlab.coverage.families.grid.coverage import Coverage, Indices
from coverlab.coverage.families.grid.tuned.lattice import lay_lattice

# The search needs all cells satisfied at one moment, which gets rare with many sensors.
_MOST_SENSORS_AT_ONCE = 25
_WINDOW_SENSORS = (12, 24, 48)
_WINDOW_EFFORT = 150_000  # for each of its sensors


def cover_of(coverage: Coverage) -> Cover:
    """The field as the engine takes it. Options are columns, and cells with a demand are rows."""
    wanted = coverage.need > 0
    matrix = Matrix.of(coverage.ratios).with_rows(wanted)
    return Cover.of(matrix, needs=coverage.need[wanted], costs=coverage.cost, groups=coverage.site)


class Improver:
    """Holds the best placement it has met, and reports each better one to the context."""

    def __init__(
        self, coverage: Coverage, cover: Cover, context: Context, effort: float = 1
    ) -> None:
        self._covering, self._cover, self._context, self._effort = coverage, cover, context, effort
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
        coverage, context = self._covering, self._context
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
        if self._covering.report(self._context, chosen):
            self.best = chosen

    def _search_windows(self, round_number: int) -> float:
        """Covers the field with windows around random sensors. Returns the effort."""
        coverage, context = self._covering, self._context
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
        coverage, context = self._covering, self._context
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
