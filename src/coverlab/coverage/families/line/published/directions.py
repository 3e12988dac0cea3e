"""The search directions of the three interior-point methods.

Each aims the complementarity products at σμ, where μ is their mean. They differ in how they choose
the centering parameter σ and in how they correct the direction.
"""

import math
from collections.abc import Callable

import numpy as np

from coverlab.coverage.families.line.params import Nlp
from coverlab.coverage.families.line.published.newton import Newton, Point

_FIXED_SIGMA = 0.1
_SIGMA_RANGE = (1e-6, 0.1)
_SECTIONS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2
_CENTRALITY_WEIGHT = 0.1
_CORRECTORS = 3
_STEP_GAIN = 0.6
_BOX = (0.1, 10.0)


def primal_dual(newton: Newton) -> Point:
    return newton.direction(_FIXED_SIGMA * newton.mu - newton.products)


def predictor_corrector(newton: Newton) -> Point:
    """Mehrotra's method: σ and a second-order term come from the affine direction."""
    affine = newton.direction(-newton.products)
    predicted = newton.products_after(affine, newton.longest_step(affine)).mean()
    sigma = min(1.0, predicted / newton.mu) ** 3
    return newton.direction(sigma * newton.mu - newton.products - affine.products)


def improved(newton: Newton) -> Point:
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
    "primal_dual": primal_dual,
    "predictor_corrector": predictor_corrector,
    "improved": improved,
}
