import math

import pytest

from coverlab import Outcome, Sensor
from coverlab.api.solve import single_spec
from coverlab.core.context import TracePoint
from coverlab.runner.execution.solver.records import Attempt, claimed_record


def claimed(sensor):
    attempt = Attempt(Outcome([sensor]), trace=[TracePoint(1.0, 7.0, None)])
    return claimed_record(single_spec(["problem=angular"]), attempt, "node")


def test_a_run_under_way_is_recorded_on_its_methods_word():
    record = claimed(Sensor(1))
    assert (record.status, record.objective, record.placement) == ("interrupted", 7, [Sensor(1)])
    assert record.environment["host"] == "node"


@pytest.mark.parametrize("sensor", [Sensor(1, x=math.nan), Sensor(math.inf), "no sensor"])
def test_a_senseless_placement_on_the_way_does_not_end_the_sweep(sensor):
    assert claimed(sensor) is None
