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
from scipy import sparse

from coverlab.core.context import Context, Outcome, TracePoint
from coverlab.coverage.families.line.baselines import (
    DEAREST,
    Formulation,
    closed,
    solved,
    stopping_gap,
)
from coverlab.coverage.families.line.filling import Discs, can_cover, diameters_at, infeasibility
from coverlab.coverage.families.line.greedy import rates
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.coverage.families.line.params import Nlp, OaParams, SeparableOaParams
from coverlab.coverage.families.line.published.interior_point import (
    Subproblem,
    relaxation,
    solve_subproblem,
)
from coverlab.mip import Mip, MipResult, Rows

_NEAR = 1.05
_FIRST_WIDTH = 64


def solve_oa(instance: Instance, params: OaParams, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    loop = _OuterApproximation(instance, params.nlp, context)
    return loop.alternate(_SummedTangents(loop.model, loop.relax()))


def solve_separable_oa(instance: Instance, params: SeparableOaParams, context: Context) -> Outcome:
    if outcome := infeasibility(instance, context):
        return outcome
    loop = _OuterApproximation(instance, params.nlp, context)
    return loop.alternate(_SeparateTangents(loop.model, loop.relax(), params.extra_tangents))


class _SummedTangents:
    """The master of `oa`: its `program`, its `first` rows, and those `after` each subproblem.

    Taken from a subproblem's price, the tangents have equal slopes however inexact its diameters.
    """

    def __init__(self, model: Formulation, relaxed: Floats) -> None:
        self._scaled = model.scaled
        self.program = model.program([1.0])
        self.first = self._row(relaxed)

    def after(self, sites: Sites, price: float) -> Rows:
        diameters = np.zeros(len(self._scaled))
        diameters[sites] = diameters_at(self._scaled, sites, price)
        return self._row(diameters)

    def _row(self, diameters: Floats) -> Rows:
        diameters = _not_too_steep(diameters, self._scaled.quadratic)
        slopes = 2 * self._scaled.quadratic * diameters
        row = np.concatenate([np.zeros(len(slopes)), slopes, [-1]])
        return Rows(row[None], upper=slopes @ diameters / 2)


class _SeparateTangents:
    """The same for `separable_oa`.

    One tangent of each sensor, its base, stands in the objective, and tᵢ is the excess over it.
    The LP then starts near its optimum, where otherwise it would need a pivot for every sensor.

    A sensor that a subproblem leaves off has a flat tangent, as if its size were free, and the
    master would try such sensors one a round. So with `extra`, the base touches at the diameter
    where the sensor's rate, its cost per unit of length, is least. After each subproblem, the idle
    sensors with the best rates also get a tangent, twice as many as in the round before.
    """

    def __init__(self, model: Formulation, relaxed: Floats, extra: bool) -> None:
        self._scaled = scaled = model.scaled
        thrifty = np.minimum(scaled.reach, np.sqrt(scaled.fixed / scaled.quadratic))
        self._base = base = _not_too_steep(thrifty if extra else relaxed, scaled.quadratic)
        self._width = _FIRST_WIDTH if extra else 0
        self._rates = rates(scaled)
        self._by_rate = np.argsort(self._rates, kind="stable")
        self.program = model.program(
            np.ones(model.count),
            per_sensor=-scaled.quadratic * base**2,
            per_length=2 * scaled.quadratic * base,
        )
        used = np.flatnonzero(relaxed)
        sites = np.append(np.arange(model.count), used)
        self.first = self._rows(sites, np.append(np.zeros(model.count), relaxed[used]))

    def after(self, sites: Sites, price: float) -> Rows:
        best = self._by_rate[: self._width]
        self._width = min(2 * self._width, len(self._scaled))
        sites = np.union1d(sites, best[self._rates[best] <= _NEAR * price])
        return self._rows(sites, diameters_at(self._scaled, sites, price))

    def _rows(self, sites: Sites, diameters: Floats) -> Rows:
        diameters = _not_too_steep(diameters, self._scaled.quadratic[sites])
        new = diameters != self._base[sites]
        sites, diameters, count = sites[new], diameters[new], len(self._scaled)
        quadratic, base = self._scaled.quadratic[sites], self._base[sites]
        on_y, on_x = quadratic * (base**2 - diameters**2), 2 * quadratic * (diameters - base)
        values = np.column_stack([on_y, on_x, -np.ones(len(sites))])
        columns = sites[:, None] + count * np.arange(3)
        starts = 3 * np.arange(len(sites) + 1)
        shape = len(sites), 3 * count
        return Rows(sparse.csr_array((values.ravel(), columns.ravel(), starts), shape), upper=0)


def _not_too_steep(diameters: Floats, quadratic: Floats) -> Floats:
    """A tangent is valid wherever it touches, so one that SCIP could not handle touches sooner."""
    return np.minimum(diameters, DEAREST / (2 * quadratic))


_Tangents = _SummedTangents | _SeparateTangents


class _OuterApproximation:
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

    def alternate(self, tangents: _Tangents) -> Outcome:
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

    def _size(self, sites: Sites, tangents: _Tangents) -> Rows:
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
