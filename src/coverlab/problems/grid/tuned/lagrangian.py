"""A lower bound for fields of any size, from prices y ≥ 0 on the demands.

    L(y) = y·α + Σ over sites of min(0, the least cⱼ − Σᵢ yᵢδᵢⱼ among the site's options)

holds for every y, and its maximum is the bound of the linear relaxation. The prices come from
primal-dual hybrid gradient steps with restarted Halpern averaging, which need only products with
the matrix.
"""

import numpy as np

from coverlab.context import Context
from coverlab.problems.grid.coverage import Coverage, Floats

_STEPS_PER_ROUND = 100
_ROUNDING = 1e-12


class Lagrangian:
    """An ascent that can be continued, and reports its bounds to the context."""

    def __init__(self, coverage: Coverage, context: Context) -> None:
        self._covering, self._context = coverage, context
        ratios = coverage.ratios
        self._types = len(np.unique(coverage.type))
        volume, supply = ratios.sum(axis=0), ratios.sum(axis=1)
        # One price for all cells, at which no option pays, is nearly right far from the border.
        price = 1 / (volume / coverage.cost).max()
        share = float(np.mean(coverage.need[supply > 0] / supply[supply > 0]))
        balance = 3 * share / price
        self._share_steps = balance / np.maximum(volume, 1e-100)
        self._price_steps = 1 / (balance * np.maximum(supply, 1e-100))
        self._shares, self._prices = np.zeros(len(volume)), np.where(supply > 0, price, 0.0)
        self._prove(self._prices)

    def run(self, rounds: int) -> None:
        coverage, context, ratios = self._covering, self._context, self._covering.ratios
        for _ in range(rounds):
            if coverage.closed(context):
                return
            shares, prices = self._shares, self._prices
            for step in range(1, _STEPS_PER_ROUND + 1):
                context.check_time()
                reduced = coverage.cost - ratios.T @ prices
                new_shares = np.clip(shares - self._share_steps * reduced, 0, 1)
                unmet = coverage.need - ratios @ (2 * new_shares - shares)
                new_prices = np.maximum(prices + self._price_steps * unmet, 0)
                shares = (step * (2 * new_shares - shares) + self._shares) / (step + 1)
                prices = (step * (2 * new_prices - prices) + self._prices) / (step + 1)
            self._shares, self._prices = new_shares, new_prices
            self._prove(self._prices)

    def _prove(self, prices: Floats) -> None:
        coverage = self._covering
        by_site = (coverage.cost - coverage.ratios.T @ prices).reshape(-1, self._types).min(axis=1)
        worth, refund = float(prices @ coverage.need), float(np.minimum(by_site, 0).sum())
        coverage.prove(self._context, worth + refund - _ROUNDING * (worth - refund))
