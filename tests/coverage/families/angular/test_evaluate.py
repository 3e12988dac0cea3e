import math

import pytest
from matplotlib.figure import Figure

from coverlab import InputError, InvalidPlacement, Sensor
from coverlab.coverage.families.angular.evaluate import evaluate
from coverlab.coverage.families.angular.plot import plot
from coverlab.testing import make_instance


@pytest.fixture
def street(tmp_path):
    (tmp_path / "sites.csv").write_text("id,x,y\nwest,0,0\neast,4,0\n")
    (tmp_path / "targets.csv").write_text("x,y,weight\n1,0,1\n2,0,10\n0,0,100\n9,9,1000\n")
    files = {"sites": tmp_path / "sites.csv", "targets": tmp_path / "targets.csv"}
    keys = {"sectors": 4, "budget": 2, "sure_range": 1, "max_range": 2, "decay": 0.5}
    return make_instance("angular", files | keys)


def test_the_objective_is_the_expected_weight_missed(street):
    evaluation = evaluate(street, [Sensor(1, sector=2), Sensor(0, sector=0)])
    assert evaluation.objective == pytest.approx(1000 + 10 * (1 - math.exp(-0.5)) ** 2)
    assert evaluation.metrics["unreachable_weight"] == 1000
    assert evaluation.placement[1] == Sensor(1, id="east", x=4, y=0, sector=2)


@pytest.mark.parametrize(
    ("sensors", "complaint"),
    [
        ([(0, 0)], "1 sensors.*exactly 2"),
        ([(0, 0), (0, 0)], "used twice"),
        ([(0, 0), (0, 1)], "more than 1"),
        ([(0, 0), (-1, 0)], "no site -1"),
        ([(0, 0), (1, 4)], "no sector 4"),
        ([(0, 0), (1, None)], "no sector None"),
    ],
)
def test_a_placement_that_breaks_a_rule_is_refused(street, sensors, complaint):
    with pytest.raises(InvalidPlacement, match=complaint):
        evaluate(street, [Sensor(site, sector=sector) for site, sector in sensors])


def test_the_plot_shows_each_sensors_sector_at_both_ranges(street):
    figure = Figure(layout="constrained")
    plot(street, [Sensor(0, sector=0), Sensor(1, sector=2)], figure)
    inner, outer = (c.get_paths() for c in figure.axes[0].collections[:2])
    assert inner[0].contains_point((0.5, 0.5))
    assert not inner[0].contains_point((1, 1))
    assert outer[1].contains_point((3, -1))


def test_generated_instances_are_pinned():
    instance = make_instance("angular", {"n_sites": 3, "n_targets": 2}, seed=7)
    assert instance.sites.coordinates[2].tolist() == [0.30016628491122543, 0.8735534453962619]
    assert instance.targets.coordinates[1].tolist() == [0.18909773329712753, 0.15995526155905015]
    assert instance.weights.tolist() == [0.277970282193581, 0.445153123967549]


def test_a_budget_share_is_rounded_up_as_a_decimal():
    budgets = [
        make_instance("angular", {"n_sites": n, "budget_share": 0.07}).budget for n in (100, 101)
    ]
    assert budgets == [7, 8]


@pytest.mark.parametrize(
    ("params", "complaint"),
    [
        ({"n_sites": 5, "budget": 6}, "problem.budget .*6 sensors.*5 sites"),
        ({"n_sites": 5, "budget": 11, "per_site": 3, "sectors": 2}, "hold only 10"),
        ({"budget": 3, "budget_share": 0.5}, "not both"),
        ({"sure_range": 0.5, "max_range": 0.3}, "exceeds"),
        ({"n_sites": 50_000, "n_targets": 50_000, "max_range": 2}, "pairs lie within range"),
    ],
)
def test_an_impossible_instance_is_refused(params, complaint):
    with pytest.raises(InputError, match=complaint):
        make_instance("angular", params)
