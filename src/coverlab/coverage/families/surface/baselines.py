"""The models of Feng, Gao, Gong and Yu: for SCIP and HiGHS as they stand, and named for export.

With xⱼ for a sensor at site j and yᵢ for a covered target, both binary:

    maximise Σᵢ yᵢ   subject to   yᵢ ≤ Σⱼ aᵢⱼ xⱼ,   Σⱼ xⱼ ≤ k.

For `visibility` aᵢⱼ is 1 where j sees i, and for `cumulative` it is the dose over the threshold.
For `quality` it is 1 where j sees i within a radius, Σᵢ yᵢ must reach the required count, and a
bisection over the distinct distances finds the smallest such radius.

The named model of `quality` needs no search. It has a binary uₖ for each distinct distance
D₀ < D₁ < … but the first, which says that the radius is at least Dₖ:

    minimise D₀ + Σₖ (Dₖ − Dₖ₋₁) uₖ   with   uₖ ≥ uₖ₊₁,   Σᵢ yᵢ ≥ required,   Σⱼ xⱼ ≤ budget,
    yᵢ ≤ uₖ + Σ_{j nearer to i than Dₖ} xⱼ   for each Dₖ at which a site sees target i.

A last row for each target has all its sites and no u. The distances run from the radius with a
sensor at every site to that of `greedy`. A model that assigns targets to sites is far slower.
"""

import functools

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Outcome, Stopped
from coverlab.core.errors import InputError
from coverlab.core.placement import Placement
from coverlab.core.problem import Params
from coverlab.coverage.families.surface import greedy
from coverlab.coverage.families.surface.instance import MAX_PAIRS, Floats, Instance, Mask
from coverlab.coverage.families.surface.objectives import (
    RadiusBounds,
    at_sites,
    radius_of,
    share_out_of_reach,
    site_distances,
    site_doses,
)
from coverlab.coverage.geometry.sampling import Indices
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.program import Solver, Values, numbered, require_proof
from coverlab.mip.scip import solve_with_scip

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


def solve_compact(instance: Instance, params: Params, context: Context) -> Outcome:
    try:
        return solve_model(instance, context)
    except Stopped:
        if context.placement is None:  # so that a node limit leaves an answer, not a failure
            greedy.solve(instance, params, context)
        raise


def solve_highs(instance: Instance, params: Params, context: Context) -> Outcome:
    return solve_model(instance, context, solve_with_highs)


def solve_model(instance: Instance, context: Context, solver: Solver = solve_with_scip) -> Outcome:
    if instance.objective == "quality":
        return _bisect(instance, context, solver)
    return _maximise(instance, context, solver)


def _maximise(instance: Instance, context: Context, solver: Solver) -> Outcome:
    shares = _site_shares(instance)
    shares = shares.compress(shares.any(axis=0), axis=1)
    n_sites = len(shares)
    is_target = np.arange(sum(shares.shape)) >= n_sites
    program = Program("max", is_target, _covering_rows(shares, instance.budget))

    def covered(values: Values) -> Mask:
        return shares[values[:n_sites] > 0.5].sum(axis=0) >= 1

    def report(values: Values) -> None:
        context.found(covered(values).sum(), at_sites(np.flatnonzero(values[:n_sites] > 0.5)))

    context.proved(is_target.sum())
    while True:
        result = solver(context, program, report, lambda bound: context.proved(int(bound + 1e-3)))
        if result.stop != "finished" or result.values is None or context.closed():
            return context.outcome(result.stop)
        # Within its tolerance the solver may count a dose that falls just short. Rule that out.
        false = np.flatnonzero((result.values[n_sites:] > 0.5) & ~covered(result.values))
        if not len(false):
            return context.outcome()
        others = np.tile(result.values[:n_sites] < 0.5, (len(false), 1)).astype(float)
        targets = sparse.eye_array(shares.shape[1], format="csr")[false]
        program.rows.append(Rows(sparse.hstack([others, -targets]), lower=0))


def _bisect(instance: Instance, context: Context, solver: Solver) -> Outcome:
    radius = RadiusBounds(instance, context)
    context.proved(radius.lower)
    distances = radius.distances
    radii = np.unique(distances[np.isfinite(distances) & (distances >= radius.lower)])
    while not context.closed():
        low, high = np.searchsorted(radii, [radius.lower, radius.upper])
        if low == len(radii):
            return share_out_of_reach(instance)
        trial = radii[(low + high) // 2]
        covers = distances <= trial
        covers = covers.compress(covers.any(axis=0), axis=1)
        is_target = np.arange(sum(covers.shape)) >= len(covers)
        rows = _covering_rows(covers, instance.budget)
        rows.append(Rows(is_target[None], lower=instance.required))
        result = solver(
            context,
            Program("max", np.zeros(len(is_target)), rows),
            lambda values: radius.offer(np.flatnonzero(values[: len(distances)] > 0.5)),
            lambda _: None,
        )
        context.count(iterations=1)
        if radius.upper > trial:
            require_proof(result, result.stop == "infeasible")
            radius.rule_out(trial)
    return context.outcome()


def _site_shares(instance: Instance) -> Floats | Mask:
    """aᵢⱼ for `visibility` and `cumulative`, with a row for each site."""
    return site_doses(instance) if instance.objective == "cumulative" else instance.visible


def _covering_rows(shares: Floats | Mask, budget: int) -> list[Rows]:
    covering = [sparse.csr_array(shares).T.astype(np.float64), -sparse.eye_array(shares.shape[1])]
    return [Rows(sparse.hstack(covering), lower=0), Rows(np.ones((1, len(shares))), upper=budget)]


def named_model(instance: Instance) -> NamedModel:
    if instance.visible.size > MAX_PAIRS:
        raise _too_large(instance)
    return _named_radius(instance) if instance.objective == "quality" else _named_most(instance)


def _named_most(instance: Instance) -> NamedModel:
    shares = _site_shares(instance)
    sites, targets = len(shares), np.flatnonzero(shares.any(axis=0))
    is_target = np.arange(sites + len(targets)) >= sites
    return NamedModel(
        Program("max", is_target, _covering_rows(shares[:, targets], instance.budget)),
        [*numbered("place_s{}", range(sites)), *numbered("covered_t{}", targets)],
        [*numbered("cover_t{}", targets), "budget"],
        functools.partial(_placement, sites),
        legend=_LEGEND,
    )


def _named_radius(instance: Instance) -> NamedModel:
    """The columns are x, y and u."""
    radii, levels = _levels(instance)
    targets = np.flatnonzero(np.isfinite(levels).any(axis=0))
    (n, m), steps = (len(levels), len(targets)), np.arange(1, len(radii))
    sites, target, level = _rows_by_level(instance, levels, targets)
    unit = sparse.eye_array(n + m + len(steps), format="csr")
    x, y, u = unit[:n], unit[n : n + m], unit[n + m :]
    u_or_none = sparse.vstack([0 * unit[:1], u], format="csr")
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


def _levels(instance: Instance) -> tuple[Values, Floats]:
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


def _rows_by_level(
    instance: Instance, levels: Floats, targets: Indices
) -> tuple[sparse.csr_array, Indices, Indices]:
    """For each covering row: the sites nearer than its level, its place in `targets`, that level.

    A target's last row has all its sites, and the level 0.
    """
    own = [np.unique(np.append(levels[:, t][levels[:, t] > 0], np.inf)) for t in targets]
    if sum(len(each) ** 2 for each in own) > 2 * _MOST_ENTRIES:
        raise _too_large(instance)
    nearer = [
        sparse.csr_array(levels[:, t] < k[:, None]) for t, k in zip(targets, own, strict=True)
    ]
    sites = sparse.vstack([sparse.csr_array((0, len(levels))), *nearer], format="csr")
    target, level = np.repeat(np.arange(len(own)), list(map(len, own))), np.concatenate([[], *own])
    return sites, target, np.where(np.isfinite(level), level, 0).astype(np.int64)


def _placement(sites: int, values: Values) -> Placement:
    return at_sites(np.flatnonzero(values[:sites]))


def _too_large(instance: Instance) -> InputError:
    sites, targets = instance.visible.shape
    return InputError(
        f"With {sites:,} sites and {targets:,} targets this model is too large to write. Use fewer "
        "of them, or export the instance as tables."
    )
