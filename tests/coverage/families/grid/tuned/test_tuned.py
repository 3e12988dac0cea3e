import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from coverlab.core.context import Context
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.coverage.engine.row_weighting.fractional import Weighting
from coverlab.coverage.families.grid import tuned
from coverlab.coverage.families.grid.coverage import find_coverage
from coverlab.coverage.families.grid.evaluate import evaluate, received_by_cells
from coverlab.coverage.families.grid.greedy import Draft, complete
from coverlab.coverage.families.grid.tuned import tree
from coverlab.coverage.families.grid.tuned.dynamic_programme import DynamicProgramme
from coverlab.coverage.families.grid.tuned.local_search import LocalSearch, cover_of, lay_lattice
from coverlab.testing import run_method
from tests.coverage.families.grid.fields import coverage_of, optimum, random_field, seeds


def search_tree(coverage):
    """With no help from the local search."""
    context = Context()
    coverage.report(context, coverage.strongest())
    tree.Tree(coverage, context).run(math.inf)
    return context


def assert_proves(context, coverage, best):
    assert evaluate(coverage.instance, context.placement).objective == pytest.approx(best)
    assert context.bound == pytest.approx(best)


@settings(max_examples=100)
@given(seeds)
def test_the_tree_against_enumeration(seed):
    coverage = find_coverage(random_field(seed), Context())
    assert_proves(search_tree(coverage), coverage, optimum(coverage.instance))


@settings(max_examples=60)
@given(seeds)
def test_the_dynamic_programme_against_enumeration(seed):
    context = Context()
    coverage = find_coverage(random_field(seed, n_types=1), context)
    DynamicProgramme(coverage, context).run()
    assert_proves(context, coverage, optimum(coverage.instance))


@given(seeds)
def test_tree_and_programme_agree_on_fields_too_large_to_enumerate(seed):
    random = np.random.default_rng(seed)
    width, height = random.integers(4, 8, 2).tolist()
    types = [{"cost": 1, "range": random.uniform(1.5, 2)}]
    coverage = coverage_of(width=width, height=height, types=types, demand=random.uniform(0.2, 1.6))
    context = Context()
    DynamicProgramme(coverage, context).run()
    assert_proves(context, coverage, search_tree(coverage).objective)


def test_costs_far_apart_take_the_tree_few_passes():
    types = [{"cost": 1, "range": 1.5}, {"cost": 1e10, "range": 4}]
    coverage, context = coverage_of(size=3, types=types, demand=2), Context()
    coverage.report(context, coverage.strongest())
    assert tree.Tree(coverage, context).run(100 * tree._EFFORT_PER_CLOCK_CHECK)


def test_the_dynamic_programme_recomputes_the_tables_that_it_cannot_keep():
    coverage = coverage_of(width=120, height=4, types="A", demand=2)
    roomy, tight = Context(), Context(memory_limit=2 * 5 * 2**10)
    for context in (roomy, tight):
        DynamicProgramme(coverage, context).run()
    assert roomy.objective / 2 > 255  # more sensors than an entry can count
    assert_proves(tight, coverage, roomy.objective)


def test_the_dynamic_programme_declines_what_it_cannot_hold():
    def effort(memory_limit=None, **params):
        return DynamicProgramme(coverage_of(**params), Context(memory_limit=memory_limit)).effort

    assert effort(size=13, types="A") < math.inf
    assert effort(size=14, types="A") == math.inf
    assert effort(size=3, types="B") == math.inf
    assert effort(size=6, types=[{"cost": 1, "range": 3}]) == math.inf
    assert effort(size=13, types="A", memory_limit=2**29) == math.inf


def test_the_lagrangian_bound_nears_the_relaxation_from_below():
    types = [{"cost": math.e, "range": 2}, {"cost": math.pi, "range": 4}]
    coverage, context = coverage_of(size=9, types=types), Context()
    relaxed = linprog(coverage.cost, -coverage.ratios, -coverage.need, bounds=(0, 1)).fun
    bound = Relaxation(cover_of(coverage)).run(20, math.inf, context).bound
    assert 0.99 * relaxed < bound <= relaxed + 1e-9


@pytest.mark.parametrize(
    ("costs", "bound", "rounded"),
    [([2, 4], 4.1, 6), ([2, 4], 4 + 1e-9, 4), ([0.25, 0.1], 0.31, 0.35), ([1, math.pi], 4.1, 4.1)],
)
def test_bounds_round_up_to_a_possible_cost(costs, bound, rounded):
    context = Context()
    coverage_of(size=1, types=[{"cost": cost, "range": 1} for cost in costs]).prove(context, bound)
    assert context.bound == rounded


def test_the_local_search_finds_an_optimum_that_greedy_misses():
    coverage, context = coverage_of(size=9, types="A", demand=2), Context()
    start = complete(Draft(coverage), context)
    search = Weighting(cover_of(coverage), start)
    assert coverage.cost[start].sum() > 106
    coverage.report(context, search.find(106, 1e8, context))
    assert evaluate(coverage.instance, context.placement).objective == 106
    assert search.find(104, 1000.5, context) is None  # a fraction of effort must not loop


def test_a_lattice_covers_all_but_the_border_with_little_waste():
    coverage, context = coverage_of(size=40, types="C"), Context()
    coverage.report(context, lay_lattice(coverage, context).chosen())
    inner = received_by_cells(coverage.instance, context.placement).reshape(40, 40)[6:-6, 6:-6]
    assert 1 <= inner.min() <= inner.mean() < 1.1


def test_windows_improve_a_large_field_and_keep_it_feasible():
    coverage, context = coverage_of(size=16, types="A", demand=1.7), Context()
    search = LocalSearch(coverage, cover_of(coverage), context)
    first = context.objective
    search.run(1)
    assert search.windowed
    assert evaluate(coverage.instance, context.placement).objective == context.objective < first


@pytest.mark.parametrize(
    "settings",
    [
        {"_QUICK_PROGRAMME": 0, "_QUICK_TREE": 0},
        {"_QUICK_TREE": 0, "_FEW_SENSORS": 0, "_TRIAL_NODES": 1},
        {"_QUICK_TREE": 0, "_MANY_SENSORS": 0},
        {"_QUICK_TREE": 0, "_MANY_SENSORS": 0, "_LARGE_MATRIX": 0},
    ],
)
def test_every_route_reaches_the_optimum(monkeypatch, settings):
    monkeypatch.setattr(LocalSearch, "run", lambda *_: None)  # leaves the finding to the route
    for name, value in settings.items():
        monkeypatch.setattr(tuned, name, value)
    params, best = (
        ({"types": "A", "size": 6}, 26) if "_QUICK_PROGRAMME" in settings else ({"size": 6}, 12)
    )
    record = run_method("grid", "tuned", params)
    assert (record.status, record.objective) == ("optimal", best)


def test_a_gap_limit_ends_the_search_early():
    record = run_method("grid", "tuned", {"types": "B", "size": 14}, gap=0.2)
    assert record.status == "optimal"
    assert 0 < record.gap <= 0.2


@pytest.mark.slow
def test_a_field_of_ten_thousand_cells_gets_a_close_bound():
    record = run_method("grid", "tuned", {"size": 100}, gap=0.15)
    assert (record.status, record.metrics["min_coverage"] >= 1 - 1e-6) == ("optimal", True)
