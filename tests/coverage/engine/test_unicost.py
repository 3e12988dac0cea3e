"""The fewest columns of a plain cover: its reductions, its ledger and the whole search."""

import math

import numpy as np
import pytest
from hypothesis import given, settings

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.standing import Standing
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.engine.unicost import Fewest, cover_fewest, thinning, walk
from coverlab.coverage.engine.unicost.ledger import EMPTY, NOBODY, open_ledger, put
from coverlab.coverage.engine.unicost.near import near_rows
from tests.coverage.engine.cases import random_case, seeds, standing_for, tunings


def discs(seed, n_rows, n_columns, radius):
    """Random discs over points in a square, without the points that none reaches."""
    random = np.random.default_rng(seed)
    points, centres = random.random((n_rows, 2)), random.random((n_columns, 2))
    points = points[points[:, 0].argsort()]
    table = np.linalg.norm(points[:, None] - centres, axis=2) < radius * random.random(n_columns)
    return table[table.any(axis=1)]


def planted(seed, count, size):
    """Columns of one size, of which `count` partition the rows."""
    random = np.random.default_rng(seed)
    partition = np.arange(count * size)[:, None] // size == np.arange(count)
    decoys = random.permuted(np.tile(partition, 12), axis=0)
    return random.permutation(np.hstack([partition, decoys]), axis=1)


def start_walk(matrix, weight):
    return walk.Walk(matrix, near_rows(matrix, 30, Context()), np.arange(30), weight, seed=3)


@settings(max_examples=80)
@given(seeds, tunings)
def test_the_fewest_columns_are_those_of_enumeration(seed, tuning):
    case = random_case(seed, plain=True)
    standing, choices, bounds = standing_for(case.cover.costs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thinning, "_LEAST_ENTRIES", 0)
        cover_fewest(case.cover, standing, tuning)
    optimum = case.costs[case.meets_all].min(initial=math.inf)
    assert all(case.meets_all[case.index(labels)] for labels, _ in choices)
    assert standing.closed
    assert standing.value == optimum == max(bounds)


def test_no_rows_need_no_columns():
    standing = Standing(Context())
    cover_fewest(Cover.of(Matrix.of(np.zeros((0, 3)))), standing, Tuning())
    assert standing.closed
    assert standing.value == 0


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_exactly_the_largest_columns(seed, monkeypatch):
    monkeypatch.setattr(thinning, "_WORK_PER_CLOCK_CHECK", 1)
    table = discs(seed, 200, 150, 0.4)
    table = np.hstack([table, table[:, ::-2]])
    kept = thinning._undominated(Matrix.of(table), Context())
    within = ~(table.T @ ~table)
    assert within[:, kept].any(axis=1).all()
    assert within[kept][:, kept].sum() == kept.sum()


@pytest.mark.parametrize("seed", range(5))
def test_thinning_drops_only_rows_that_a_kept_one_implies(seed):
    table = discs(seed, 300, 25, 0.9)
    kept = thinning._unimplied(Matrix.of(table))
    implies = ~(table @ ~table.T)
    assert implies[kept].any(axis=0).all()
    blocks = np.arange(len(table)) // 64
    assert (implies & (blocks[:, None] == blocks))[kept][:, kept].sum() == kept.sum()


def test_the_ledger_agrees_with_a_recount_after_every_swap():
    table, random = discs(0, 80, 40, 0.5), np.random.default_rng(0)
    weights = random.integers(1, 9, len(table), dtype=np.int32)
    ledger = open_ledger(Matrix.of(table), np.arange(6), weights)
    for _ in range(100):
        put(ledger, random.integers(6), random.choice([EMPTY, random.integers(40)], p=[0.2, 0.8]))
        meets = table[:, ledger.slots].T & (ledger.slots != EMPTY)[:, None]
        holds = np.vstack([meets & (meets.sum(axis=0) == 1), 0 * weights, ~meets.any(axis=0)])
        assert (ledger.shared == (holds * weights) @ table).all()
        assert (ledger.held == holds @ weights).all()
        assert sorted(ledger.unmet[: ledger.n_unmet[0]]) == list(np.flatnonzero(holds[NOBODY]))


@pytest.mark.parametrize("weight", [1, 1000])
def test_a_walk_finds_a_planted_partition_and_repeats_exactly(weight, monkeypatch):
    monkeypatch.setattr(walk, "_WORK_PER_CLOCK_CHECK", 10_000)
    matrix = Matrix.of(planted(0, 12, 5))
    walks = [start_walk(matrix, weight) for _ in range(2)]
    first, second = (each.find(12, 1e8, Context()) for each in walks)
    assert len(first) == 12
    assert matrix.levels(first).all()
    assert (first == second).all()
    assert walks[0].work == walks[1].work


def test_near_rows_are_those_that_share_a_column():
    table = discs(0, 900, 200, 0.15)
    starts, rows = near_rows(Matrix.of(table), 30, Context())
    assert len(table) > 512
    for row, shares in enumerate(table @ table.T):
        assert sorted(rows[starts[row] : starts[row + 1]]) == list(np.flatnonzero(shares))


def test_a_walk_with_too_few_columns_takes_them_back():
    squeezed = start_walk(Matrix.of(planted(0, 12, 5)), 1000)
    assert squeezed.find(9, 1e5, Context()) is None
    assert len(squeezed.chosen) == 9
    assert len(squeezed.find(12, 1e8, Context())) == 12


def test_a_long_walk_keeps_its_weights_small(monkeypatch):
    monkeypatch.setattr(walk, "_MOST_WEIGHT", 1000)
    monkeypatch.setattr(walk, "_WORK_PER_CLOCK_CHECK", 10_000)
    hopeless = start_walk(Matrix.of(planted(0, 12, 5)), 1)
    assert hopeless.find(11, 2e6, Context()) is None
    assert hopeless._ledger.weights.sum() <= 1000


@pytest.mark.parametrize("seed", range(3))
def test_local_search_alone_closes_what_greedy_misses(seed, monkeypatch):
    monkeypatch.setattr(Fewest, "round", lambda *_: None)
    monkeypatch.setattr(Fewest, "program", None)
    standing, choices, _ = standing_for(np.ones(1), seed)
    cover_fewest(Cover.of(Matrix.of(planted(seed, 8, 4))), standing, Tuning(search_effort=1000))
    assert standing.closed
    assert choices[0][1] > standing.value == 8
