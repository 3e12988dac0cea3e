"""The engine's parts by themselves, with no other part to hand them the answer."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from coverlab.core.context import Context
from coverlab.coverage.engine import dense
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.dense.tree import Tree
from coverlab.coverage.engine.evolution import Evolution
from coverlab.coverage.engine.exchange import Exchange
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.probing import probe
from coverlab.coverage.engine.reductions import reduce_for_all, reduce_for_most
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.weighting import Weighting
from tests.coverage.engine.cases import random_case, seeds, standing_for

NOTHING = np.zeros(0, dtype=np.int64)


@given(seeds, st.booleans())
def test_a_matrix_in_runs_behaves_as_the_table_does(seed, binary):
    random = np.random.default_rng(seed)
    ones, other = random.random((2, *random.integers(1, 30, 2))) < random.random()
    table = ones * (1.0 if binary else random.random(ones.shape))
    matrix = Matrix.of_masks(ones.T) if binary else Matrix.of(table)
    prices, amounts = random.random(len(table)), random.random(table.shape[1]).round()
    rows, columns = prices < 0.6, random.permutation(table.shape[1])[::2]
    for part, expected in (
        (matrix, table),
        (matrix.transposed(), table.T),
        (matrix.with_rows(rows), table[rows]),
        (matrix.with_columns(columns), table[:, columns]),
        (Matrix.of(ones).common(Matrix.of(other)), ones & other),
    ):
        assert np.array_equal(part.to_scipy().toarray(), expected)
    assert matrix.column_sums(prices) == pytest.approx(prices @ table)
    assert matrix.careful_column_sums(prices) == pytest.approx(prices @ table)
    assert matrix.row_sums(amounts) == pytest.approx(table @ amounts)


def test_reductions_drop_what_is_equal_dominated_or_implied():
    table = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0]])
    reduced = reduce_for_most(Cover.of(Matrix.of(table)), Context())
    assert (reduced.labels.tolist(), reduced.weights.tolist(), reduced.lost) == (
        [0, 2],
        [2, 1, 1],
        1,
    )
    cheap = reduce_for_all(Cover.of(Matrix.of(table[:4]), costs=[2, 1, 2, 2]), Context())
    assert (cheap.labels.tolist(), cheap.matrix.n_rows) == ([1, 2], 2)


def test_reductions_stop_at_the_time_limit():
    cover = Cover.of(Matrix.of(np.ones((3, 5))))
    assert len(reduce_for_all(cover, Context()).labels) == 1
    assert len(reduce_for_all(cover, Context(time_limit=0)).labels) == 5


def test_the_dense_tree_is_not_given_columns_that_share_their_positions():
    points, table = discs(40, 0.4)
    for positions, suited in ((points, True), (points[np.arange(40) // 4], False)):
        cover = Cover.of(Matrix.of(table), positions=positions)
        assert dense.suits(cover, 3, standing_for(cover.weights)[0]) == suited


@settings(max_examples=60)
@given(seeds, st.floats(0.05, 0.6))
def test_prices_bound_every_choice_with_each_column(seed, share):
    case = random_case(seed)
    cover, budget = case.cover, np.ceil(share * case.cover.costs.sum())
    assume(cover.matrix.entries and cover.weights.any())
    for money, values in (
        (budget, np.where(case.costs <= budget, case.missed, np.inf)),
        (None, np.where(case.meets_all, case.costs, np.inf)),
    ):
        prices = Relaxation(cover, money).run(4, math.inf, Context())
        with_column = np.where(case.choices.T, values, np.inf).min(axis=1)
        assert prices.bound <= values.min() + 1e-12
        assert (prices.floors <= with_column + 1e-12).all()
        if money is not None:
            standing, _, _ = standing_for(cover.weights)
            standing.offer(NOTHING, values.min() + 2 * max(standing.step, 0.1))
            kept = probe(cover, money, prices, standing)
            assert kept[with_column < standing.value - 1e-9].all()


def discs(count, radius, seed=0):
    points = np.random.default_rng(seed).random((count, 2))
    return points, np.linalg.norm(points[:, None] - points, axis=2) <= radius


def test_the_bound_nears_that_of_the_linear_program():
    _, table = discs(300, 0.12)
    costs = np.random.default_rng(1).uniform(1, 2, 300)
    relaxed = linprog(costs, -1.0 * table, -np.ones(300), bounds=(0, 1)).fun
    bound = Relaxation(Cover.of(Matrix.of(table), costs=costs)).run(20, math.inf, Context()).bound
    assert 0.995 * relaxed < bound <= relaxed


@given(seeds, st.integers(1, 4), st.booleans())
def test_the_tree_alone_finds_the_optimum(seed, budget, stacked):
    case = random_case(seed, plain=True)
    cover, total = case.cover, case.cover.weights.sum()
    assume(cover.weights.all())
    optimum = total - case.missed[case.costs <= budget].min()
    tree = Tree(Bits.of(cover, 1), cover.positions * (not stacked), budget, fixing=True)
    while tree.bound >= tree.goal:
        assert tree.bound >= optimum
        if (chosen := tree.step(Context())) is not None:
            assert len(chosen) <= budget
            tree.goal = max(tree.goal, int(total - cover.missed(chosen)) + 1)
    assert tree.goal - 1 == optimum


@settings(max_examples=25)
@given(seeds, st.floats(0.1, 0.6))
def test_evolution_offers_only_choices_that_fit_at_their_true_value(seed, share):
    case = random_case(seed)
    budget = share * case.cover.costs.sum()
    standing, choices, _ = standing_for(case.cover.weights)
    Evolution(case.cover, budget, case.cover.costs, standing).run(3e7)
    for labels, value in choices:
        assert case.costs[case.index(labels)] <= budget + 1e-12
        assert case.missed[case.index(labels)] == pytest.approx(value)


def planted(side=6):
    """Squares of 3 × 3 cells on a board that exactly side² of them tile, in a random order."""
    cells = np.random.default_rng(0).permutation(np.argwhere(np.ones((3 * side, 3 * side))))
    table = np.abs(cells[:, None] - cells).max(axis=2) <= 1
    return Cover.of(Matrix.of(table), positions=1.0 * cells), side**2


def test_evolution_finds_a_tiling():
    cover, count = planted()
    standing, _, _ = standing_for(cover.weights, aim=0)
    Evolution(cover, count, cover.costs, standing).run(2e9)
    assert (standing.value, len(standing.labels)) == (0, count)


@pytest.mark.parametrize("kind", [Exchange, Weighting])
def test_row_weighting_finds_a_tiling_and_no_less(kind):
    cover, count = planted()
    search = kind(cover, NOTHING)
    found = search.find(count, 2e9, Context())
    assert len(found) == count
    assert not cover.unmet(found).any()
    assert search.find(count - 1, 1e6, Context()) is None


def test_where_not_all_rows_can_be_met_the_exchange_keeps_the_lightest_miss():
    cover = Cover.of(Matrix.of(np.eye(6)), weights=[5, 9, 1, 7, 2, 8])
    search = Exchange(cover, np.arange(4))
    assert search.find(4, 1e5, Context()) is None
    assert search.closest.tolist() == [0, 1, 3, 5]


@settings(max_examples=60)
@given(seeds)
def test_weighting_keeps_to_costs_needs_and_groups(seed):
    case = random_case(seed)
    assume(case.meets_all.any())
    budget = case.costs[case.meets_all].min() * 1.5 + 1
    found = Weighting(case.cover, NOTHING).find(budget, 1e6, Context())
    assume(found is not None)
    assert case.meets_all[case.index(found)]
    assert case.costs[case.index(found)] <= budget
