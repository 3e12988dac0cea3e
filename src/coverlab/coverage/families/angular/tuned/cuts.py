"""Cuts θ + Σ cⱼxⱼ ≥ a under one target's miss probability Π qⱼ^xⱼ, where q = 1 − p.

A *secant cut* is exact for k and for k + 1 sensors that each miss with a chance r:

    s = rᵏ,  δ = s(1 − r),  a = s + kδ,  cⱼ = max over 0 ≤ n ≤ k of (a − qⱼrⁿ − nδ).

As a function of −ln q, c is subadditive and at least a − q, which makes the cut valid. With k = 0
it is θ ≥ 1 − Σ pⱼxⱼ, and as k grows it tends to a lifted tangent of the exponential.

A *submodular cut* θ ≥ f(S)(1 − Σ_{j∉S} pⱼxⱼ) is exact at the set S, so it rules out any integer
point that the secant cuts let through.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.mip import Rows
from coverlab.mip.program import Values
from coverlab.numerics.jit import compiled

# Cuts are divided by a, down to this, so that the solver's tolerance is relative to their size.
_SMALLEST_DIVISOR = 1e-3
_SMALLEST_COEFFICIENT = 1e-8
_MOST_SENSORS = 6
_MOST_RATES = 12


class Separator:
    """Finds the most violated cut of each target. The variables are (x, θ)."""

    def __init__(self, detect: sparse.csr_array) -> None:
        self._detect = detect
        self._arrays = (
            detect.indptr.astype(np.int64),
            detect.indices.astype(np.int64),
            detect.data,
        )

    def __call__(self, values: Values, integral: bool) -> Rows | None:
        m, n = self._detect.shape
        sides, coefficients = np.zeros(m), np.zeros(self._detect.nnz)
        share = 1e-7 if integral else 1e-3
        _separate(*self._arrays, values[:n], values[n:], integral, share, sides, coefficients)
        cut = np.flatnonzero(sides)
        if not len(cut):
            return None
        detect = self._detect
        on_x = sparse.csr_array((coefficients, detect.indices, detect.indptr), shape=(m, n))[cut]
        factor = 1 / np.maximum(sides[cut], _SMALLEST_DIVISOR)
        on_theta = sparse.eye_array(m, format="csr")[cut]
        matrix = sparse.diags_array(factor) @ sparse.hstack([on_x, on_theta], format="csr")
        matrix.eliminate_zeros()
        # Raising a coefficient keeps a cut valid. The solver's rounding to zero would not.
        matrix.data = np.maximum(matrix.data, _SMALLEST_COEFFICIENT)
        return Rows(matrix, lower=sides[cut] * factor)


@compiled("f8(f8, f8, i8)")
def secant_coefficient(miss: float, rate: float, k: int) -> float:
    """c for an option that misses with the chance `miss`. For a sure option it equals a."""
    level = rate**k
    step = level * (1 - rate)
    best = 0.0
    for n in range(k + 1):
        best = max(best, level + (k - n) * step - miss)
        miss *= rate
    return best


@compiled("void(i8[:], i8[:], f8[:], f8[:], f8[:], b1, f8, f8[:], f8[:])")
def _separate(
    start: NDArray[np.int64],
    columns: NDArray[np.int64],
    chance: Values,
    x: Values,
    theta: Values,
    integral: bool,
    share: float,
    sides: Values,
    coefficients: Values,
) -> None:
    """Fills in a and c for each target with a cut that is violated by more than `share` of a."""
    miss, amount = np.empty(len(x)), np.empty(len(x))
    for i in range(len(theta)):
        used, total, sure, product = 0, 0.0, 0.0, 1.0
        for entry in range(start[i], start[i + 1]):
            value = x[columns[entry]]
            if value > 1e-9:
                miss[used], amount[used] = 1 - chance[entry], value
                total += value
                sure += value if chance[entry] == 1 else 0.0
                product *= miss[used] if value > 0.5 else 1.0
                used += 1
        if sure >= 1 - 1e-9:
            continue

        best, best_rate, best_k = -1.0, 0.0, 0
        for pick in range(0, used, 1 + used // _MOST_RATES):
            rate = miss[pick]
            for k in range(max(1, int(total) - 2), min(int(total + 1), _MOST_SENSORS) + 1):
                height = secant_coefficient(0.0, rate, k)
                for other in range(used):
                    height -= amount[other] * secant_coefficient(miss[other], rate, k)
                if height > best:
                    best, best_rate, best_k = height, rate, k

        if integral and best < product * (1 - 1e-9):
            if product - theta[i] > share * max(product, _SMALLEST_DIVISOR):
                sides[i] = product
                for entry in range(start[i], start[i + 1]):
                    coefficients[entry] = (
                        0.0 if x[columns[entry]] > 0.5 else product * chance[entry]
                    )
            continue
        side = secant_coefficient(0.0, best_rate, best_k)
        if best - theta[i] > share * max(side, _SMALLEST_DIVISOR):
            sides[i] = side
            for entry in range(start[i], start[i + 1]):
                coefficients[entry] = secant_coefficient(1 - chance[entry], best_rate, best_k)
