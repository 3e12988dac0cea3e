"""The iteration that the three interior-point methods share: start, step rule and stopping test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coverlab.core.context import Stopped
from coverlab.coverage.families.line.filling import ROUNDING
from coverlab.coverage.families.line.instance import Floats
from coverlab.coverage.families.line.params import Nlp
from coverlab.coverage.families.line.published.directions import DIRECTIONS
from coverlab.coverage.families.line.published.newton import Newton, Point, Subproblem

_GAP = 1e-11
_TO_BOUNDARY = 0.9995
_MAX_ITERATIONS = 500


class Solution(NamedTuple):
    """The optimal diameters, the price of length, and the step length of each iteration."""

    diameters: Floats
    price: float
    steps: list[float]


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
