"""Good placements for `tuned`: the local search on a whole field, or on one window at a time."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from coverlab.context import Context
from coverlab.problems.grid.baselines.greedy import Draft, complete
from coverlab.problems.grid.coverage import Coverage, Indices
from coverlab.problems.grid.tuned.lattice import lay_lattice
from coverlab.problems.grid.tuned.local_search import LocalSearch

# The search needs all cells satisfied at one moment, which gets rare with many sensors.
_MOST_SENSORS_AT_ONCE = 25
_WINDOW_SENSORS = (12, 24, 48)
_WINDOW_EFFORT = 150_000  # for each of its sensors


class Improver:
    """Holds the best placement it has met, and reports each better one to the context."""

    def __init__(self, coverage: Coverage, context: Context) -> None:
        self._covering, self._context = coverage, context
        self.best = coverage.strongest()
        coverage.report(context, self.best)
        self._offer(complete(lay_lattice(coverage, context), context))
        self.windowed = len(self.best) > _MOST_SENSORS_AT_ONCE
        if not self.windowed:
            self._offer(complete(Draft(coverage), context))
            self._search = LocalSearch(
                coverage.ratios, coverage.need, coverage.cost, coverage.site, self.best
            )
        self._rounds = itertools.count()

    def run(self, patience: float) -> None:
        """Goes on until the gap closes or about `patience` matrix entries bring no gain."""
        coverage, context = self._covering, self._context
        left = patience
        while left > 0 and not coverage.closed(context):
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
        ratios, cost = coverage.ratios[:, window], coverage.cost[window]
        cells = np.unique(ratios.indices)
        need = coverage.need[cells] - coverage.ratios[:, fixed].sum(axis=1)[cells]
        search = LocalSearch(
            ratios[cells[need > 0]], need[need > 0], cost, coverage.site[window], chosen
        )
        found: Indices | None = chosen
        while found is not None:
            chosen = found
            found = search.find(coverage.below(cost[chosen].sum()), effort, context)
        same = search.find(cost[chosen].sum(), effort / 4, context)
        self.best = np.concatenate([fixed, window[chosen if same is None else same]])
        coverage.report(context, self.best)
