import math

import numpy as np
import pytest

from coverlab import Outcome, Sensor
from coverlab.plugins.registry import get_problem, plugged_in
from coverlab.runner.execution.solver.verdict import judge

FOUR = [Sensor(4)]


@pytest.fixture
def verdict(toy):
    with plugged_in([toy]):
        problem = get_problem("toy")
    return lambda outcome, gap=0.0, sense="max": judge(problem, 10, outcome, sense, gap)


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [
        (Outcome(FOUR, 4), ("optimal", 4, 4, 0)),
        (Outcome(FOUR, 4 - 1e-9), ("optimal", 4, 4, 0)),
        (Outcome(FOUR, 4 + 1e-14), ("optimal", 4, 4, 0)),
        (Outcome(None, 3e25, "time_limit"), ("time_limit", None, 3e25, None)),
        (Outcome(FOUR), ("feasible", 4, None, None)),
        (Outcome(FOUR, 5), ("feasible", 4, 5, 0.2)),
        (Outcome(FOUR, 5, "time_limit"), ("time_limit", 4, 5, 0.2)),
        (Outcome(FOUR, 1e20, "time_limit"), ("time_limit", 4, None, None)),
        (Outcome(FOUR, math.nan), ("feasible", 4, None, None)),
        (Outcome(None, 7, "time_limit"), ("time_limit", None, 7, None)),
        (Outcome(stop="infeasible"), ("infeasible", None, None, None)),
        (Outcome(), ("error", None, None, None)),
        (Outcome(FOUR, 3), ("invalid", 4, 3, None)),
        (Outcome(FOUR, stop="infeasible"), ("invalid", 4, None, None)),
        (Outcome([Sensor(10)], 10), ("invalid", None, None, None)),
        (Outcome([Sensor(4, x=math.inf)]), ("invalid", None, None, None)),
    ],
)
def test_the_status_follows_from_the_evaluator_and_the_bound(verdict, outcome, expected):
    found = verdict(outcome)
    assert (found.status, found.objective, found.bound, found.gap) == expected


def test_a_gap_within_the_limit_is_optimal_and_stays_visible(verdict):
    found = verdict(Outcome(FOUR, 5), gap=0.25)
    assert (found.status, found.gap) == ("optimal", 0.2)


def test_a_bound_within_the_tolerance_is_optimal_and_stays_visible(verdict):
    found = verdict(Outcome(FOUR, 4 + 4e-7))
    assert (found.status, found.bound) == ("optimal", 4 + 4e-7)
    assert found.gap == pytest.approx(1e-7)


def test_crossing_depends_on_the_sense(verdict):
    assert verdict(Outcome(FOUR, 3), sense="min").status == "feasible"
    assert verdict(Outcome(FOUR, 5), sense="min").status == "invalid"


def test_numpy_numbers_become_plain_ones(verdict):
    (sensor,) = verdict(Outcome([Sensor(np.int32(4), x=np.float32(1))])).placement
    assert (type(sensor.site), type(sensor.x)) == (int, float)
