"""Takes a search to its proof: bound, search and rule out columns by turns, and then branch.

SCIP does the branching, or a tree with safe bounds where SCIP's tolerances are too coarse. SCIP
gets no solutions, only a limit on the objective. So the local search beside it may use columns
that the model has dropped.
"""

import math

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.core.context import Stopped
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Floats
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Prices, Relaxation
from coverlab.coverage.engine.search import Search
from coverlab.mip import Mip, MipResult
from coverlab.mip.program import require_proof
from coverlab.mip.safe_tree import SafeTree
from coverlab.mip.scale import CostScale

# Work for local search before SCIP starts, in units of rows × entries. SCIP's first LP costs about
# 15 of them, and local search cannot run meanwhile.
_FIRST_WORK, _LEAST_PATIENCE, _MOST_PATIENCE = 0.4, 1.5, 100.0
_LONGEST_FIRST_WORK = 2e8
_WIDE_GAP, _MANY_COLUMNS = 0.4, 35
_BOUND_SHARE = 0.03
_WORTH_NARROWING = 0.9
_MOST_ENTRIES_FOR_SCIP = 1e8
# Work for local search beside SCIP, in passes over the matrix for each LP iteration.
_LEAST_SHARE, _MOST_SHARE = 0.3, 6.0
_LEAST_WORK_BESIDE_SCIP = 2e7
_ROUNDING_OVERHEAD = 2e6


def narrow_and_branch(search: Search) -> None:
    """Closes the incumbent, unless a limit ends the method."""
    incumbent, tuning = search.incumbent, search.tuning
    relaxation, spent = None, 0.0
    while not incumbent.closed:
        search.context.check_time()
        cover = search.cover
        size = float(cover.matrix.n_rows * cover.matrix.entries)
        relaxation = relaxation or Relaxation(cover, search.budget)
        prices = relaxation.climb(incumbent, spent * _BOUND_SHARE)
        if not incumbent.closed:
            search.round(prices.usage)
        doubled = max(spent, min(_FIRST_WORK * size, _LONGEST_FIRST_WORK))
        work = min(doubled, _patience(search, prices) * size)
        if tuning.search_effort and not incumbent.closed:
            search.improve(work * tuning.search_effort, prices)
        spent += work
        if incumbent.closed:
            return
        kept = search.viable(prices) if tuning.fixing else np.ones(len(cover.labels), dtype=bool)
        kept[search.best] = True
        patient = spent < _patience(search, prices) * size
        if kept.mean() < _WORTH_NARROWING or not (patient or kept.all()):
            search.cover, relaxation = cover.with_columns(kept), None
            search.reduce()
            prices = prices.of_columns(cover.columns_of(search.cover.labels))
        if not patient and kept.mean() >= _WORTH_NARROWING and not incumbent.closed:
            branch(search, prices, _patience(search, prices) / _MOST_PATIENCE)
            return


def _patience(search: Search, prices: Prices) -> float:
    """The more columns it would take to close the gap, the less SCIP is likely to achieve. And the
    more columns a choice has, the longer local search has something to find."""
    incumbent, column = search.incumbent, prices.level * float(search.cover.costs.mean())
    gap = (incumbent.cutoff - prices.bound) / column if column else math.inf
    share = min(gap / _WIDE_GAP, 1) ** 3 * min(len(incumbent.labels) / _MANY_COLUMNS, 1) ** 3
    return max(share * _MOST_PATIENCE, _LEAST_PATIENCE)


def branch(search: Search, prices: Prices, hardness: float, *, sparse: bool = False) -> None:
    """`hardness`, from 0 to 1, is how unlikely a proof seems. It gives local search more work.

    In a `sparse` model, whose columns have a few rows each, presolve and parity cuts pay.
    """
    incumbent, entries = search.incumbent, search.cover.matrix.entries
    if entries > _MOST_ENTRIES_FOR_SCIP:
        raise Stopped(f"A model of {entries:,} entries is too large for SCIP.")
    finest = incumbent.step / 4 or incumbent.tolerance(0.0) or 1e-9
    scale = CostScale.of(float(search.amounts.max(initial=0)), finest)
    value = incumbent.to_beat if incumbent.to_beat < math.inf else float(search.amounts.sum())
    allowed = max(incumbent.step / 8, 0.7 * incumbent.slack, search.context.gap_limit * value / 2)
    if search.linear and scale.doubt(value) > allowed:
        _branch_safely(search)
    else:
        _ScipSearch(search, prices, scale, _LEAST_SHARE + _MOST_SHARE * hardness).solve(sparse)


class _ScipSearch:
    def __init__(self, search: Search, prices: Prices, scale: CostScale, share: float) -> None:
        self._search, self._prices, self._scale = search, prices, scale
        self._incumbent, self._width = search.incumbent, len(search.cover.labels)
        self._share = share * search.tuning.search_effort
        self._searched = self._rounded = 0.0
        self._limit = math.inf
        self._mip = Mip(search.context, search.program(scale.factor))

    def solve(self, sparse: bool) -> None:
        search = self._search
        with self._mip as mip:
            switch_off_extras(mip, search.tuning)
            if not (sparse and search.tuning.reductions):
                mip.scip.setPresolve(SCIP_PARAMSETTING.OFF)
            if sparse and search.tuning.cuts is None:
                mip.scip.setParams({"separating/zerohalf/freq": 10, "separating/gomory/freq": 10})
            mip.scip.setParams(
                {"misc/usesymmetry": 0, "conflict/enable": False, **search.scip_settings}
            )
            if separate := search.lazy_rows():
                fractional = not search.linear and search.tuning.cuts is not False
                mip.add_lazy_rows(separate, frequency=1 if fractional else -1)
            mip.add_heuristic(self._keep_up, in_cut_loop=True)
            self._tighten()
            result = mip.solve(self._take, self._prove, gap=0.0)
            if result.stop == "infeasible" and result.bound is None:
                self._incumbent.prove(math.inf)
            require_end(mip, result, self._incumbent)

    def _take(self, values: Floats) -> None:
        self._search.offer(np.flatnonzero(values[: self._width] > 0.5))
        stop_if_closed(self._mip, self._incumbent)

    def _prove(self, bound: float) -> None:
        self._incumbent.prove(self._scale.bound(min(bound, self._limit)))
        stop_if_closed(self._mip, self._incumbent)

    def _tighten(self) -> None:
        incumbent = self._incumbent
        limit = (
            incumbent.to_beat - max(incumbent.step / 2, incumbent.slack / 4)
        ) * self._scale.factor
        if limit < self._limit:
            self._limit = limit
            self._mip.scip.setObjlimit(limit)

    def _keep_up(self, values: Floats) -> None:
        """Searches in proportion to the solver's work, for ever longer at a time."""
        search, entries = self._search, self._search.cover.matrix.entries
        scip = self._mip.scip
        iterations = scip.getNLPIterations() + scip.getNStrongbranchLPIterations()
        due = self._share * iterations * entries
        if self._rounded < due / 4:
            self._rounded += 2 * len(self._incumbent.labels) * entries + _ROUNDING_OVERHEAD
            search.round(values[: self._width])
        if (work := due - self._searched) > max(self._searched / 8, _LEAST_WORK_BESIDE_SCIP):
            self._searched = due
            search.improve(work, self._prices)
        self._tighten()
        stop_if_closed(self._mip, self._incumbent)


def _branch_safely(search: Search) -> None:
    incumbent, width = search.incumbent, len(search.cover.labels)

    def cutoff() -> float:
        if incumbent.closed:
            return -math.inf
        return min(incumbent.to_beat - incumbent.slack, incumbent.cutoff)

    def round_off(values: Floats) -> None:
        search.offer(np.flatnonzero(values[:width] > 0.5))
        search.round(values[:width])

    program = search.program()
    program.integer[width:] = False  # the columns decide the rest
    SafeTree(search.context, program, cutoff).run(round_off, incumbent.prove)


def switch_off_extras(mip: Mip, tuning: Tuning) -> None:
    """SCIP's own heuristics and cuts find little in a covering model, at a high price."""
    mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    if not tuning.cuts:
        mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)


def stop_if_closed(mip: Mip, incumbent: Incumbent) -> None:
    if incumbent.closed:
        mip.scip.setParam("limits/nodes", 0)


def require_end(mip: Mip, result: MipResult, incumbent: Incumbent) -> None:
    """Ends the method if a limit stopped SCIP."""
    require_proof(result, incumbent.closed or mip.scip.getStatus() in ("optimal", "infeasible"))
