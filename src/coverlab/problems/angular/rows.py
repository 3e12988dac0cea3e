"""Parts that the angular models share. The options' variables x come first in each."""

import numpy as np
from scipy import sparse

from coverlab.mip import Rows
from coverlab.mip.program import Values
from coverlab.problems.angular.coverage import Columns, Coverage


def budget_rows(coverage: Coverage, *, exactly: bool) -> list[Rows]:
    """The budget, and the limit at each site that has more options than room."""
    instance, n = coverage.instance, len(coverage.options)
    at_site = sparse.csr_array(
        (np.ones(n), (coverage.sites, np.arange(n))), shape=(len(instance.sites), n)
    )
    crowded = np.flatnonzero(np.diff(at_site.indptr) > instance.per_site)
    return [
        Rows(np.ones((1, n)), instance.budget if exactly else -np.inf, instance.budget),
        Rows(at_site[crowded], upper=instance.per_site),
    ]


def split_by_certainty(coverage: Coverage) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Ones where an option is sure of a target, and μ = −ln(1 − p) where it is not."""
    sure, strength = coverage.detect.copy(), coverage.detect.copy()
    certain = coverage.detect.data == 1
    sure.data = certain.astype(float)
    strength.data = -np.log1p(-np.where(certain, 0, strength.data))
    sure.eliminate_zeros()
    strength.eliminate_zeros()
    return sure, strength


def chosen_in(coverage: Coverage, values: Values) -> Columns:
    return np.flatnonzero(values[: len(coverage.options)] > 0.5)


def cost_scale(coverage: Coverage) -> float:
    """A factor for weights in an unusual unit, which solvers' absolute tolerances would blur."""
    largest = float(coverage.weights.max(initial=0))
    return 1.0 if largest == 0 or 0.5 <= largest <= 1e6 else float(2 ** -np.floor(np.log2(largest)))
