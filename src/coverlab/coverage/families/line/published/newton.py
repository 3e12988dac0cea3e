"""The subproblem of outer approximation and its Newton system.

    minimise Σ cᵢxᵢ + bᵢxᵢ²  subject to  Σ xᵢ = L,  0 ≤ xᵢ ≤ uᵢ

With the price λ, the slacks s = u − x and the bounds' multipliers z and w, the central path is
c + 2bx − λ − z + w = 0, Σ x = L, xz = sw = μ. Eliminating Δz and Δw from its Newton system leaves a
diagonal matrix bordered by the one equation, so a direction takes O(n).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coverlab.coverage.families.line.filling import ROUNDING
from coverlab.coverage.families.line.instance import Floats, Instance


class Subproblem(NamedTuple):
    linear: Floats
    quadratic: Floats
    limit: Floats
    length: float

    def cost(self, diameters: Floats) -> float:
        return float((self.linear + self.quadratic * diameters) @ diameters)

    def response(self, price: float) -> Floats:
        """The diameters that minimise the Lagrangian."""
        return np.clip((price - self.linear) / (2 * self.quadratic), 0, self.limit)

    def bound(self, price: float) -> float:
        diameters = self.response(price)
        # A huge price would magnify the rounding of the sum into a bound that is too high.
        uncovered = self.length * (1 - ROUNDING) - float(diameters.sum())
        return self.cost(diameters) + price * uncovered


def relaxation(instance: Instance) -> Subproblem:
    """The continuous relaxation, in which yᵢ = xᵢ/uᵢ."""
    reach = instance.reach
    return Subproblem(instance.fixed / reach, instance.quadratic, reach, instance.length)


@dataclass(frozen=True)
class Point:
    """An iterate or a direction. `primal` has the rows x and s, and `dual` the rows z and w."""

    primal: Floats
    dual: Floats
    price: float

    def plus(self, direction: "Point", step: float = 1.0) -> "Point":
        return Point(
            self.primal + step * direction.primal,
            self.dual + step * direction.dual,
            self.price + step * direction.price,
        )

    @property
    def products(self) -> Floats:
        return self.primal * self.dual


class Newton:
    """The Newton system at an iterate. `products` are xz and sw there, and `mu` is their mean."""

    def __init__(self, problem: Subproblem, point: Point) -> None:
        (x, s), (z, w) = point.primal, point.dual
        self.point, self.products = point, point.products
        self.mu = float(self.products.mean())
        self._dual_residual = problem.linear + 2 * problem.quadratic * x - point.price - z + w
        self._uncovered = problem.length - float(x.sum())
        self._inverse = 1 / (2 * problem.quadratic + z / x + w / s)

    def direction(self, change: Floats, *, residuals: bool = True) -> Point:
        """The direction that changes the products by `change`, to first order.

        It also removes the residuals, unless it is a correction to add to one that does.
        """
        primal, dual = self.point.primal, self.point.dual
        pull = change[0] / primal[0] - change[1] / primal[1]
        if residuals:
            pull -= self._dual_residual
        # Measured from the most pliant sensor, whose own step would otherwise be lost to rounding.
        origin = pull[np.argmax(self._inverse)]
        pull -= origin
        uncovered = self._uncovered if residuals else 0.0
        price = (uncovered - pull @ self._inverse) / self._inverse.sum()
        growth = (pull + price) * self._inverse
        move = np.array([growth, -growth])
        return Point(move, (change - dual * move) / primal, float(price - origin))

    def longest_step(self, direction: Point) -> float:
        """The step, at most 1, that reaches the boundary."""
        primal = (direction.primal / self.point.primal).min()
        dual = (direction.dual / self.point.dual).min()
        return -1 / float(min(primal, dual, -1))

    def products_after(self, direction: Point, step: float) -> Floats:
        return self.point.plus(direction, step).products

    def infeasibility(self) -> float:
        """The mean square of the residuals, each weighted into a cost like the products."""
        dual = self._dual_residual * self.point.primal.min(axis=0)
        return float(dual @ dual + (self._uncovered * self.point.price) ** 2) / (len(dual) + 1)
