import math

import pytest

from coverlab import Outcome, Sensor
from coverlab.api.solve import single_spec
from coverlab.core.context import TracePoint
from coverlab.plugins.registry import plugged_in
from coverlab.runner.execution.solver.records import Attempt, claimed_record, describe_environment

COUNTING_FAMILY = """
import itertools
from coverlab import Evaluation, Method, Outcome, Params, Problem

looks = itertools.count({first})
PROBLEM = Problem(
    name="counting",
    summary="Its library's version is the number of the look-up.",
    params=Params,
    sense="min",
    build=lambda params, seed: seed,
    evaluate=lambda instance, placement: Evaluation(0.0, placement),
    methods=[Method("tuned", "Places nothing.", lambda *_: Outcome([]))],
    libraries=lambda: {{"library": str(next(looks))}},
)
"""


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


def test_a_familys_libraries_are_looked_up_once_until_its_plug_in_is_edited(tmp_path):
    plugin = tmp_path / "counting.py"
    for first in (1, 7):
        plugin.write_text(COUNTING_FAMILY.format(first=first))
        with plugged_in(plugin):
            versions = [describe_environment("counting", "tuned")["library"] for _ in range(2)]
        assert versions == [str(first)] * 2
