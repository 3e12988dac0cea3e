"""The four row weighting searches by themselves."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.row_weighting import EMPTY, Slots, swap_table
from coverlab.coverage.engine.row_weighting.exchange import Exchange
from coverlab.coverage.engine.row_weighting.fractional import Weighting
from coverlab.coverage.engine.row_weighting.priced import PricedWeighting
from coverlab.coverage.engine.row_weighting.swap_table import TableExchange, near_rows
from tests.coverage.engine.cases import (
    NOTHING,
    first_prices,
    planted_partition,
    random_case,
    random_discs,
    seeds,
    tiling,
)


@pytest.mark.parametrize("kind", [Exchange, Weighting])
def test_row_weighting_finds_a_tiling_and_no_less(kind):
    cover, count = tiling()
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


@settings(max_examples=60)
@given(seeds)
def test_priced_weighting_reaches_the_optimum_within_needs_groups_and_limits(seed):
    case = random_case(seed)
    assume(case.meets_all.any())
    cover, budget = case.cover, case.costs[case.meets_all].min() + 1e-9
    walk = PricedWeighting(
        cover, first_prices(cover).rows, np.full(len(cover.costs), cover.room), NOTHING, 1
    )
    found = walk.find(budget, 1e6, Context())
    assume(found is not None)
    assert case.meets_all[case.index(found)]
    assert case.costs[case.index(found)] <= budget


def table_exchange(matrix, weight):
    return TableExchange(matrix, near_rows(matrix, 30, Context()), np.arange(30), weight, seed=3)


def test_the_slots_and_their_table_agree_with_a_recount_after_every_swap():
    entries, random = random_discs(0, 80, 40, 0.5), np.random.default_rng(0)
    matrix, weights = Matrix.of(entries).incidence, random.integers(1, 9, len(entries))
    slots, table = Slots.empty(6, weights), np.zeros((7, 40), np.int32)
    table[-1] = weights @ entries
    for _ in range(100):
        column = random.choice([EMPTY, random.integers(40)], p=[0.2, 0.8])
        swap_table._put(matrix, slots, table, random.integers(6), column)
        meets = entries[:, slots.columns].T & (slots.columns != EMPTY)[:, None]
        counts = meets.sum(axis=0)
        holds = np.vstack([meets & (counts == 1), counts == 0, counts > 1])
        assert (table == (holds[:-1] * weights) @ entries).all()
        assert (slots.held == holds @ weights).all()
        assert sorted(slots.unmet.members) == list(np.flatnonzero(counts == 0))


@pytest.mark.parametrize("weight", [1, 1000])
def test_the_table_exchange_finds_a_planted_partition_and_repeats_exactly(weight, monkeypatch):
    monkeypatch.setattr(swap_table, "WORK_PER_CLOCK_CHECK", 10_000)
    matrix = Matrix.of(planted_partition(0, 12, 5))
    walks = [table_exchange(matrix, weight) for _ in range(2)]
    first, second = (each.find(12, 1e8, Context()) for each in walks)
    assert len(first) == 12
    assert matrix.levels(first).all()
    assert (first == second).all()
    assert walks[0].work == walks[1].work


def test_near_rows_are_those_that_share_a_column():
    table = random_discs(0, 900, 200, 0.15)
    starts, rows = near_rows(Matrix.of(table), 30, Context())
    assert len(table) > 512
    for row, shares in enumerate(table @ table.T):
        assert sorted(rows[starts[row] : starts[row + 1]]) == list(np.flatnonzero(shares))


def test_the_table_exchange_with_too_few_columns_takes_them_back():
    squeezed = table_exchange(Matrix.of(planted_partition(0, 12, 5)), 1000)
    assert squeezed.find(9, 1e5, Context()) is None
    assert len(squeezed.chosen) == 9
    assert len(squeezed.find(12, 1e8, Context())) == 12


def test_a_long_table_exchange_keeps_its_weights_small(monkeypatch):
    monkeypatch.setattr(swap_table, "_MOST_WEIGHT", 1000)
    monkeypatch.setattr(swap_table, "WORK_PER_CLOCK_CHECK", 10_000)
    hopeless = table_exchange(Matrix.of(planted_partition(0, 12, 5)), 1)
    assert hopeless.find(11, 2e6, Context()) is None
    assert hopeless._slots.weights.sum() <= 1000
