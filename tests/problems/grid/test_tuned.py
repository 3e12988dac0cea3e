import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from coverlab.context import Context
from coverlab.problems.grid import sweep, tree, tuned
from coverlab.problems.grid.covering import build_covering
from coverlab.problems.grid.evaluate import coverage, evaluate
from coverlab.problems.grid.greedy import Layout, complete
from coverlab.problems.grid.improve import Improver
from coverlab.problems.grid.lagrangian import Lagrangian
from coverlab.problems.grid.lattice import lay_lattice
from coverlab.problems.grid.local_search import LocalSearch
from coverlab.testing import run_method
from tests.problems.grid.fields import covering_of, optimum, random_field, seeds


def search_tree(covering):
    """With no help from the local search."""
    context = Context()
    covering.report(context, covering.strongest())
    tree.Tree(covering, context).run(math.inf)
    return context


def assert_proves(context, covering, best):
    assert evaluate(covering.instance, context.placement).objective == pytest.approx(best)
    assert context.bound == pytest.approx(best)


@settings(max_examples=100)
@given(seeds)
def test_the_tree_against_enumeration(seed):
    covering = build_covering(random_field(seed), Context())
    assert_proves(search_tree(covering), covering, optimum(covering.instance))


@settings(max_examples=60)
@given(seeds)
def test_the_sweep_against_enumeration(seed):
    context = Context()
    covering = build_covering(random_field(seed, n_types=1), context)
    sweep.Sweep(covering, context).run()
    assert_proves(context, covering, optimum(covering.instance))


@given(seeds)
def test_tree_and_sweep_agree_on_fields_too_large_to_enumerate(seed):
    random = np.random.default_rng(seed)
    width, height = random.integers(4, 8, 2).tolist()
    types = [{"cost": 1, "range": random.uniform(1.5, 2)}]
    covering = covering_of(width=width, height=height, types=types, demand=random.uniform(0.2, 1.6))
    context = Context()
    sweep.Sweep(covering, context).run()
    assert_proves(context, covering, search_tree(covering).objective)


def test_costs_far_apart_take_the_tree_few_passes():
    types = [{"cost": 1, "range": 1.5}, {"cost": 1e10, "range": 4}]
    covering, context = covering_of(size=3, types=types, demand=2), Context()
    covering.report(context, covering.strongest())
    assert tree.Tree(covering, context).run(100 * tree._EFFORT_PER_CLOCK_CHECK)


def test_the_sweep_recomputes_the_tables_that_it_cannot_keep():
    covering = covering_of(width=120, height=4, types="A", demand=2)
    roomy, tight = Context(), Context(memory_limit=2 * 5 * 2**10)
    for context in (roomy, tight):
        sweep.Sweep(covering, context).run()
    assert roomy.objective / 2 > 255  # more sensors than an entry can count
    assert_proves(tight, covering, roomy.objective)


def test_the_sweep_declines_what_it_cannot_hold():
    assert sweep.Sweep(covering_of(size=13, types="A"), Context()).effort < math.inf
    assert sweep.Sweep(covering_of(size=14, types="A"), Context()).effort == math.inf
    assert sweep.Sweep(covering_of(size=3, types="B"), Context()).effort == math.inf
    wide = covering_of(size=6, types=[{"cost": 1, "range": 3}])
    assert sweep.Sweep(wide, Context()).effort == math.inf
    small = Context(memory_limit=2**29)
    assert sweep.Sweep(covering_of(size=13, types="A"), small).effort == math.inf


def test_the_lagrangian_bound_nears_the_relaxation_from_below():
    types = [{"cost": math.e, "range": 2}, {"cost": math.pi, "range": 4}]
    covering, context = covering_of(size=9, types=types), Context()
    relaxed = linprog(covering.cost, -covering.ratios, -covering.need, bounds=(0, 1)).fun
    Lagrangian(covering, context).run(10)
    assert 0.99 * relaxed < context.bound <= relaxed + 1e-9


@pytest.mark.parametrize(
    ("costs", "bound", "rounded"),
    [([2, 4], 4.1, 6), ([2, 4], 4 + 1e-9, 4), ([0.25, 0.1], 0.31, 0.35), ([1, math.pi], 4.1, 4.1)],
)
def test_bounds_round_up_to_a_possible_cost(costs, bound, rounded):
    context = Context()
    covering_of(size=1, types=[{"cost": cost, "range": 1} for cost in costs]).prove(context, bound)
    assert context.bound == rounded


def test_the_local_search_finds_an_optimum_that_greedy_misses():
    covering, context = covering_of(size=9, types="A", demand=2), Context()
    start = complete(Layout(covering), context)
    search = LocalSearch(covering.ratios, covering.need, covering.cost, covering.site, start)
    assert covering.cost[start].sum() > 106
    covering.report(context, search.find(106, 1e8, context))
    assert evaluate(covering.instance, context.placement).objective == 106
    assert search.find(104, 1000.5, context) is None  # a fraction of effort must not loop


def test_a_lattice_covers_all_but_the_border_with_little_waste():
    covering, context = covering_of(size=40, types="C"), Context()
    covering.report(context, lay_lattice(covering, context).chosen())
    inner = coverage(covering.instance, context.placement).reshape(40, 40)[6:-6, 6:-6]
    assert 1 <= inner.min() <= inner.mean() < 1.1


def test_windows_improve_a_large_field_and_keep_it_feasible():
    covering, context = covering_of(size=16, types="A", demand=1.7), Context()
    improver = Improver(covering, context)
    first = context.objective
    improver.run(1)
    assert improver.windowed
    assert evaluate(covering.instance, context.placement).objective == context.objective < first


@pytest.mark.parametrize(
    "settings",
    [
        {"_QUICK_SWEEP": 0, "_QUICK_TREE": 0},
        {"_QUICK_TREE": 0, "_FEW_SENSORS": 0, "_TRIAL_NODES": 1},
        {"_QUICK_TREE": 0, "_MANY_SENSORS": 0},
        {"_QUICK_TREE": 0, "_MANY_SENSORS": 0, "_LARGE_MATRIX": 0},
    ],
)
def test_every_route_reaches_the_optimum(monkeypatch, settings):
    monkeypatch.setattr(Improver, "run", lambda *_: None)  # leaves the finding to the route
    for name, value in settings.items():
        monkeypatch.setattr(tuned, name, value)
    params, best = (
        ({"types": "A", "size": 6}, 26) if "_QUICK_SWEEP" in settings else ({"size": 6}, 12)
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
