import io

import pytest
from matplotlib.figure import Figure

from coverlab.core.placement import InvalidPlacement, Sensor
from coverlab.coverage.families.heterogeneous import PROBLEM
from coverlab.testing import make_instance

CAMERAS = [(0, 0), (6, 0), (3, 0), (20, 20)]
# Seen by two cameras, by none although in range, by one, and out of reach.
TARGETS = [(3, 0, 2), (0, -4, 2), (11, 0, 3), (90, 90, 1)]
PLACEMENT = [Sensor(0, sector=0), Sensor(1, sector=0), Sensor(2, sector=1)]


@pytest.fixture
def build(tables):
    return lambda **params: make_instance(
        "heterogeneous", tables(CAMERAS, TARGETS, max_range=5, sectors=4, **params)
    )


@pytest.mark.parametrize(
    ("objective", "expected"),
    [("linear", 3 - 3e-4), ("quadratic", 9.0003), ("prioritized", 21.0003), ("balanced", 10.0003)],
)
def test_objectives(build, objective, expected):
    evaluation = PROBLEM.evaluate(build(objective=objective), PLACEMENT)
    assert evaluation.objective == pytest.approx(expected, abs=1e-12)
    assert evaluation.tolerance < 1e-4


def test_metrics(build):
    assert PROBLEM.evaluate(build(), PLACEMENT).metrics == pytest.approx(
        {
            "distance_index": 1 - 9 / 18,
            "distance_index_k1": 0,
            "distance_index_k2": 1 - 4 / 8,
            "distance_index_k3": 1 - 4 / 9,
            "active_sensors": 3,
            "variance": 1,
            "power": 3 * 5.268 + 0.058,
            "coverage_quality": (1 - 9 / 25) + 0 + 1,
            "total_coverage": 3,
            "met_targets": 1,
            "unreachable_targets": 1,
            "unmeetable_targets": 2,
        }
    )


def test_coverage_beyond_the_requirement_adds_only_quality(build):
    placement = [Sensor(0, sector=0), Sensor(1, sector=2), Sensor(2, sector=1)]
    metrics = PROBLEM.evaluate(build(), placement).metrics
    assert metrics["total_coverage"] == 2
    assert metrics["coverage_quality"] == pytest.approx(2 * (1 - 9 / 25) + 1)


def test_a_camera_on_a_target_counts_once_towards_its_reach(tables):
    instance = make_instance("heterogeneous", tables([(0, 0)], [(0, 0, 2)], max_range=1))
    assert PROBLEM.evaluate(instance, []).metrics["unmeetable_targets"] == 1


def test_coordinates_are_the_sites_own(build):
    placement = PROBLEM.evaluate(build(), [Sensor(1, x=99, sector=2)]).placement
    assert placement == [Sensor(1, x=6, y=0, sector=2)]


@pytest.mark.parametrize(
    "placement",
    [
        [Sensor(0, sector=0), Sensor(0, sector=1)],
        [Sensor(0, sector=0), Sensor(0, sector=0)],
        [Sensor(4, sector=0)],
        [Sensor(-1, sector=0)],
        [Sensor(0, sector=4)],
        [Sensor(0)],
        [Sensor(x=1, y=1, sector=0)],
    ],
)
def test_impossible_placements_are_refused(build, placement):
    with pytest.raises(InvalidPlacement):
        PROBLEM.evaluate(build(), placement)


def test_the_plot_tells_met_targets_from_the_others(build):
    figure = Figure(layout="constrained")
    PROBLEM.plot(build(), PLACEMENT, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    drawn = {item.get_label(): item.get_offsets().tolist() for item in figure.axes[0].collections}
    assert drawn["met (1)"] == [[3, 0]]
    assert drawn["unseen (1)"] == [[0, -4]]
    assert drawn["partly met (1)"] == [[11, 0]]
    assert drawn["out of reach (1)"] == [[90, 90]]
    assert [text.get_text() for text in figure.axes[0].texts] == ["2/2", "0/2", "1/3", "0/1"]
