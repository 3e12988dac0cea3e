"""Constraints that `compact` and `tuned` share. The pans are the first columns."""

import numpy as np
from scipy import sparse

from coverlab.coverage.families.heterogeneous.instance import Integers
from coverlab.mip import Rows


def one_pan_each(camera: Integers, must_be_on: np.ndarray | None = None) -> Rows:
    """At most one pan per camera; exactly one where `must_be_on` marks its pans."""
    _, first, row = np.unique(camera, return_index=True, return_inverse=True)
    matrix = sparse.csr_array(
        (np.ones(len(camera)), (row, np.arange(len(camera)))), shape=(len(first), len(camera))
    )
    lower = -np.inf if must_be_on is None else np.where(must_be_on[first], 1, -np.inf)
    return Rows(matrix, lower, 1)


def exact_coverage(surplus: sparse.csr_array, required: Integers) -> list[Rows]:
    """Makes ψ = min(α, k), where under-reporting ψ could lower a variance.

    Each row of `surplus` is α − ψ for one target. A new binary column per target, after those of
    `surplus`, allows α > ψ and forces ψ = k.
    """
    if not len(required):
        return []
    seen = surplus.maximum(0)
    return [
        Rows(sparse.hstack([surplus, _diagonal(-np.maximum(seen.sum(axis=1), 1))]), upper=0),
        Rows(sparse.hstack([seen - surplus, _diagonal(-required)]), lower=0),
    ]


def _diagonal(values: Integers) -> sparse.dia_array:
    return sparse.diags_array(values, dtype=np.float64)
