"""Three interior-point methods for the subproblem of outer approximation:

    minimise Σ cᵢxᵢ + bᵢxᵢ²  subject to  Σ xᵢ = L,  0 ≤ xᵢ ≤ uᵢ

With the price λ, the slacks s = u − x and the bounds' multipliers z and w, the central path is
c + 2bx − λ − z + w = 0, Σ x = L, xz = sw = μ. Eliminating Δz and Δw from its Newton system leaves a
diagonal matrix bordered by the one equation, so a direction takes O(n).

Each method aims the complementarity products at σμ, where μ is their mean. They differ in how they
choose the centering parameter σ and in how they correct the direction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coverlab.core.context import Stopped
from coverlab.coverage.families.line.filling import ROUNDING
from coverlab.coverage.families.line.instance import Floats, Instance
from coverlab.coverage.families.line.params import Nlp

_GAP = 1e-11
_TO_BOUNDARY = 0.9995
_MAX_ITERATIONS = 500

_FIXED_SIGMA = 0.1
_SIGMA_RANGE = (1e-6, 0.1)
_SECTIONS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2
_CENTRALITY_WEIGHT = 0.1
_CORRECTORS = 3
_STEP_GAIN = 0.6
_BOX = (0.1, 10.0)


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


class Solution(NamedTuple):
    """The optimal diameters, the price of length, and the step length of each iteration."""

    diameters: Floats
    price: float
    steps: list[float]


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


def solve_subproblem(
    problem: Subproblem, nlp: Nlp, check_time: Callable[[], None] = lambda: None
) -> Solution:
    if problem.limit.sum() <= problem.length * (1 + ROUNDING):  # no interior, and no choice
        price = (problem.linear + 2 * problem.quadratic * problem.limit).max()
        return Solution(problem.limit, float(price), [])
    point = _start(problem)
    steps: list[float] = []
    while not _converged(problem, point):
        check_time()
        if len(steps) == _MAX_ITERATIONS:
            raise Stopped(f"{nlp} did not converge. Try another method.nlp.")
        newton = Newton(problem, point)
        direction = DIRECTIONS[nlp](newton)
        step = _step(newton, direction)
        if not _makes_progress(newton, direction, step):
            direction = newton.direction(0.5 * newton.mu - newton.products)
            step = _step(newton, direction)
        point = point.plus(direction, step)
        steps.append(step)
    return Solution(np.minimum(point.primal[0], problem.limit), point.price, steps)


def _start(problem: Subproblem) -> Point:
    """Diameters in proportion to the limits, with equal products that outweigh the residuals."""
    total = problem.limit.sum()
    primal = np.outer([problem.length, total - problem.length], problem.limit / total)
    slopes = problem.linear + 2 * problem.quadratic * primal[0]
    return Point(primal, (slopes * primal[0]).max() / primal, float(slopes.mean()))


def _step(newton: Newton, direction: Point) -> float:
    return _TO_BOUNDARY * newton.longest_step(direction)


def _makes_progress(newton: Newton, direction: Point, step: float) -> bool:
    """On a quadratic cost a bold direction can raise μ, and then the iterates may cycle."""
    return bool(newton.products_after(direction, step).mean() <= (1 - 0.01 * step) * newton.mu)


def _converged(problem: Subproblem, point: Point) -> bool:
    """Tests the duality gap, which unlike the residuals does not depend on how costs are scaled."""
    diameters, best = point.primal[0], problem.response(point.price)
    slopes = problem.linear - point.price + problem.quadratic * (diameters + best)
    gap = slopes @ (diameters - best)
    covers = abs(diameters.sum() - problem.length) <= ROUNDING * problem.length
    return bool(covers and gap <= _GAP * problem.cost(diameters))


def _primal_dual(newton: Newton) -> Point:
    return newton.direction(_FIXED_SIGMA * newton.mu - newton.products)


def _predictor_corrector(newton: Newton) -> Point:
    """Mehrotra's method: σ and a second-order term come from the affine direction."""
    affine = newton.direction(-newton.products)
    predicted = newton.products_after(affine, newton.longest_step(affine)).mean()
    sigma = min(1.0, predicted / newton.mu) ** 3
    return newton.direction(sigma * newton.mu - newton.products - affine.products)


def _improved(newton: Newton) -> Point:
    """The σ whose step has the best quality, and then Gondzio's centrality correctors."""
    # The direction is linear in σ, so two solves serve the whole line search.
    affine = newton.direction(-newton.products)
    centering = newton.direction(np.full_like(newton.products, newton.mu), residuals=False)
    infeasibility = newton.infeasibility()

    def quality(log_sigma: float) -> float:
        """Residuals, complementarity and distance from the central path after the step."""
        direction = affine.plus(centering, math.exp(log_sigma))
        step = newton.longest_step(direction)
        products = newton.products_after(direction, step)
        residuals = (1 - step) * math.sqrt(infeasibility)
        return float(residuals + products.mean() + _CENTRALITY_WEIGHT * products.std())

    sigma = math.exp(_golden_section(quality, *map(math.log, _SIGMA_RANGE)))
    return _correct_centrality(newton, affine.plus(centering, sigma), sigma * newton.mu)


def _golden_section(function: Callable[[float], float], low: float, high: float) -> float:
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    for _ in range(_SECTIONS):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = function(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = function(right)
    return left if at_left < at_right else right


def _correct_centrality(newton: Newton, direction: Point, target: float) -> Point:
    """Tries a longer step, and pulls the products that stray there into a box around the target."""
    low, high = _BOX[0] * target, _BOX[1] * target
    step = newton.longest_step(direction)
    for _ in range(_CORRECTORS):
        if step == 1:
            break
        trial = min(1.0, step + _STEP_GAIN)
        products = newton.products_after(direction, trial)
        change = np.maximum(np.clip(products, low, high) - products, -high)
        corrected = direction.plus(newton.direction(change, residuals=False))
        longer = newton.longest_step(corrected)
        if longer < step + 0.01 * (trial - step):
            break
        direction, step = corrected, longer
    return direction


DIRECTIONS: dict[Nlp, Callable[[Newton], Point]] = {
    "primal_dual": _primal_dual,
    "predictor_corrector": _predictor_corrector,
    "improved": _improved,
}
