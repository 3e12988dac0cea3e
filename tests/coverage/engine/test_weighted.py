"""The parts of weighted set covering by themselves, against enumeration and against HiGHS."""

import math
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog, milp

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.min_cost import solve_min_cost
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.set_cover import SetCoverSearch
from coverlab.coverage.engine.weighted import neighbourhoods
from coverlab.coverage.engine.weighted.neighbourhoods import NeighbourhoodSearch
from coverlab.coverage.engine.weighted.pricing import Pricing
from coverlab.coverage.engine.weighted.tree import Deepening, Tree
from tests.coverage.engine.cases import (
    NOTHING,
    first_prices,
    incumbent_for,
    random_case,
    seeds,
)


@settings(max_examples=80)
@given(seeds, st.booleans())
def test_the_tree_alone_finds_the_optimum_or_that_there_is_none(seed, fixing):
    case = random_case(seed)
    assume(case.cover.matrix.entries)
    tree = Tree(case.cover, first_prices(case.cover), fixing=fixing)
    best = math.inf
    while (found := tree.find(min(best - 1e-9, 1000), math.inf, Context())) is not None:
        assert case.meets_all[case.index(found)]
        assert case.costs[case.index(found)] < best
        best = case.costs[case.index(found)]
    assert tree.exhausted
    assert best == pytest.approx(case.costs[case.meets_all].min(initial=math.inf))


@settings(max_examples=40)
@given(seeds, st.booleans())
def test_deepening_proves_only_true_bounds_on_its_way_to_the_optimum(seed, fixing):
    case = random_case(seed)
    assume(case.meets_all.any())
    costs = case.costs[case.meets_all]
    incumbent, _, bounds = incumbent_for(case.cover.costs)
    search = SetCoverSearch(case.cover, incumbent, Tuning(fixing=fixing))
    search.offer(np.flatnonzero(case.choices[case.meets_all][costs.argmax()]))
    incumbent.prove(0)
    Deepening(search).run(first_prices(case.cover), 1e9)
    assert incumbent.closed
    assert incumbent.value == pytest.approx(costs.min(), abs=2e-7)
    assert max(bounds) <= costs.min() + 1e-12


def plan(seed, n_sites=30, n_rows=60, room=1):
    """Three sizes of disc at each site. Some rows need two, and the largest size is limited."""
    random = np.random.default_rng(seed)
    sites, targets = random.random((n_sites, 2)), random.random((n_rows, 2))
    kinds, groups = np.tile([0, 1, 2], n_sites), np.arange(n_sites).repeat(3)
    radii = np.array([0.9, 1.3, 1.9])[kinds] / math.sqrt(n_sites)
    table = np.linalg.norm(targets[:, None] - sites[groups], axis=2) < radii
    table = table[table[:, kinds == 1].sum(axis=1) >= 2]
    return Cover.of(
        Matrix.of(table),
        needs=random.choice([1, 1, 2], len(table)),
        costs=np.array([20, 35, 50])[kinds] + random.integers(0, 9, n_sites)[groups],
        groups=groups,
        room=room,
        kinds=kinds,
        limits=[None, None, n_sites // 15],
    )


def constraints(cover):
    return [
        LinearConstraint(cover.matrix.to_scipy(), lb=cover.needs),
        LinearConstraint(cover.groups == np.unique(cover.groups)[:, None], ub=cover.room),
        LinearConstraint(cover.kinds == 1, ub=cover.limits[1]),
    ]


def optimum_of(cover):
    return round(
        milp(cover.costs, integrality=1, bounds=(0, 1), constraints=constraints(cover)).fun
    )


@pytest.mark.parametrize("room", [1, 2])
def test_subproblems_alone_reach_the_optimum(room, monkeypatch):
    monkeypatch.setattr(neighbourhoods, "_FEWEST_FREED", 5)
    monkeypatch.setattr(neighbourhoods, "_MOST_FREED", 8)
    monkeypatch.setattr(neighbourhoods, "_MOST_AT_ONCE", 0)
    cover = plan(room, 60, 100, room)
    optimum = optimum_of(cover)
    incumbent, choices, _ = incumbent_for(cover.costs)
    incumbent.prove(optimum)
    search = SetCoverSearch(cover, incumbent, Tuning())
    search.offer(np.flatnonzero(np.arange(len(cover.costs)) % 3 == 1))
    NeighbourhoodSearch(search).run(Relaxation(cover).run(3, math.inf, Context()), 2e9)
    assert incumbent.value == optimum
    assert len(choices) > 4
    assert len(incumbent.labels) > 12


def test_a_cover_is_found_where_the_groups_stop_greedy():
    # In each pair of rows, the cheap column takes the site of the only one that meets the second.
    cover = Cover.of(
        Matrix.of(np.kron(np.eye(50), [[1, 1], [0, 1]])),
        costs=np.tile([1, 5], 50),
        groups=np.arange(100) // 2,
    )
    incumbent, _, _ = incumbent_for(cover.costs)
    search = SetCoverSearch(cover, incumbent, Tuning())
    search.complete(NOTHING)
    assert incumbent.value == math.inf
    NeighbourhoodSearch(search).run(first_prices(cover), 1e6)
    assert incumbent.value == 250


def test_two_rows_that_compete_for_a_site_are_found_among_many():
    table = plan(0, 200, 400).matrix.to_scipy().toarray()
    rivals = np.eye(2, table.shape[1])
    cover = Cover.of(Matrix.of(np.vstack([table, rivals])), groups=np.arange(600) // 3)
    incumbent, _, _ = incumbent_for(cover.costs)
    NeighbourhoodSearch(SetCoverSearch(cover, incumbent, Tuning())).run(first_prices(cover), 1e6)
    assert incumbent.bound == math.inf


def test_prices_from_a_core_bound_the_whole_matrix_closely():
    random = np.random.default_rng(0)
    table, costs = random.random((40, 1500)) < 0.1, random.integers(20, 100, 1500)
    relaxed = linprog(costs, -1.0 * table, -np.ones(40), bounds=(0, 1)).fun
    pricing = Pricing(Cover.of(Matrix.of(table), costs=costs))
    for _ in range(8):
        pricing.step(Context())
    assert 0.99 * relaxed < pricing.best.bound <= relaxed


@pytest.mark.parametrize(
    "tuning",
    [Tuning(), Tuning(reductions=False, search_effort=0, fixing=False), Tuning(cuts=True)],
    ids=["default", "bare", "scip"],
)
def test_a_plan_is_solved_in_the_same_steps_each_time(tuning):
    cover, runs = plan(3), []
    for _ in range(2):
        incumbent, choices, bounds = incumbent_for(cover.costs)
        solve_min_cost(cover, incumbent, tuning)
        runs.append(([labels.tolist() for labels, _ in choices], bounds))
    assert runs[0] == runs[1]
    assert incumbent.value == incumbent.bound == optimum_of(cover)


def test_a_sparse_matrix_goes_to_scip_with_presolve(capfd):
    """The vertices that cover the edges of many triangles, which parity cuts prove at once."""
    cover = Cover.of(Matrix.of(np.kron(np.eye(40), 1 - np.eye(3))), costs=np.tile([3, 4, 5], 40))
    incumbent, _, _ = incumbent_for(cover.costs)
    solve_min_cost(cover, incumbent, Tuning())
    assert (incumbent.value, incumbent.bound) == (280, 280)
    assert re.search(r"presolving \([1-9]\d* rounds", capfd.readouterr().out)
