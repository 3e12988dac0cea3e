"""Outer approximation: a linear master chooses the sensors, and a subproblem sizes them.

The master minimises Σ fᵢyᵢ plus the quadratic cost, which it sees only through tangents at the
diameters a of earlier subproblems. The first subproblem is the continuous relaxation.

    oa:            t  ≥ Σ bᵢ(2aᵢxᵢ − aᵢ²)     one tangent to the summed cost
    separable_oa:  tᵢ ≥ bᵢ(2aᵢxᵢ − aᵢ²yᵢ)     one for each sensor

The factor yᵢ changes no integer solution, as xᵢ = 0 when yᵢ = 0, but it tightens the master's LP.
"""

import statistics

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from coverlab.core.context import Context, Outcome, TracePoint
from coverlab.coverage.families.line.baselines.formulation import (
    Formulation,
    closed,
    solved,
    stopping_gap,
)
from coverlab.coverage.families.line.filling import Discs, can_cover, infeasibility
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.coverage.families.line.params import Nlp, OaParams, SeparableOaParams
from coverlab.coverage.families.line.published.interior import solve_subproblem
from coverlab.coverage.families.line.published.newton import Subproblem, relaxation
from coverlab.coverage.families.line.published.tangents import (
    SeparateTangents,
    SummedTangents,
    Tangents,
)
from coverlab.mip import Mip, MipResult, Rows


def solve_oa(instance: Instance, params: OaParams, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    loop = _Loop(instance, params.nlp, context)
    return loop.alternate(SummedTangents(loop.model, loop.relax()))


def solve_separable_oa(instance: Instance, params: SeparableOaParams, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    loop = _Loop(instance, params.nlp, context)
    return loop.alternate(SeparateTangents(loop.model, loop.relax(), params.extra_tangents))


class _Loop:
    def __init__(self, instance: Instance, nlp: Nlp, context: Context) -> None:
        self.model = Formulation(instance)
        self._instance, self._nlp, self._context = instance, nlp, context
        self._steps: list[float] = []
        self._seen: set[bytes] = set()

    def relax(self) -> Floats:
        """The diameters of the continuous relaxation."""
        problem = relaxation(self.model.scaled)
        _, price, steps = solve_subproblem(problem, self._nlp, self._context.check_time)
        self._steps += steps
        self._record("relaxation")
        self._record("nlp")
        self._prove(problem.bound(price))
        return problem.response(price)

    def alternate(self, tangents: Tangents) -> Outcome:
        context, rows = self._context, tangents.first
        with Mip(context, tangents.program) as master:
            _configure(master)
            while True:
                result = self._solve_master(master, rows)
                if result.stop == "infeasible":
                    self.model.exhausted(context)
                elif result.values is not None:
                    rows = self._size(self.model.chosen(result.values), tangents)
                point = TracePoint(context.elapsed(), context.objective, context.bound)
                context.trace.append(point)  # also after a round that improved nothing
                if closed(context):
                    return context.outcome()
                if not solved(master):
                    return context.outcome(result.stop)
                master.reopen()

    def _solve_master(self, master: Mip, rows: Rows) -> MipResult:
        context, first = self._context, not self._context.iterations
        master.add_rows(rows)
        if context.objective is not None:
            master.scip.setObjlimit(context.objective / self.model.unit)
        # The first master is solved exactly, so that its value can be compared between methods.
        result = master.solve(on_bound=self._prove, gap=0 if first else stopping_gap(context))
        context.count(cuts=len(rows), iterations=1)
        if first and solved(master) and result.bound is not None:
            context.metrics["first_bound"] = result.bound * self.model.unit
        return result

    def _size(self, sites: Sites, tangents: Tangents) -> Rows:
        """Reports the best diameters of the chosen sensors, and returns the rows that follow."""
        instance, scaled = self._instance, self.model.scaled
        # Only SCIP's tolerances let a set come twice with the gap open, or fall short.
        if sites.tobytes() in self._seen or not can_cover(instance, sites):
            return self.model.exclude(sites)
        self._seen.add(sites.tobytes())
        problem = Subproblem(np.zeros(len(sites)), scaled.quadratic[sites], scaled.reach[sites], 1)
        # No clock here, so that a master which the time limit cut off still gives a placement.
        diameters, price, steps = solve_subproblem(problem, self._nlp)
        self._steps += steps
        self._record("nlp")
        discs = Discs(sites, diameters * instance.length)
        self._context.found(discs.cost(instance), discs)
        return tangents.after(sites, price)

    def _prove(self, bound: float) -> None:
        self.model.prove(bound, self._context)

    def _record(self, name: str) -> None:
        self._context.metrics[f"{name}_iterations"] = len(self._steps)
        if self._steps:
            self._context.metrics[f"{name}_step_length"] = statistics.fmean(self._steps)


def _configure(master: Mip) -> None:
    """A master is nearly solved by its LP and is solved many times, so the rest does not pay."""
    master.scip.setPresolve(SCIP_PARAMSETTING.OFF)
    master.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    master.scip.setSeparating(SCIP_PARAMSETTING.OFF)
    # On hundreds of equal sensors, SCIP's search for symmetry runs far past the time limit.
    master.scip.setParam("misc/usesymmetry", 0)
