import math

import pytest

from coverlab.core.placement import InvalidPlacement, Sensor
from coverlab.coverage.families.line.evaluate import evaluate
from tests.coverage.families.line.oracles import instance_of

INSTANCE = instance_of([1, 2, 3], [10, 20, 30], [1.5, math.inf, math.inf], length=2)


def test_discs_are_priced_and_laid_end_to_end():
    result = evaluate(INSTANCE, [Sensor(2, diameter=0.5), Sensor(0, x=99, diameter=1.5)])
    assert result.objective == 1 + 10 * 1.5**2 + 3 + 30 * 0.5**2
    assert [(sensor.site, sensor.x) for sensor in result.placement] == [(0, 0.75), (2, 1.75)]
    assert result.metrics == {
        "sensors": 2,
        "fixed_cost": 4,
        "quadratic_cost": 30,
        "cost_per_sensor": 17,
    }


def test_a_sensor_of_no_size_still_costs():
    assert evaluate(INSTANCE, [Sensor(1, diameter=2), Sensor(0, diameter=0)]).objective == 83


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ([], "add up to 0"),
        ([Sensor(1, diameter=1.999999)], "add up to"),
        ([Sensor(1, diameter=2), Sensor(2, diameter=0.1)], "add up to"),
        ([Sensor(0, diameter=2)], "above its limit"),
        ([Sensor(1, diameter=1), Sensor(1, diameter=1)], "twice"),
        ([Sensor(1, diameter=2), Sensor(2, diameter=-0.1)], "0 or more"),
        ([Sensor(1, diameter=math.nan)], "0 or more"),
        ([Sensor(1, diameter="2")], "0 or more"),
        ([Sensor(1)], "needs a diameter"),
        ([Sensor(1, diameter=2, sector=0)], "sector"),
        *(([Sensor(site, diameter=2)], "no site") for site in (None, -1, 3, 1.0, True)),
    ],
)
def test_a_wrong_placement_is_refused(placement, message):
    with pytest.raises(InvalidPlacement, match=message):
        evaluate(INSTANCE, placement)
