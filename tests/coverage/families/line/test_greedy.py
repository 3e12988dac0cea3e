import pytest
from hypothesis import assume, given

from coverlab.coverage.families.line import PROBLEM
from coverlab.testing import run_method
from tests.coverage.families.line.oracles import (
    enumerated_optimum,
    instance_of,
    random_instance,
    seeds,
    solve,
)


@given(seeds)
def test_greedy_is_feasible_and_claims_no_bound(seed):
    instance = random_instance(seed, 8)
    optimum = enumerated_optimum(instance)
    assume(optimum is not None)
    outcome, context = solve("greedy", instance)
    cost = PROBLEM.evaluate(instance, outcome.placement).objective
    assert cost == pytest.approx(context.objective)
    assert cost >= optimum * (1 - 1e-10)
    assert outcome.bound is None


@pytest.mark.parametrize(("quadratic", "count"), [(10, 3), (14, 4)])
def test_greedy_takes_the_last_sensor_only_if_it_pays(quadratic, count):
    outcome, _ = solve("greedy", instance_of([1] * 9, quadratic))
    assert len(outcome.placement) == count


def test_greedy_is_near_the_optimum_when_many_sensors_are_needed():
    greedy, tuned = (run_method("line", name, {"n_sites": 5000}) for name in ("greedy", "tuned"))
    assert greedy.objective == pytest.approx(tuned.objective, rel=1e-3)
