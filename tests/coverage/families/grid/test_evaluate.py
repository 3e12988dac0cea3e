import math

import pytest
from matplotlib.figure import Figure

from coverlab.core.placement import InvalidPlacement, Sensor
from coverlab.coverage.families.grid.evaluate import evaluate
from coverlab.coverage.families.grid.plot import plot
from coverlab.testing import make_instance
from tests.coverage.families.grid.fields import write_field


@pytest.fixture
def square():
    return make_instance("grid", {"size": 2, "types": "B"})


def test_cost_coverage_and_coordinates(square):
    result = evaluate(square, [Sensor(x=1, y=1, type=1), Sensor(0, type=0)])
    assert result.objective == 5
    assert result.placement == [Sensor(0, x=0, y=0, type=0), Sensor(3, x=1, y=1, type=1)]
    assert result.metrics == pytest.approx(
        {
            "sensors": 2,
            "sensors_type_0": 1,
            "sensors_type_1": 1,
            "min_coverage": 0.5 + 0.75,
            "mean_coverage": (2.5 + 4 - math.sqrt(2) * 0.75) / 4,
        }
    )


def test_a_demand_met_exactly_is_met(square):
    assert evaluate(square, [Sensor(0, type=0), Sensor(3, type=0)]).objective == 4


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ([], r"\(0, 0\) gets 0 of its demand 1"),
        ([Sensor(0, type=1)], r"\(1, 0\) gets 0.75"),
        ([Sensor(0, type=0), Sensor(0, type=1)], "two sensors"),
        ([Sensor(4, type=0)], "site 4"),
        ([Sensor(-1, type=0)], "site -1"),
        ([Sensor(0.5, type=0)], "site 0.5"),
        ([Sensor(0)], "type None"),
        ([Sensor(0, type=2)], "type 2"),
        ([Sensor(x=0.5, y=0, type=0)], "not a cell"),
        ([Sensor(x=0, type=0)], "not a cell"),
        ([Sensor(1, x=0, y=0, type=0)], "is not at"),
    ],
)
def test_bad_placements_are_refused(square, placement, message):
    with pytest.raises(InvalidPlacement, match=message):
        evaluate(square, placement)


def test_a_barred_cell_takes_no_sensor(tmp_path):
    field = write_field(tmp_path / "f.csv", "x,y,allowed", [(0, 0, 0), (1, 0, 1)])
    with pytest.raises(InvalidPlacement, match="No sensor is allowed"):
        evaluate(make_instance("grid", {"field": field, "demand": 0.1}), [Sensor(0, type=0)])


def test_the_plot_shows_coverage_and_each_type(square):
    figure = Figure(layout="constrained")
    plot(square, evaluate(square, [Sensor(0, type=0), Sensor(3, type=1)]).placement, figure)
    cells, small, large = figure.axes[0].collections
    assert cells.get_array()[1] == 1.25
    assert (small.get_offsets().tolist(), large.get_offsets().tolist()) == ([[0, 0]], [[1, 1]])
