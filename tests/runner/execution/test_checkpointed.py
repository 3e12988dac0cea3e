import math

import pytest

from coverlab import Outcome, Sensor
from coverlab.core.context import TracePoint
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.runner.events import Progress
from coverlab.runner.execution.run import Attempt
from coverlab.runner.execution.scheduler import _Audience
from coverlab.runner.execution.watch import Running


@pytest.mark.parametrize("sensor", [Sensor(1, x=math.nan), Sensor(math.inf), "no sensor"])
def test_a_senseless_placement_on_the_way_does_not_end_the_sweep(sensor):
    request, events = read_request(["problem=angular"]), []
    (spec,) = make_plan(request.experiment, request.overrides).specs
    for placement in ([sensor], [Sensor(1)]):
        attempt = Attempt(Outcome(placement), trace=[TracePoint(1.0, 1.0, None)])
        _Audience(events.append).found(Running(spec, "task", Progress()), attempt)
    assert [event.record.placement for event in events] == [[Sensor(1)]]
