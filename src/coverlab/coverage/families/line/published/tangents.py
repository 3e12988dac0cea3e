"""The two masters, and the rows by which they learn the quadratic cost. outer.py states them.

Each starts from the relaxation's diameters. `after` takes a subproblem's sensors and its price:
from the price, the tangents have equal slopes however inexact the subproblem's diameters are.
"""

import numpy as np
from scipy import sparse

from coverlab.coverage.families.line.baselines.formulation import DEAREST, Formulation
from coverlab.coverage.families.line.baselines.greedy import rates
from coverlab.coverage.families.line.filling import diameters_at
from coverlab.coverage.families.line.instance import Floats, Sites
from coverlab.mip import Rows

_NEAR = 1.05
_FIRST_WIDTH = 64


class SummedTangents:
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


class SeparateTangents:
    """One tangent of each sensor, its base, stands in the objective, and tᵢ is the excess over it.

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


Tangents = SummedTangents | SeparateTangents


def _not_too_steep(diameters: Floats, quadratic: Floats) -> Floats:
    """A tangent is valid wherever it touches, so one that SCIP could not handle touches sooner."""
    return np.minimum(diameters, DEAREST / (2 * quadratic))
