import itertools

import pytest
from hypothesis import assume, given, settings

from coverlab.coverage.families.line.published.interior_point import DIRECTIONS
from coverlab.testing import make_instance, run_method
from tests.coverage.families.line.oracles import (
    assert_solved,
    enumerated_optimum,
    instance_of,
    random_instance,
    seeds,
    solve,
)

LOOPS = [("oa", {}), ("separable_oa", {"extra_tangents": False}), ("separable_oa", {})]
each_loop = pytest.mark.parametrize(("method", "params"), LOOPS)


@each_loop
@pytest.mark.parametrize("nlp", DIRECTIONS)
@settings(max_examples=8)
@given(seeds)
def test_the_loop_agrees_with_enumeration(method, params, nlp, seed):
    instance = random_instance(seed, 5 if method == "oa" else 7, decades=5)
    assert_solved(instance, solve(method, instance, nlp=nlp, **params)[0], 1e-6)


@given(seeds)
def test_the_separable_first_master_is_never_weaker(seed):
    instance = random_instance(seed, 7, decades=4)
    optimum = enumerated_optimum(instance)
    assume(optimum is not None)
    runs = [solve(method, instance, gap=0.999, **params) for method, params in LOOPS]
    bounds = [context.metrics["first_bound"] for _, context in runs]
    for weaker, stronger in itertools.pairwise([*bounds, optimum]):
        assert weaker <= stronger + 1e-6 * optimum


def test_the_separable_first_master_can_be_stronger():
    summed, separate, extra = (
        run_method("line", method, {}, method_params=params, gap=0.99).metrics["first_bound"]
        for method, params in LOOPS
    )
    assert 1.2 * summed < separate < extra


def test_each_interior_point_method_does_the_loops_work():
    records = [run_method("line", "separable_oa", {}, method_params={"nlp": n}) for n in DIRECTIONS]
    assert len({record.metrics["nlp_step_length"] for record in records}) == 3
    for record in records:
        assert record.status == "optimal"
        assert record.metrics["nlp_iterations"] > record.metrics["relaxation_iterations"] > 0


def test_every_round_adds_a_point_to_the_trace_even_if_it_improves_nothing():
    # Twins give the master the same value round after round.
    _, context = solve("oa", instance_of([1] * 5, 9))
    assert len(context.trace) > context.iterations > len({point[1:] for point in context.trace})
    bounds = [point.bound for point in context.trace]
    assert bounds == sorted(bounds)


@each_loop
def test_a_gap_limit_ends_the_loop_early(method, params):
    instance = make_instance("line", {"n_sites": 6}, seed=1)
    (loose, early), (_, late) = (solve(method, instance, gap=gap, **params) for gap in (0.5, 0))
    assert early.iterations < late.iterations
    assert 0.5 * early.objective <= loose.bound <= enumerated_optimum(instance)


@pytest.mark.parametrize(("method", "params"), LOOPS[:2])
def test_a_time_limit_ends_the_loop_with_a_true_bound(method, params):
    problem = {"n_sites": 300}
    record = run_method("line", method, problem, method_params=params, time_limit=0.3)
    assert record.status == "time_limit"
    assert (record.bound or 0) < run_method("line", "tuned", problem).objective


@pytest.mark.slow
def test_separable_oa_reaches_one_percent_on_thousands_of_sensors():
    record = run_method("line", "separable_oa", {"n_sites": 3000}, gap=0.01)
    optimum = run_method("line", "tuned", {"n_sites": 3000}).objective
    assert record.status == "optimal"
    assert 0.99 * record.objective <= record.bound <= optimum <= record.objective * (1 + 1e-9)
    assert record.iterations < 20


@pytest.mark.slow
def test_hundreds_of_twins_do_not_stall_the_master():
    instance = instance_of([9] * 900 + [12] * 300, 29986)
    outcome, context = solve("separable_oa", instance, gap=0.05)
    assert outcome.bound <= 1039 <= context.objective <= 1039 / 0.95
