"""The textbook model: for SCIP and HiGHS at their default settings, and with names for `export`.

    minimise Σ wᵢξᵢ  with  ξᵢ ≥ ηᵢ − Σ_{j sure of i} xⱼ,  ηᵢ ≥ exp(−βᵢ),  βᵢ = Σ_{j unsure} μᵢⱼxⱼ

and the budget and site limits. A target without unsure options has ηᵢ = 1, so for sensors that
never miss this is the linear model of maximal covering. The options' variables x come first.
"""

import math
from dataclasses import replace

import numpy as np
from pyscipopt import exp
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Placement, Sensor
from coverlab.core.problem import Params
from coverlab.coverage.families.angular.coverage import Columns, Coverage, find_coverage
from coverlab.coverage.families.angular.instance import Instance
from coverlab.mip import Mip, NamedModel, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.program import OnBound, OnSolution, Values, numbered
from coverlab.mip.scale import CostScale

_LEGEND = (
    "place_s<site>_k<sector>: a sensor at this site faces this sector.",
    "missed_t<target>: the chance that no sensor detects this target.",
)
_EXPONENTIAL = "escape_t<target> >= exp(-strength_t<target>): all sensors that may miss do miss it."
_CHAINED = "escape_t<target>_s<site>_k<sector>: the sensors that may miss, up to this one, all do."


def solve_compact(instance: Instance, _: Params, context: Context) -> Outcome:
    coverage = find_coverage(instance)
    program, unsure = _linear_part(coverage, cost_scale(coverage).factor)
    with Mip(context, program) as mip:
        extra = mip.variables[len(mip.variables) - 2 * unsure :]
        for eta, beta in zip(extra[:unsure], extra[unsure:], strict=True):
            context.check_time()
            mip.scip.addCons(eta >= exp(-beta))
        result = mip.solve(*reporters(coverage, context))
    return context.outcome(result.stop)


def solve_highs(instance: Instance, _: Params, context: Context) -> Outcome:
    coverage = find_coverage(instance)
    program, unsure = _linear_part(coverage, cost_scale(coverage).factor)
    if unsure:
        raise ValueError(
            "HiGHS cannot solve the model when sensors may miss, because it is nonlinear."
        )
    result = solve_with_highs(context, program, *reporters(coverage, context))
    return context.outcome(result.stop)


def _linear_part(coverage: Coverage, factor: float) -> tuple[Program, int]:
    """The program in (x, ξ, η, β) with its costs times `factor`, and how many η it has."""
    m, n = coverage.detect.shape
    sure, strength = split_by_certainty(coverage)
    is_unsure = np.diff(strength.indptr) > 0
    unsure = np.flatnonzero(is_unsure)
    u, identity = len(unsure), sparse.eye_array(m, format="csr")
    covering = sparse.hstack([sure, identity, -identity[:, unsure]])
    sums = sparse.hstack([strength[unsure], sparse.csr_array((u, m + u)), -sparse.eye_array(u)])
    costs = coverage.instance.weights * factor
    program = Program(
        "min",
        np.concatenate([np.zeros(n), costs, np.zeros(2 * u)]),
        [*budget_rows(coverage), Rows(covering, lower=~is_unsure), Rows(sums, 0, 0)],
        upper=np.concatenate([np.ones(n + m + u), strength[unsure].sum(axis=1)]),
        integer=np.arange(n + m + 2 * u) < n,
    )
    return program, u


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
        lambda values: coverage.report(context, _chosen_in(coverage, values)),
        lambda bound: coverage.prove(context, scale.bound(bound)),
    )


def _chosen_in(coverage: Coverage, values: Values) -> Columns:
    return np.flatnonzero(values[: coverage.detect.shape[1]] > 0.5)


def named_model(instance: Instance) -> NamedModel:
    coverage = find_coverage(instance)
    program, count = _linear_part(coverage, 1.0)
    unsure = np.flatnonzero(np.diff(split_by_certainty(coverage)[1].indptr))
    variables, rows = _shared_names(coverage)
    escapes = range(len(variables), len(variables) + count)

    def placement(values: Values) -> Placement:
        options = (divmod(each, instance.sectors) for each in _chosen_in(coverage, values).tolist())
        return [Sensor(site, sector=sector) for site, sector in options]

    named = NamedModel(
        program,
        [*variables, *numbered("escape_t{}", unsure), *numbered("strength_t{}", unsure)],
        [*rows, *numbered("sum_strength_t{}", unsure)],
        placement,
        exponentials=[(column, column + count) for column in escapes],
        legend=[*_LEGEND, _EXPONENTIAL] if count else _LEGEND,
    )
    return replace(named, linear=lambda: _chained_model(coverage, named)) if count else named


def _shared_names(coverage: Coverage) -> tuple[list[str], list[str]]:
    instance, (targets, options) = coverage.instance, coverage.detect.shape
    places = numbered("place_s{}_k{}", *np.divmod(np.arange(options), instance.sectors))
    # Either every site has more sectors than room, or none has.
    crowded = range(len(instance.sites) if instance.sectors > instance.per_site else 0)
    return (
        [*places, *numbered("missed_t{}", range(targets))],
        ["budget", *numbered("room_s{}", crowded), *numbered("cover_t{}", range(targets))],
    )


def _chained_model(coverage: Coverage, nonlinear: NamedModel) -> NamedModel:
    """A linear model, for solvers that have no exponential.

    It follows each target along its unsure options j = 1, 2, …, with m₀ = 1 and

        mⱼ ≥ mⱼ₋₁ − pⱼxⱼ,   mⱼ ≥ (1 − pⱼ) mⱼ₋₁.

    For binary x and m ≤ 1 the least mⱼ is mⱼ₋₁(1 − pⱼxⱼ), so the last one takes the place of η.
    The columns are x, ξ and m.
    """
    instance, (m, n) = coverage.instance, coverage.detect.shape
    sure, pairs = split_by_certainty(coverage)[0], coverage.detect.tocoo()
    target, option, chance = (own[pairs.data < 1] for own in (pairs.row, pairs.col, pairs.data))
    links = np.arange(len(target))
    first, last = np.diff(target, prepend=-1) > 0, np.diff(target, append=m) > 0

    def entries(rows: np.ndarray, columns: np.ndarray, values: Values | float) -> sparse.csr_array:
        shape = (len(links), n + m + len(links))
        return sparse.csr_array((values + np.zeros(len(rows)), (rows, columns)), shape=shape)

    own, later = entries(links, n + m + links, 1.0), links[~first]
    drop = own + entries(links, option, chance) - entries(later, n + m + later - 1, 1.0)
    floor = own - entries(later, n + m + later - 1, 1 - chance[later])
    ends = sparse.csr_array((np.ones(last.sum()), (target[last], links[last])), (m, len(links)))
    covering = Rows(sparse.hstack([sure, sparse.eye_array(m), -ends]), 1 - ends.sum(axis=1))
    program = Program(
        "min",
        np.concatenate([np.zeros(n), instance.weights, np.zeros(len(links))]),
        [*budget_rows(coverage), covering, Rows(drop, first), Rows(floor[later], 0)],
        integer=np.arange(n + m + len(links)) < n,
    )
    variables, rows = _shared_names(coverage)
    pair = np.array([target, *np.divmod(option, instance.sectors)])
    rows += [*numbered("drop_t{}_s{}_k{}", *pair), *numbered("floor_t{}_s{}_k{}", *pair[:, later])]
    variables += numbered("escape_t{}_s{}_k{}", *pair)
    return NamedModel(program, variables, rows, nonlinear.placement, legend=[*_LEGEND, _CHAINED])
