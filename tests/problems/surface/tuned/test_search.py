"""The parts of `tuned` on their own, with no heuristic to hand them the answer."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.context import Context
from coverlab.covering.benders import benders
from coverlab.covering.cover import Cover, maximal_sets
from coverlab.covering.cover_tree import CoverTree
from coverlab.covering.relaxation import relax
from coverlab.problems.surface.tuned import most_seen as covering
from coverlab.problems.surface.tuned import row_generation
from coverlab.problems.surface.tuned.dose_swaps import DoseSwaps
from coverlab.testing import run_method

seeds = st.integers(0, 9999)


def random_covers(seed, n_sites, n_targets=150):
    random = np.random.default_rng(seed)
    covers = random.random((n_sites, n_targets)) < random.uniform(0.1, 0.5)
    covers[0, 0] = True
    return covers[:, random.integers(0, n_targets, 2 * n_targets) * (np.arange(2 * n_targets) > 0)]


def most_covered(covers, budget):
    choices = list(itertools.combinations(range(len(covers)), min(budget, len(covers))))
    return covers[np.array(choices)].any(axis=1).sum(axis=1).max()


@given(seed=seeds, n_sites=st.integers(1, 70))
def test_reductions_keep_what_each_choice_covers(seed, n_sites):
    covers = random_covers(seed, n_sites)
    cover = Cover.of(covers, covers.shape)
    assert len(cover.weights) == len(np.unique(covers[:, covers.any(axis=0)], axis=1).T)
    assert cover.gains(np.ones(len(cover.weights), bool)).tolist() == covers.sum(axis=1).tolist()
    doubled = np.concatenate([covers & (np.arange(covers.shape[1]) % 3 > 0), covers])
    reduced = Cover.of(doubled, doubled.shape).without_dominated_columns()
    assert len(reduced.sites) <= n_sites
    assert (
        reduced.value(range(0, len(reduced.sites), 2)) == doubled[reduced.sites[::2]].any(0).sum()
    )
    assert reduced.total == cover.total


@given(seed=seeds, width=st.sampled_from([3, 8, 64, 130]))
def test_maximal_sets_are_those_within_no_other(seed, width):
    members = np.random.default_rng(seed).random((25, width)) < 3 / width
    sets = [frozenset(np.flatnonzero(row)) for row in members]
    kept = [sets[row] for row in maximal_sets(members)]
    assert len(kept) == len(set(kept))
    assert set(kept) == {one for one in sets if not any(one < other for other in sets)}


@given(seed=seeds, budget=st.integers(1, 3))
def test_the_relaxation_bounds_the_optimum_and_keeps_its_columns(seed, budget):
    covers = random_covers(seed, 14)
    cover, optimum = Cover.of(covers, covers.shape), most_covered(covers, budget)
    prices = np.full(len(cover.weights), 0.3, dtype=np.float32)
    relaxed = relax(cover, np.array([0, 14]), np.array([budget]), prices, optimum, 60)
    assert relaxed.value == cover.value(relaxed.chosen) <= optimum <= relaxed.bound
    assert most_covered(covers[relaxed.viable], budget) == optimum


@given(seed=seeds, n_sites=st.integers(1, 20), budget=st.integers(1, 4), stacked=st.booleans())
def test_the_tree_alone_finds_the_optimum(seed, n_sites, budget, stacked):
    covers = random_covers(seed, n_sites)
    cover, optimum = Cover.of(covers, covers.shape), most_covered(covers, budget)
    positions = np.random.default_rng(seed).random((n_sites, 3)) * (not stacked)
    tree = CoverTree(cover, positions, budget, goal=1)
    while tree.bound >= tree.goal:
        assert tree.bound >= optimum
        # A context without time keeps swap search from helping.
        if columns := tree.step(_NoSwaps()):
            assert len(set(columns)) <= budget
            tree.goal = cover.value(columns) + 1
    assert tree.goal - 1 == optimum


class _NoSwaps(Context):
    def check_time(self):
        pass

    def time_left(self):
        return 0.0


@settings(max_examples=8)
@given(seed=seeds, budget=st.integers(1, 4))
def test_benders_alone_finds_and_proves_the_optimum(seed, budget):
    covers = random_covers(seed, 12, n_targets=60 + seed % 2 * 240)
    cover, context = Cover.of(covers, covers.shape), Context("max")

    def on_choice(columns):
        assert len(columns) <= budget
        return context.found(cover.value(columns), [])

    benders(cover, budget, 1, context, on_choice, lambda bound: context.proved(bound) or True)
    assert context.objective == context.bound == most_covered(covers, budget)


@pytest.mark.parametrize("tree_nodes", [0, 1000], ids=["benders", "tree"])
def test_cover_enough_decides_both_ways(monkeypatch, tree_nodes):
    monkeypatch.setattr(covering, "TREE_BUDGET", 0)
    monkeypatch.setattr(covering, "TREE_NODES", tree_nodes)
    covers = random_covers(3, 15, n_targets=60)
    cover, optimum = Cover.of(covers, covers.shape), most_covered(covers, 3)
    positions = np.random.default_rng(0).random((15, 3))
    sites = covering.cover_enough(cover, positions, 3, optimum, Context("min"))
    assert covers[sites].any(axis=0).sum() == optimum
    assert covering.cover_enough(cover, positions, 3, optimum + 1, Context("min")) is None


@pytest.mark.parametrize("budget", [2, 3, 5])
def test_row_generation_needs_no_swap_search(monkeypatch, budget):
    params = {"scene": "terrain", "objective": "quality", "occlusion": False, "budget": budget}
    params |= {"n_sites": 40, "n_targets": 300}
    helped = run_method("surface", "tuned", params)
    monkeypatch.setattr(row_generation, "_SWAPS_PER_SENSOR", 0)
    alone = run_method("surface", "tuned", params)
    assert (alone.status, alone.objective) == ("optimal", helped.objective)


@pytest.mark.parametrize(("scene", "budget"), [("icu", 2), ("bus", 4), ("subway", 5)])
def test_the_dose_tree_needs_no_swap_search(monkeypatch, scene, budget):
    params = {"scene": scene, "objective": "cumulative", "budget": budget}
    params |= {"n_sites": 25, "n_targets": 300}
    helped = run_method("surface", "tuned", params)
    monkeypatch.setattr(DoseSwaps, "improve", lambda _, sites: list(sites))
    monkeypatch.setattr(DoseSwaps, "shake", lambda _: None)
    alone = run_method("surface", "tuned", params)
    assert (alone.status, alone.objective) == ("optimal", helped.objective)
    assert all(point.bound >= alone.objective for point in alone.trace if point.bound is not None)
