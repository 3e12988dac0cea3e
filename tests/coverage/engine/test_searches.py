"""Maximal, set and partial covering against enumeration, with the engine's parts on and off."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.core.context import Context, Stopped
from coverlab.coverage.engine import branch_and_bound, dense
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.max_cover import MaxCoverSearch, solve_max_cover
from coverlab.coverage.engine.min_cost import solve_min_cost
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.set_cover import SetCoverSearch, solve_set_cover
from tests.coverage.engine.cases import (
    NOTHING,
    incumbent_for,
    random_case,
    seeds,
    tunings,
)

shares = st.floats(0, 0.7)


def check_max_cover(case, budget, tuning, solve=solve_max_cover):
    incumbent, choices, bounds = incumbent_for(case.cover.weights)
    solve(case.cover, budget, incumbent, tuning)
    optimum = case.missed[case.costs <= budget].min()
    for labels, value in choices:
        assert case.costs[case.index(labels)] <= budget
        assert case.missed[case.index(labels)] == pytest.approx(value, abs=1e-9)
    assert incumbent.closed
    assert incumbent.value == pytest.approx(optimum, abs=2e-7)
    assert max(bounds) <= optimum + 1e-9


def check_min_cost(case, tuning, spare=None, solve=solve_min_cost):
    incumbent, choices, bounds = incumbent_for(case.cover.costs)
    solve(case.cover, incumbent, tuning, spare=spare)
    feasible = case.meets_all if spare is None else case.missed <= spare
    optimum = case.costs[feasible].min(initial=math.inf)
    for labels, value in choices:
        assert feasible[case.index(labels)]
        assert case.costs[case.index(labels)] == pytest.approx(value)
    assert incumbent.closed
    assert incumbent.value == pytest.approx(optimum, abs=2e-7)
    assert max(bounds) <= optimum + 1e-9


@settings(max_examples=150)
@given(seeds, shares, tunings)
def test_the_most_weight_within_a_budget(seed, share, tuning):
    case = random_case(seed)
    check_max_cover(case, round(share * case.cover.costs.sum(), 1), tuning)


@settings(max_examples=150)
@given(seeds, tunings)
def test_the_least_cost_that_meets_every_row(seed, tuning):
    check_min_cost(random_case(seed), tuning)


@settings(max_examples=80)
@given(seeds, shares, tunings)
def test_the_least_cost_that_meets_a_share(seed, share, tuning):
    case = random_case(seed)
    check_min_cost(case, tuning, spare=share * case.cover.weights.sum() * 0.999)


@settings(max_examples=60)
@given(seeds, st.booleans(), tunings)
def test_whether_so_many_columns_will_do_is_decided_both_ways(seed, plain, tuning):
    case = random_case(seed, plain=plain)
    fewest = case.choices[case.meets_all].sum(axis=1).min(initial=20)
    cover = replace(case.cover, costs=np.ones(case.table.shape[1]))
    for count in (fewest - 1, fewest):
        incumbent = Incumbent(Context(), aim=count)
        if cover.plain:
            solve_set_cover(cover, incumbent, tuning, np.array([0]))
        else:
            solve_min_cost(cover, incumbent, tuning)
        assert incumbent.reached() == (count == fewest < 20)
        assert not incumbent.reached() or case.meets_all[case.index(incumbent.labels)]


@pytest.mark.parametrize("tree_nodes", [0, 1000], ids=["benders", "tree"])
@settings(max_examples=40)
@given(seeds, st.integers(1, 4), tunings)
def test_the_searches_for_dense_matrices(tree_nodes, seed, budget, tuning):
    case = random_case(seed, plain=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dense, "_TREE_BUDGET", 0)
        patch.setattr(dense, "_TREE_NODES", tree_nodes)
        check_max_cover(case, budget, tuning)
        optimum = case.missed[case.costs <= budget].min()
        for aim in (optimum - 1, optimum):
            incumbent, _, _ = incumbent_for(case.cover.weights, aim=aim)
            solve_max_cover(case.cover, budget, incumbent, tuning)
            assert incumbent.reached() == (aim == optimum)


@pytest.mark.parametrize("safely", [False, True], ids=["scip", "safe_tree"])
@settings(max_examples=60)
@given(seeds, shares)
def test_branching_alone_finds_and_proves_the_optimum(safely, seed, share):
    def branch(search):
        search.reduce()
        if not search.incumbent.closed:
            search.complete(NOTHING)
        if search.incumbent.closed:
            return
        if safely:
            branch_and_bound._branch_safely(search)
        else:
            branch_and_bound.branch(search, None, 0.0)

    case, tuning = random_case(seed), Tuning(search_effort=0)
    budget = round(share * case.cover.costs.sum(), 1)
    check_max_cover(case, budget, tuning, lambda *given: branch(MaxCoverSearch(*given)))
    check_min_cost(case, tuning, solve=lambda *given, spare: branch(SetCoverSearch(*given)))


@pytest.mark.parametrize("share_of_slack", [0.5, 0.9, 1.4])
def test_the_doubt_about_scips_bound_never_leaves_the_gap_open(share_of_slack):
    triangle = Matrix.of([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    doubt = 1e-10 * 2000.5 + 1e-11 * 1000.25
    incumbent = Incumbent(Context(), step=0, tolerance=lambda _: 1.1 * doubt / share_of_slack)
    solve_min_cost(Cover.of(triangle, costs=1000.25), incumbent, Tuning())
    assert (incumbent.value, incumbent.closed) == (2000.5, True)


def test_the_safe_tree_branches_on_columns_alone():
    random = np.random.default_rng(0)
    matrix, weights = Matrix.of(random.random((60, 5)) < 0.6), 10 ** random.uniform(-9, 9, 60)
    incumbent = Incumbent(Context(), step=0)
    solve_max_cover(
        Cover.of(matrix, weights=weights, needs=3), 3, incumbent, Tuning(False, 0, False)
    )
    assert incumbent.closed
    assert 0 < incumbent.context.nodes < 2**6


def test_a_budget_is_not_overspent_by_a_solvers_tolerance():
    matrix = Matrix.of([[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    cover = Cover.of(matrix, weights=[5, 5, 6], costs=[0.5, 0.5 + 1e-9, 0.9])
    incumbent = Incumbent(Context())
    solve_max_cover(cover, 1.0, incumbent, Tuning(search_effort=0, fixing=False))
    assert (incumbent.labels.tolist(), incumbent.value, incumbent.bound) == ([2], 10, 10)


def test_an_aim_that_a_limit_leaves_open_gets_no_answer():
    table = np.random.default_rng(0).random((150, 120)) < 0.08
    incumbent = Incumbent(Context(solver_params={"limits/nodes": 0}), aim=18)
    with pytest.raises(Stopped, match="limit"):
        solve_set_cover(Cover.of(Matrix.of(table)), incumbent, Tuning(search_effort=0), NOTHING)
    with pytest.raises(Stopped, match="subproblem"):
        incumbent.reached()
