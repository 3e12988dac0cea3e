"""The exact end of a search: SCIP, or a tree with safe bounds where its tolerances are too coarse.

SCIP gets no solutions, only a limit on the objective. So the search beside it may use columns that
the model has dropped.
"""

import math

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.core.context import Stopped
from coverlab.coverage.engine.matrix import Floats
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.mip import Mip, MipResult
from coverlab.mip.program import require_proof
from coverlab.mip.safe_tree import SafeTree
from coverlab.mip.scale import CostScale

_MOST_ENTRIES = 1e8
# Work for the search beside SCIP, in passes over the matrix for each LP iteration.
_LEAST_SHARE, _MOST_SHARE = 0.3, 6.0
_LEAST_WORK = 2e7
_ROUNDING_OVERHEAD = 2e6


def branch(question: Question, prices: Prices, hardness: float, *, sparse: bool = False) -> None:
    """`hardness`, from 0 to 1, is how unlikely a proof seems. It gives the search more work.

    In a `sparse` model, whose columns have a few rows each, presolve and parity cuts pay.
    """
    standing, entries = question.standing, question.cover.matrix.entries
    if entries > _MOST_ENTRIES:
        raise Stopped(f"A model of {entries:,} entries is too large for SCIP.")
    finest = standing.step / 4 or standing.tolerance(0.0) or 1e-9
    scale = CostScale.of(float(question.amounts.max(initial=0)), finest)
    value = standing.to_beat if standing.to_beat < math.inf else float(question.amounts.sum())
    allowed = max(standing.step / 8, 0.7 * standing.slack, question.context.gap_limit * value / 2)
    if question.linear and scale.doubt(value) > allowed:
        _branch_safely(question)
    else:
        _Scip(question, prices, scale, _LEAST_SHARE + _MOST_SHARE * hardness).solve(sparse)


def switch_off_extras(mip: Mip, tuning: Tuning) -> None:
    """SCIP's own heuristics and cuts find little in a covering model, at a high price."""
    mip.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    if not tuning.cuts:
        mip.scip.setSeparating(SCIP_PARAMSETTING.OFF)


def stop_if_closed(mip: Mip, standing: Standing) -> None:
    if standing.closed:
        mip.scip.setParam("limits/nodes", 0)


def require_end(mip: Mip, result: MipResult, standing: Standing) -> None:
    """Ends the method if a limit stopped SCIP."""
    require_proof(result, standing.closed or mip.scip.getStatus() in ("optimal", "infeasible"))


class _Scip:
    def __init__(self, question: Question, prices: Prices, scale: CostScale, share: float) -> None:
        self._question, self._prices, self._scale = question, prices, scale
        self._standing, self._width = question.standing, len(question.cover.labels)
        self._share = share * question.tuning.search_effort
        self._searched = self._rounded = 0.0
        self._limit = math.inf
        self._mip = Mip(question.context, question.program(scale.factor))

    def solve(self, sparse: bool) -> None:
        question = self._question
        with self._mip as mip:
            switch_off_extras(mip, question.tuning)
            if not (sparse and question.tuning.reductions):
                mip.scip.setPresolve(SCIP_PARAMSETTING.OFF)
            if sparse and question.tuning.cuts is None:
                mip.scip.setParams({"separating/zerohalf/freq": 10, "separating/gomory/freq": 10})
            mip.scip.setParams(
                {"misc/usesymmetry": 0, "conflict/enable": False, **question.settings}
            )
            if separate := question.lazy_rows():
                fractional = not question.linear and question.tuning.cuts is not False
                mip.add_lazy_rows(separate, frequency=1 if fractional else -1)
            mip.add_heuristic(self._keep_up, in_cut_loop=True)
            self._tighten()
            result = mip.solve(self._take, self._prove, gap=0.0)
            if result.stop == "infeasible" and result.bound is None:
                self._standing.prove(math.inf)
            require_end(mip, result, self._standing)

    def _take(self, values: Floats) -> None:
        self._question.offer(np.flatnonzero(values[: self._width] > 0.5))
        stop_if_closed(self._mip, self._standing)

    def _prove(self, bound: float) -> None:
        self._standing.prove(self._scale.bound(min(bound, self._limit)))
        stop_if_closed(self._mip, self._standing)

    def _tighten(self) -> None:
        standing = self._standing
        limit = (standing.to_beat - max(standing.step / 2, standing.slack / 4)) * self._scale.factor
        if limit < self._limit:
            self._limit = limit
            self._mip.scip.setObjlimit(limit)

    def _keep_up(self, values: Floats) -> None:
        """Searches in proportion to the solver's work, for ever longer at a time."""
        question, entries = self._question, self._question.cover.matrix.entries
        scip = self._mip.scip
        due = (
            self._share * (scip.getNLPIterations() + scip.getNStrongbranchLPIterations()) * entries
        )
        if self._rounded < due / 4:
            self._rounded += 2 * len(self._standing.labels) * entries + _ROUNDING_OVERHEAD
            question.round(values[: self._width])
        if (work := due - self._searched) > max(self._searched / 8, _LEAST_WORK):
            self._searched = due
            question.improve(work, self._prices)
        self._tighten()
        stop_if_closed(self._mip, self._standing)


def _branch_safely(question: Question) -> None:
    standing, width = question.standing, len(question.cover.labels)

    def cutoff() -> float:
        return (
            -math.inf
            if standing.closed
            else min(standing.to_beat - standing.slack, standing.cutoff)
        )

    def round_off(values: Floats) -> None:
        question.offer(np.flatnonzero(values[:width] > 0.5))
        question.round(values[:width])

    program = question.program()
    program.integer[width:] = False  # the columns decide the rest
    SafeTree(question.context, program, cutoff).run(round_off, standing.prove)
