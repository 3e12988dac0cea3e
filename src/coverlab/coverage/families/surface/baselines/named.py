"""The models of `compact` with names.

For `quality`, `compact` searches over the radius. One model of it has a binary uₖ for each distinct
distance D₀ < D₁ < … but the first, which says that the radius is at least Dₖ:

    minimise D₀ + Σₖ (Dₖ − Dₖ₋₁) uₖ   with   uₖ ≥ uₖ₊₁,   Σᵢ yᵢ ≥ required,   Σⱼ xⱼ ≤ budget,
    yᵢ ≤ uₖ + Σ_{j nearer to i than Dₖ} xⱼ   for each Dₖ at which a site sees target i.

A last row for each target has all its sites and no u. The distances run from the radius with a
sensor at every site to that of `greedy`. A model that assigns targets to sites is far slower.
"""

import functools

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Placement
from coverlab.core.errors import InputError
from coverlab.core.problem import Params
from coverlab.coverage.families.surface.baselines import greedy
from coverlab.coverage.families.surface.baselines.compact import covering_rows, site_shares
from coverlab.coverage.families.surface.instance import (
    Instance,
    Matrix,
    at_sites,
    radius_of,
    site_distances,
)
from coverlab.coverage.families.surface.sites_and_targets import MAX_PAIRS
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.named import numbered
from coverlab.mip.program import Values

_MOST_ENTRIES = 50_000_000
# Distances that differ by this share are equal but for rounding.
_ROUNDING = 1e-12
_LEGEND = (
    "place_s<site>: this site has a sensor.",
    "covered_t<target>: this target counts as covered.",
)
_QUALITY = (
    "radius_r<k>: the radius is at least the k-th distance. Its cost is the step up to it.",
    "The constant is the radius with a sensor at every site. Distances beyond the radius of a",
    "greedy placement are left out.",
)


def model(instance: Instance) -> NamedModel:
    if instance.visible.size > MAX_PAIRS:
        raise _too_large(instance)
    return _smallest_radius(instance) if instance.objective == "quality" else _most(instance)


def _most(instance: Instance) -> NamedModel:
    shares = site_shares(instance)
    sites, targets = len(shares), np.flatnonzero(shares.any(axis=0))
    is_target = np.arange(sites + len(targets)) >= sites
    return NamedModel(
        Program("max", is_target, covering_rows(shares[:, targets], instance.budget)),
        [*numbered("place_s{}", range(sites)), *numbered("covered_t{}", targets)],
        [*numbered("cover_t{}", targets), "budget"],
        functools.partial(_placement, sites),
        legend=_LEGEND,
    )


def _smallest_radius(instance: Instance) -> NamedModel:
    """The columns are x, y and u."""
    radii, levels = _levels(instance)
    targets = np.flatnonzero(np.isfinite(levels).any(axis=0))
    (n, m), steps = (len(levels), len(targets)), np.arange(1, len(radii))
    own = [np.unique(np.append(levels[:, t][levels[:, t] > 0], np.inf)) for t in targets]
    if sum(len(each) ** 2 for each in own) > 2 * _MOST_ENTRIES:
        raise _too_large(instance)
    nearer = [
        sparse.csr_array(levels[:, t] < k[:, None]) for t, k in zip(targets, own, strict=True)
    ]
    target, level = np.repeat(np.arange(m), list(map(len, own))), np.concatenate([[], *own])
    level = np.where(np.isfinite(level), level, 0).astype(np.int64)
    unit = sparse.eye_array(n + m + len(steps), format="csr")
    x, y, u = unit[:n], unit[n : n + m], unit[n + m :]
    u_or_none = sparse.vstack([0 * unit[:1], u], format="csr")
    sites = sparse.vstack([sparse.csr_array((0, n)), *nearer], format="csr")
    rows = [
        Rows(sites @ x + u_or_none[level] - y[target], lower=0),
        Rows(u[:-1] - u[1:], lower=0),
        Rows(y.sum(axis=0)[None], lower=instance.required),
        Rows(x.sum(axis=0)[None], upper=instance.budget),
    ]
    covers = numbered("cover_t{}_r{}", targets[target], level)
    return NamedModel(
        Program("min", np.append(np.zeros(n + m), np.diff(radii)), rows, offset=radii[0]),
        [
            *numbered("place_s{}", range(n)),
            *numbered("covered_t{}", targets),
            *numbered("radius_r{}", steps),
        ],
        [
            *(name.removesuffix("_r0") for name in covers),
            *numbered("order_r{}", steps[1:]),
            *("required", "budget"),
        ],
        functools.partial(_placement, n),
        legend=[*_LEGEND, *_QUALITY],
    )


def _levels(instance: Instance) -> tuple[Values, Matrix]:
    """The radii that can be best, and the least of them that holds each site and target, or ∞."""
    distances, heuristic = site_distances(instance), Context()
    greedy.solve(instance, Params(), heuristic)
    least = radius_of(instance, distances.min(axis=0))
    kept = np.isfinite(distances)
    if heuristic.objective is not None:
        kept &= distances <= heuristic.objective
    raised = np.maximum(distances[kept], least if np.isfinite(least) else 0)
    radii = np.unique(raised) if len(raised) else np.zeros(1)
    radii = radii[np.diff(radii, append=np.inf) > _ROUNDING * radii]
    levels = np.full(distances.shape, np.inf)
    levels[kept] = np.searchsorted(radii, raised)
    return radii, levels


def _placement(sites: int, values: Values) -> Placement:
    return at_sites(np.flatnonzero(values[:sites]))


def _too_large(instance: Instance) -> InputError:
    sites, targets = instance.visible.shape
    return InputError(
        f"With {sites:,} sites and {targets:,} targets this model is too large to write. Use fewer "
        "of them, or export the instance as tables."
    )
