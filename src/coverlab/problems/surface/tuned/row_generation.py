"""Whether k sensors can cover every reachable target within a radius, from few targets.

    Σⱼ xⱼ ≤ k,   Σ{xⱼ : j sees i within the radius} ≥ 1 for each target i in the pool

A pool that cannot be covered settles the question. A placement that covers the pool but misses
other targets adds some of them to it. A weighted swap search finds most such placements, so SCIP
sees a pool that is nearly complete, without its dominated rows and columns.
"""

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.covering.cover import maximal_sets
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.program import require_proof
from coverlab.numerics.seeded import uniform
from coverlab.problems.surface.baselines.radius import Radius
from coverlab.problems.surface.instance import Mask

_SWAPS_PER_SENSOR = 100


class RowGeneration:
    def __init__(self, radius: Radius) -> None:
        self._radius, self._context = radius, radius.context
        self._budget = min(radius.instance.budget, len(radius.distances))
        self._reachable = radius.instance.reachable
        self._pool = [int(np.where(self._reachable, radius.distances.min(axis=0), -1).argmax())]
        self._sites = [0]
        self._searches = 0

    def descend(self) -> None:
        """Lowers the incumbent's radius as far as swap search can, by ever smaller steps."""
        radius = self._radius
        for step in (0.05, 0.0):
            while True:
                trial = min(radius.upper * (1 - step), radius.just_below())
                self._sites = radius.sites
                if trial < radius.lower or not self._swap_until_covered(trial):
                    break

    def settle(self, trial: float) -> bool:
        """Whether some placement has a radius of `trial` or less. It becomes the incumbent."""
        while sites := self._cover_pool(trial):
            if self._accepts(sites, trial) or self._swap_until_covered(trial):
                return True
        return False

    def _accepts(self, sites: list[int], trial: float) -> bool:
        """Whether the sites cover all. If not, each one's farthest missed target joins the pool."""
        self._sites = sites
        if self._radius.offer(sites) <= trial:
            return True
        distances = self._radius.distances[sites]
        nearest = distances.min(axis=0)
        missed = np.flatnonzero(self._reachable & (nearest > trial))
        missed = missed[np.argsort(-nearest[missed], kind="stable")]
        _, firsts = np.unique(distances[:, missed].argmin(axis=0), return_index=True)
        self._pool.extend(missed[firsts].tolist())
        self._context.count(cuts=len(firsts))
        return False

    def _covers(self, trial: float) -> Mask:
        """The pool × the sites, without the rows that another row implies."""
        covers = np.ascontiguousarray(trial >= self._radius.distances[:, self._pool].T)
        return covers[maximal_sets(~covers)]

    def _swap_until_covered(self, trial: float) -> bool:
        while sites := self._swap_on_pool(self._covers(trial)):
            if self._accepts(sites, trial):
                return True
        return False

    def _swap_on_pool(self, covers: Mask) -> list[int] | None:
        """Each step covers a missed row by the cheapest swap. Rows still missed grow dearer."""
        self._searches += 1
        sites = np.resize(self._sites, self._budget)
        matrix, weights = covers.astype(np.float32), np.ones(len(covers), dtype=np.float32)
        counts = matrix[:, sites].sum(axis=1)
        last_slot = last_site = -1
        for draw in uniform(self._context.seed, self._searches, _SWAPS_PER_SENSOR * self._budget):
            self._context.check_time()
            missed = np.flatnonzero(counts == 0)
            if not len(missed):
                return sites.tolist()
            entering = np.flatnonzero(covers[missed[int(draw * len(missed))]])
            if len(entering) > 1:
                entering = entering[entering != last_site]
            exposed = (counts == matrix[:, sites].T) * weights
            costs = exposed @ (1 - matrix[:, entering])
            if last_slot >= 0 and self._budget > 1:
                costs[last_slot] = np.inf
            last_slot, best = divmod(int(costs.argmin()), len(entering))
            last_site, sites[last_slot] = sites[last_slot], entering[best]
            counts += matrix[:, entering[best]] - matrix[:, last_site]
            weights += counts == 0
        return None

    def _cover_pool(self, trial: float) -> list[int] | None:
        covers = self._covers(trial)
        columns = maximal_sets(covers.T)
        covers = covers[:, columns]
        covers = covers[maximal_sets(~covers)]
        with Mip(self._context, Program("min", np.ones(len(columns)), [Rows(covers, 1)])) as mip:
            mip.scip.setObjlimit(self._budget + 0.5)
            # Any cover within the budget will do. At the objective limit itself SCIP stops at once.
            mip.scip.setParam("limits/primal", self._budget + 0.25)
            mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)
            mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
            mip.scip.setParam("branching/pscost/priority", 100_000)  # strong branching is too dear
            result = mip.solve(gap=0.0)
        if result.values is not None and result.values.sum() < self._budget + 0.5:
            return columns[result.values > 0.5].tolist()
        require_proof(result, result.stop == "infeasible")
        return None
