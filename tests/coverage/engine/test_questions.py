"""The engine's three questions against enumeration, with its parts on and off."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.core.context import Context, Stopped
from coverlab.coverage.engine import branching, dense, most
from coverlab.coverage.engine.cheapest import cover_cheapest
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.most import cover_most
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from tests.coverage.engine.cases import random_case, seeds, standing_for, tunings

shares = st.floats(0, 0.7)


def check_most(case, budget, tuning):
    standing, choices, bounds = standing_for(case.cover.weights)
    cover_most(case.cover, budget, standing, tuning)
    optimum = case.missed[case.costs <= budget].min()
    for labels, value in choices:
        assert case.costs[case.index(labels)] <= budget
        assert case.missed[case.index(labels)] == pytest.approx(value, abs=1e-9)
    assert standing.closed
    assert standing.value == pytest.approx(optimum, abs=2e-7)
    assert max(bounds) <= optimum + 1e-9


def check_cheapest(case, tuning, spare=None):
    standing, choices, bounds = standing_for(case.cover.costs)
    cover_cheapest(case.cover, standing, tuning, spare=spare)
    feasible = case.meets_all if spare is None else case.missed <= spare
    optimum = case.costs[feasible].min(initial=math.inf)
    for labels, value in choices:
        assert feasible[case.index(labels)]
        assert case.costs[case.index(labels)] == pytest.approx(value)
    assert standing.closed
    assert standing.value == pytest.approx(optimum, abs=2e-7)
    assert max(bounds) <= optimum + 1e-9


@settings(max_examples=150)
@given(seeds, shares, tunings)
def test_the_most_weight_within_a_budget(seed, share, tuning):
    case = random_case(seed)
    check_most(case, round(share * case.cover.costs.sum(), 1), tuning)


@settings(max_examples=150)
@given(seeds, tunings)
def test_the_least_cost_that_meets_every_row(seed, tuning):
    check_cheapest(random_case(seed), tuning)


@settings(max_examples=80)
@given(seeds, shares, tunings)
def test_the_least_cost_that_meets_a_share(seed, share, tuning):
    case = random_case(seed)
    check_cheapest(case, tuning, spare=share * case.cover.weights.sum() * 0.999)


@settings(max_examples=60)
@given(seeds, st.booleans(), tunings)
def test_whether_so_many_columns_will_do_is_decided_both_ways(seed, plain, tuning):
    case = random_case(seed, plain=plain)
    fewest = case.choices[case.meets_all].sum(axis=1).min(initial=20)
    cover = replace(case.cover, costs=np.ones(case.table.shape[1]))
    for count in (fewest - 1, fewest):
        standing = Standing(Context(), aim=count)
        cover_cheapest(cover, standing, tuning, start=np.array([0]))
        assert standing.reached() == (count == fewest < 20)
        assert not standing.reached() or case.meets_all[case.index(standing.labels)]


@pytest.mark.parametrize("tree_nodes", [0, 1000], ids=["benders", "tree"])
@settings(max_examples=40)
@given(seeds, st.integers(1, 4), tunings)
def test_the_searches_for_dense_matrices(tree_nodes, seed, budget, tuning):
    case = random_case(seed, plain=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dense, "_TREE_BUDGET", 0)
        patch.setattr(dense, "_TREE_NODES", tree_nodes)
        check_most(case, budget, tuning)
        optimum = case.missed[case.costs <= budget].min()
        for aim in (optimum - 1, optimum):
            standing, _, _ = standing_for(case.cover.weights, aim=aim)
            cover_most(case.cover, budget, standing, tuning)
            assert standing.reached() == (aim == optimum)


@pytest.mark.parametrize("safely", [False, True], ids=["scip", "safe_tree"])
@settings(max_examples=60)
@given(seeds, shares)
def test_branching_alone_finds_and_proves_the_optimum(safely, seed, share):
    def settle(question):
        branching._branch_safely(question) if safely else branching.branch(question, None, 0.0)

    case, tuning = random_case(seed), Tuning(search_effort=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(most, "settle", settle)
        patch.setattr("coverlab.coverage.engine.every_row.settle", settle)
        patch.setattr("coverlab.coverage.engine.priced.suits", lambda _: False)
        check_most(case, round(share * case.cover.costs.sum(), 1), tuning)
        check_cheapest(case, tuning)


@pytest.mark.parametrize("share_of_slack", [0.5, 0.9, 1.4])
def test_the_doubt_about_scips_bound_never_leaves_the_gap_open(share_of_slack):
    triangle = Matrix.of([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    doubt = 1e-10 * 2000.5 + 1e-11 * 1000.25
    standing = Standing(Context(), step=0, tolerance=lambda _: 1.1 * doubt / share_of_slack)
    cover_cheapest(Cover.of(triangle, costs=1000.25), standing, Tuning())
    assert (standing.value, standing.closed) == (2000.5, True)


def test_the_safe_tree_branches_on_columns_alone():
    random = np.random.default_rng(0)
    matrix, weights = Matrix.of(random.random((60, 5)) < 0.6), 10 ** random.uniform(-9, 9, 60)
    standing = Standing(Context(), step=0)
    cover_most(Cover.of(matrix, weights=weights, needs=3), 3, standing, Tuning(False, 0, False))
    assert standing.closed
    assert 0 < standing.context.nodes < 2**6


def test_a_budget_is_not_overspent_by_a_solvers_tolerance():
    matrix = Matrix.of([[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    cover = Cover.of(matrix, weights=[5, 5, 6], costs=[0.5, 0.5 + 1e-9, 0.9])
    standing = Standing(Context())
    cover_most(cover, 1.0, standing, Tuning(search_effort=0, fixing=False))
    assert (standing.labels.tolist(), standing.value, standing.bound) == ([2], 10, 10)


def test_a_question_that_a_limit_leaves_open_gets_no_answer():
    table = np.random.default_rng(0).random((150, 120)) < 0.08
    standing = Standing(Context(solver_params={"limits/nodes": 0}), aim=18)
    with pytest.raises(Stopped, match="limit"):
        cover_cheapest(Cover.of(Matrix.of(table)), standing, Tuning(search_effort=0))
    with pytest.raises(Stopped, match="could not solve a subproblem"):
        standing.reached()
