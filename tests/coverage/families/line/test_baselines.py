import pytest
from hypothesis import given, settings

from coverlab.testing import run_method
from tests.coverage.families.line.oracles import (
    assert_solved,
    instance_of,
    random_instance,
    seeds,
    solve,
)

SCIP_METHODS = ["compact", "perspective", "oa", "separable_oa"]


@pytest.mark.parametrize("method", ["compact", "perspective"])
@settings(max_examples=12)
@given(seeds)
def test_the_model_agrees_with_enumeration(method, seed):
    instance = random_instance(seed, 7, decades=5)
    assert_solved(instance, solve(method, instance)[0], 1e-6)


@pytest.mark.parametrize("method", SCIP_METHODS)
@pytest.mark.parametrize(("money", "length"), [(1e-12, 1e4), (1e12, 1e-5)])
def test_units_do_not_matter(method, money, length):
    fixed, quadratic = [money * f for f in (3, 1, 2, 5)], [money * b for b in (20, 50, 9, 4)]
    instance = instance_of(fixed, [b / length**2 for b in quadratic], 0.6 * length, length)
    assert_solved(instance, solve(method, instance)[0], 1e-6)


@pytest.mark.parametrize("method", SCIP_METHODS)
def test_limits_that_fall_short_within_scips_tolerance_are_not_taken(method):
    instance = instance_of([1, 1, 50], 1, [0.5, 0.5 - 1e-8, 0.5])
    assert_solved(instance, solve(method, instance)[0], 1e-6)


@pytest.mark.parametrize("method", SCIP_METHODS)
def test_a_limit_in_solver_params_is_not_taken_for_a_proof(method):
    problem = {"n_sites": 40}
    record = run_method("line", method, problem, solver_params={"limits/solutions": 1})
    assert record.status == "feasible"
    assert (record.bound or 0) < run_method("line", "tuned", problem).objective


@pytest.mark.slow
@pytest.mark.parametrize("method", ["compact", "perspective"])
def test_a_model_with_hundreds_of_twins_comes_back_with_a_true_bound(method):
    outcome, _ = solve(method, instance_of([9] * 900 + [12] * 300, 29986), time_limit=3)
    assert outcome.stop in ("finished", "time_limit")
    assert (outcome.bound or 0) <= 1039 * (1 + 1e-7)
