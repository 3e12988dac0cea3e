"""Parts that the angular models share. The options' variables x come first in each."""

import math

import numpy as np
from scipy import sparse

from coverlab.core.context import Context
from coverlab.coverage.families.angular.coverage import Columns, Coverage
from coverlab.mip import Rows
from coverlab.mip.program import OnBound, OnSolution, Values
from coverlab.mip.scale import CostScale


def budget_rows(coverage: Coverage) -> list[Rows]:
    """The budget, and the limit at each site that has more options than room."""
    instance, n = coverage.instance, coverage.detect.shape[1]
    at_site = sparse.csr_array(
        (np.ones(n), (coverage.sites, np.arange(n))), shape=(len(instance.sites), n)
    )
    crowded = np.flatnonzero(np.diff(at_site.indptr) > instance.per_site)
    return [
        Rows(np.ones((1, n)), instance.budget, instance.budget),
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
    return np.flatnonzero(values[: coverage.detect.shape[1]] > 0.5)


def cost_scale(coverage: Coverage) -> CostScale:
    resolution = coverage.instance.resolution
    usual = math.inf if coverage.step else 1e-9 * float(coverage.instance.weights.sum())
    return CostScale.of(
        float(coverage.instance.weights.max(initial=0)), resolution.tolerance(0.0, usual)
    )


def reporters(coverage: Coverage, context: Context) -> tuple[OnSolution, OnBound]:
    """The callbacks of a model whose costs are scaled by `cost_scale`."""
    scale = cost_scale(coverage)
    return (
        lambda values: coverage.report(context, chosen_in(coverage, values)),
        lambda bound: coverage.prove(context, scale.bound(bound)),
    )
