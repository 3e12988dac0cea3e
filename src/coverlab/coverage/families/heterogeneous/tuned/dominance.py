"""Settles the pans whose worth is clear whatever the other cameras do.

A target that will have between l and h cameras besides pan p gains from p one of the steps from
l to h of its loss. Summed over p's targets, that brackets p's gain. A pan goes when its most is no
more than the penalty, or than the least of another pan of its camera. A camera's last pan is fixed
when its least beats the penalty. Each such step narrows the brackets of others, so it is repeated.

For `balanced`, a variance is the least Σ (ψ − μ)²/m over all μ. Hence the optima are those of the
objective with μ held at its optimal value, and a bracket need only span the means still possible.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.core.context import Context
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import groups, shortfall


@dataclass(frozen=True)
class Kernel:
    """Some optimum consists of the `fixed` pans and a choice among the `free` ones.

    `must_be_on` marks the free pans whose camera is active in it. Each target has `seen` fixed
    cameras, and `open` more that could turn to it.
    """

    fixed: Integers
    free: Integers
    must_be_on: NDArray[np.bool_]
    seen: Integers
    open: Integers


def reduce(instance: Instance, context: Context) -> Kernel:
    free, sees = np.arange(len(instance.options)), instance.sees
    fixed = [free[:0]]
    seen = np.zeros(len(instance.targets), dtype=np.int64)
    while True:
        context.check_time()
        _, first, camera = np.unique(instance.camera[free], return_index=True, return_inverse=True)
        open_ = _count_cameras(sees, first)
        least, most = (sees @ gain for gain in _gain_range(instance, seen, open_))

        champion = np.lexsort((-most, -least, camera))[first][camera]
        is_champion = champion == np.arange(len(free))
        keep = (most > instance.penalty) & (is_champion | (most > least[champion]))
        must_be_on = least[champion] > instance.penalty
        fix = keep & must_be_on & (np.bincount(camera, keep)[camera] == 1)
        if keep.all() and not fix.any():
            return Kernel(np.concatenate(fixed), free, must_be_on, seen, open_)
        fixed.append(free[fix])
        seen += np.bincount(sees[fix].indices, minlength=len(seen))
        free, sees = free[keep & ~fix], sees[keep & ~fix]


def _count_cameras(sees: sparse.csr_array, first: Integers) -> Integers:
    """The cameras that see each target. One at the target's position does so in every pan."""
    starts = np.append(sees.indptr[first], sees.nnz)
    shape = (len(first), sees.shape[1])
    by_camera = sparse.csr_array((sees.data, sees.indices, starts), shape=shape, copy=True)
    by_camera.sum_duplicates()
    return np.bincount(by_camera.indices, minlength=sees.shape[1])


def _gain_range(instance: Instance, seen: Integers, open_: Integers) -> tuple[Floats, Floats]:
    """The least and the most that each target can gain from one of its open cameras."""
    required = instance.requirement
    low, high = np.minimum(seen, required), np.minimum(seen + open_, required)
    # The steps shrink as coverage grows, so the extremes are the last and the first.
    least, most = (
        shortfall(instance.objective, required, had)
        - shortfall(instance.objective, required, had + 1)
        + 0.0
        for had in (high - 1, low)
    )
    if instance.objective == "balanced":
        group, size = groups(required)
        low_mean, high_mean = (np.bincount(group, end) / size for end in (low, high))
        least -= (2 * (high - 1 - low_mean[group]) + 1) / size[group]
        most -= (2 * (low - high_mean[group]) + 1) / size[group]
    # A camera beyond the requirement gains nothing.
    spare, met = seen + open_ > required, seen >= required
    least, most = np.where(spare, [np.minimum(least, 0), np.maximum(most, 0)], [least, most])
    return np.where(met, 0, least), np.where(met, 0, most)
