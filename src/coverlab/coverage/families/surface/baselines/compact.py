"""The models of Feng, Gao, Gong and Yu, handed to SCIP or HiGHS as they stand.

With xⱼ for a sensor at site j and yᵢ for a covered target, both binary:

    maximise Σᵢ yᵢ   subject to   yᵢ ≤ Σⱼ aᵢⱼ xⱼ,   Σⱼ xⱼ ≤ k.

For `visibility` aᵢⱼ is 1 where j sees i, and for `cumulative` it is the dose over the threshold.
For `quality` it is 1 where j sees i within a radius, Σᵢ yᵢ must reach the required count, and a
bisection over the distinct distances finds the smallest such radius.
"""

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Outcome, Stopped
from coverlab.core.problem import Params
from coverlab.coverage.families.surface.baselines import greedy
from coverlab.coverage.families.surface.baselines.no_answer import share_out_of_reach
from coverlab.coverage.families.surface.baselines.radius import Radius
from coverlab.coverage.families.surface.instance import Instance, Mask, Matrix, at_sites, site_doses
from coverlab.mip import Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.model import solve_with_scip
from coverlab.mip.program import Solver, Values, require_proof


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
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
    shares = site_shares(instance)
    shares = shares.compress(shares.any(axis=0), axis=1)
    n_sites = len(shares)
    is_target = np.arange(sum(shares.shape)) >= n_sites
    program = Program("max", is_target, covering_rows(shares, instance.budget))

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
    radius = Radius(instance, context)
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
        rows = covering_rows(covers, instance.budget)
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


def site_shares(instance: Instance) -> Matrix | Mask:
    """aᵢⱼ for `visibility` and `cumulative`, with a row for each site."""
    return site_doses(instance) if instance.objective == "cumulative" else instance.visible


def covering_rows(shares: Matrix | Mask, budget: int) -> list[Rows]:
    covering = [sparse.csr_array(shares).T.astype(np.float64), -sparse.eye_array(shares.shape[1])]
    return [Rows(sparse.hstack(covering), lower=0), Rows(np.ones((1, len(shares))), upper=budget)]
