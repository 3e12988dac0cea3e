"""Branch and bound whose proofs do not rest on a solver's tolerances, for costs of any spread.

HiGHS solves each node's relaxation, but only its row prices y are used. For any y,

    min c·x ≥ offset + Σᵢ yᵢ·(the side of row i that its sign selects) + Σⱼ min (c − yA)ⱼ·xⱼ,

which is computed in extended precision and lowered by the most that rounding can have added. Poor
prices therefore cost time, and never the truth. The rows must have small whole coefficients.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from coverlab.core.context import Context
from coverlab.mip.highs import load, run
from coverlab.mip.program import OnBound, OnSolution, Program, Rows, Values

_LARGEST_COST = 1e9
_FRACTIONAL = 1e-6
_TRIALS_PER_NODE = 8


@dataclass(frozen=True)
class _Relaxed:
    """`x` is None if HiGHS failed. `bound` is infinite if no point is left."""

    bound: float
    x: Values | None
    reduced: Values


class _Relaxation:
    def __init__(self, program: Program, context: Context) -> None:
        self._program, self._context = program, context
        exponent = math.log2(_LARGEST_COST) - math.log2(np.abs(program.cost).max() or 1)
        self._factor = 2.0 ** min(math.floor(exponent), 1000)
        scaled = Program("min", program.cost * self._factor, program.rows, integer=False)
        self._highs = load(scaled, quiet=True)
        self._highs.setOptionValue("presolve", "off")
        self._rows = Rows.stack(program.rows, len(program.cost))
        self._by_column = self._rows.matrix.T.tocsr().astype(np.longdouble)
        self._sizes = abs(self._rows.matrix.T.tocsr())
        self._columns = np.arange(len(program.cost), dtype=np.int32)
        # Sums are taken in pairs, and a column's product one entry after the other.
        self._additions = np.diff(self._by_column.indptr) + 32

    def solve(self, lower: Values, upper: Values) -> _Relaxed:
        highs = self._highs
        self._context.check_time()
        highs.changeColsBounds(len(lower), self._columns, lower, upper)
        highs.setOptionValue("time_limit", highs.getRunTime() + self._context.time_left())
        run(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return _Relaxed(math.inf, None, np.zeros(len(lower)))
        solution = highs.getSolution()
        prices = np.zeros(len(self._rows))
        if solution.dual_valid:
            prices = np.nan_to_num(np.array(solution.row_dual) / self._factor)
        x = np.array(solution.col_value) if solution.value_valid else None
        bound, reduced = self._bound(prices, lower, upper)
        return _Relaxed(bound, x, reduced)

    def _bound(self, prices: Values, lower: Values, upper: Values) -> tuple[float, Values]:
        cost, offset = self._program.cost, self._program.offset
        sides = np.where(prices > 0, self._rows.lower, self._rows.upper)
        prices, sides = (np.where(np.isfinite(sides), part, 0) for part in (prices, sides))
        precise = prices.astype(np.longdouble)
        reduced = cost - self._by_column @ precise
        errors = self._additions * (np.abs(cost) + self._sizes @ np.abs(prices))
        errors = errors * np.finfo(np.longdouble).eps
        least = np.minimum((reduced - errors) * lower, (reduced - errors) * upper)
        terms = np.concatenate([[offset], precise * sides, least])
        bound = terms.sum() - 32 * np.finfo(np.longdouble).eps * np.abs(terms).sum()
        return math.nextafter(float(bound), -math.inf), (reduced - errors).astype(np.float64)


class SafeTree:
    """Minimises a program whose variables lie in [0, 1], and whose integer ones decide the rest.

    `cutoff()` is the value from which on nothing is worth finding. `on_solution` gets fractional
    points too: it must round them, value the result itself, and lower the cut-off to suit.
    """

    def __init__(self, context: Context, program: Program, cutoff: Callable[[], float]) -> None:
        self._context, self._program, self._cutoff = context, program, cutoff
        self._relaxation = _Relaxation(program, context)
        # The mean rise of the bound for each unit by which a variable was moved down, and up.
        self._rises = np.zeros((2, len(program.cost)))
        self._counts = np.zeros((2, len(program.cost)))

    def run(self, on_solution: OnSolution, on_bound: OnBound) -> None:
        """Searches best bound first, until no node is left below the cut-off."""
        program, order = self._program, itertools.count()
        root = program.lower.astype(bool), program.upper.astype(bool)
        queue = [(-math.inf, 0, *root)]
        while queue and queue[0][0] < self._cutoff():
            on_bound(queue[0][0])
            bound, _, lower, upper = heapq.heappop(queue)
            self._context.count(nodes=1)
            for child_bound, *child in self._expand(lower * 1.0, upper * 1.0, on_solution):
                entry = (max(bound, child_bound), -next(order), child[0] > 0, child[1] > 0)
                heapq.heappush(queue, entry)
        on_bound(self._cutoff())

    def _expand(
        self, lower: Values, upper: Values, on_solution: OnSolution
    ) -> list[tuple[float, Values, Values]]:
        node = self._relaxation.solve(lower, upper)
        if node.bound >= self._cutoff():
            return []
        x = lower if node.x is None else np.clip(node.x, lower, upper)
        on_solution(x)
        room = math.nextafter(self._cutoff() - node.bound, math.inf) * (1 + 1e-15)
        if node.bound >= self._cutoff():
            return []
        free = self._program.integer & (lower < upper)
        upper[free & (node.reduced > room)] = 0
        lower[free & (-node.reduced > room)] = 1
        free &= lower < upper
        if not free.any():
            on_solution(lower)
            return []
        column, bounds = self._choose(node.bound, x, free, lower, upper)
        return [(bounds[side], *_fixed(lower, upper, column, side)) for side in (0, 1)]

    def _choose(
        self, bound: float, x: Values, free: np.ndarray, lower: Values, upper: Values
    ) -> tuple[int, list[float]]:
        """The variable to branch on, and its children's bounds. Pseudocosts pick a few to try."""
        moves = np.stack([x, 1 - x])
        candidates = np.flatnonzero(free & (moves.min(axis=0) > _FRACTIONAL))
        if not len(candidates):  # the point is whole, but the prices fall short of proving it
            return int(np.argmax(np.where(free, x, -1))), [bound, bound]
        mean = (self._rises.sum() + 1e-300) / (self._counts.sum() + 1)
        guesses = np.where(self._counts > 0, self._rises / np.maximum(self._counts, 1), mean)
        scores = np.sqrt(guesses * moves).prod(axis=0)[candidates]
        # Until there is a solution the cut-off is infinite, which no pseudocost may be.
        room = min(self._cutoff() - bound, float(np.abs(self._program.cost).sum()))
        best = (-1.0, 0, [bound, bound])
        for column in candidates[np.argsort(-scores, kind="stable")[:_TRIALS_PER_NODE]].tolist():
            known = self._counts[:, column].min() > 0
            bounds = [
                self._relaxation.solve(*_fixed(lower, upper, column, s)).bound for s in (0, 1)
            ]
            rises = np.clip(np.array(bounds) - bound, 1e-15 * room, room)
            self._rises[:, column] += rises / moves[:, column]
            self._counts[:, column] += 1
            best = max(best, (float(np.sqrt(rises).prod()), column, bounds))
            if known or max(bounds) >= self._cutoff():
                break
        return best[1:]


def _fixed(lower: Values, upper: Values, column: int, value: int) -> tuple[Values, Values]:
    lower, upper = lower.copy(), upper.copy()
    lower[column] = upper[column] = value
    return lower, upper
