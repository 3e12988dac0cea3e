import numpy as np
import pytest
from hypothesis import assume, given

from coverlab.core.placement import Sensor
from coverlab.coverage.families.line import PROBLEM
from coverlab.coverage.families.line.filling import Discs, can_cover, fill
from coverlab.testing import run_method
from tests.coverage.families.line.oracles import (
    instance_of,
    random_instance,
    seeds,
    solve,
    water_fill,
)

METHODS = [method.name for method in PROBLEM.methods]


@given(seeds)
def test_filling_agrees_with_bisection(seed):
    instance = random_instance(seed, 30)
    sites = np.arange(len(instance))
    assume(can_cover(instance, sites))
    expected = water_fill(instance.quadratic, instance.reach[None], instance.length)[0]
    assert fill(instance, sites).diameters == pytest.approx(expected, rel=1e-8)


def test_discs_are_a_sequence_of_sensors():
    discs = Discs(np.array([4, 2]), np.array([0.25, 0.75]))
    assert (
        list(discs)
        == [discs[0], *discs[1:]]
        == [Sensor(4, diameter=0.25), Sensor(2, diameter=0.75)]
    )


@pytest.mark.parametrize("method", METHODS)
def test_limits_that_fall_short_give_the_shortfall(method):
    record = run_method("line", method, {"n_sites": 4, "length": 2, "max_diameter": 0.3})
    assert record.status == "infeasible"
    assert "0.8 short" in record.error
    assert record.metrics["shortfall"] == pytest.approx(0.8)


@pytest.mark.parametrize("method", METHODS)
def test_limits_that_fit_but_for_rounding_are_feasible(method):
    instance = instance_of([1, 1, 1], 1, [0.7, 0.1, 0.1], length=0.9)
    assert instance.limit.sum() < instance.length
    outcome, _ = solve(method, instance)
    assert PROBLEM.evaluate(instance, outcome.placement).objective == pytest.approx(3.51)
