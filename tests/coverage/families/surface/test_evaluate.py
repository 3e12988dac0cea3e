"""The evaluator, and the plot that shows its view."""

import io

import pytest
from matplotlib.figure import Figure

from coverlab.core.placement import InvalidPlacement, Sensor
from coverlab.coverage.families.surface.evaluate import evaluate
from coverlab.coverage.families.surface.plot import plot
from coverlab.testing import make_instance

# A floor of 10 × 4, parted at x = 5 by a wall of height 4.
ROOMS = """
v 0 0 0\nv 10 0 0\nv 10 4 0\nv 0 4 0\nf 1 2 3 4
v 5 0 0\nv 5 4 0\nv 5 4 4\nv 5 0 4\nf 5 6 7 8
"""
TARGETS = "x,y,z,nx,ny,nz\n1,2,0,0,0,2\n4,2,0,0,0,1\n4,2,0,1,0,0\n9,2,0,0,0,1\n"
WEST, EAST = Sensor(x=1, y=2, z=4), Sensor(x=9, y=2, z=4)


@pytest.fixture
def rooms(tmp_path):
    (tmp_path / "rooms.obj").write_text(ROOMS)
    (tmp_path / "targets.csv").write_text(TARGETS)
    files = {"mesh": tmp_path / "rooms.obj", "targets": tmp_path / "targets.csv"}
    return lambda **keys: make_instance(
        "surface", files | {"height": 4, "n_sites": 8, "budget": 2} | keys
    )


def test_a_wall_hides_targets_from_a_sensor_off_the_grid(rooms):
    verdict = evaluate(rooms(), [WEST])
    assert (verdict.objective, verdict.metrics["off_grid"], verdict.metrics["reachable"]) == (
        3,
        1,
        4,
    )
    assert evaluate(rooms(occlusion=False), [WEST]).objective == 4
    assert evaluate(rooms(), []).objective == 0


def test_the_radius_holds_the_required_share(rooms):
    assert evaluate(rooms(objective="quality"), [WEST, EAST]).objective == 5
    assert evaluate(rooms(objective="quality", coverage_share=0.5), [WEST, EAST]).objective == 4
    with pytest.raises(InvalidPlacement, match=r"sees 3 .* 4 "):
        evaluate(rooms(objective="quality"), [WEST])


@pytest.mark.parametrize(("threshold", "dosed"), [(1e-9, 2), (0.8 / 25, 2), (0.033, 1), (0.063, 0)])
def test_a_dose_follows_the_cosine_and_the_inverse_square(rooms, threshold, dosed):
    assert evaluate(rooms(objective="cumulative", threshold=threshold), [WEST]).objective == dosed


def test_doses_add_up_and_the_threshold_follows_the_height(rooms):
    assert rooms(objective="cumulative").threshold == pytest.approx(3 * 3**0.5 / (8 * 16))
    instance = rooms(objective="cumulative", threshold=0.09)
    assert evaluate(instance, [WEST, Sensor(x=4, y=2, z=4)]).objective == 2


def test_the_evaluator_trusts_neither_the_matrix_nor_given_coordinates(rooms):
    instance = rooms()
    honest = evaluate(instance, [Sensor(site=0)])
    instance.visible[:] = True
    verdict = evaluate(instance, [Sensor(site=0, x=9.0)])
    assert (verdict.objective, verdict.placement) == (3, honest.placement)


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ([WEST, EAST, Sensor(site=0)], "budget"),
        ([Sensor(site=1), Sensor(site=1)], "two sensors"),
        ([WEST, WEST], "two sensors"),
        ([Sensor(site=8)], "no site 8"),
        ([Sensor(site=-1)], "no site -1"),
        ([Sensor(site=0.5)], "no site 0.5"),
        ([Sensor(site=0, sector=1)], "sector"),
        ([Sensor(x=1, y=2)], "finite"),
        ([Sensor(x=1, y=2, z=3)], "not on the sensor plane"),
        ([Sensor(x=11, y=2, z=4)], "not on the sensor plane"),
    ],
)
def test_malformed_placements_are_refused(rooms, placement, message):
    with pytest.raises(InvalidPlacement, match=message):
        evaluate(rooms(), placement)


def test_a_sensor_inside_a_wall_cannot_see_both_rooms(rooms):
    with pytest.raises(InvalidPlacement, match="inside a wall"):
        evaluate(rooms(height=3), [Sensor(x=5, y=2, z=3)])


@pytest.mark.parametrize(
    ("scene", "x", "y"),
    [("icu", 6.8, 2.1), *(("bus", x, y) for x in (0, 12) for y in (0, 2.5))],
)
def test_a_sensor_in_a_pillar_or_a_corner_cannot_see_hidden_faces(scene, x, y):
    instance = make_instance("surface", {"scene": scene, "n_sites": 4, "n_targets": 20})
    with pytest.raises(InvalidPlacement, match="inside a wall or a solid"):
        evaluate(instance, [Sensor(x=x, y=y, z=instance.layout.height)])


def test_no_site_lies_inside_a_wall(rooms):
    # A grid of 5 × 2 cells has two centres at x = 5.
    assert 5 not in rooms(height=3, n_sites=10).layout.sites.coordinates[:, 0]


@pytest.mark.parametrize(
    ("keys", "labels"),
    [
        ({}, ["seen: 3", "unseen: 1"]),
        (
            {"objective": "quality", "coverage_share": 0.25},
            ["within the radius: 1", "seen, beyond the radius: 2", "unseen: 1"],
        ),
        ({"objective": "cumulative"}, ["dosed: 1", "seen, below the threshold: 2", "unseen: 1"]),
    ],
)
def test_the_plot_is_3d_and_counts_every_kind_of_target(rooms, keys, labels):
    figure = Figure(layout="constrained")
    plot(rooms(**keys), [WEST], figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].name == "3d"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["sensor", *labels]


def test_the_plot_keeps_neighbours_across_the_date_line_together(tmp_path):
    (tmp_path / "t.csv").write_text("lat,lon\n-17,179.9\n-17.1,-179.9\n")
    instance = make_instance(
        "surface", {"sites": tmp_path / "t.csv", "targets": tmp_path / "t.csv"}
    )
    figure = Figure()
    plot(instance, evaluate(instance, [Sensor(1)]).placement, figure)
    west, east = figure.axes[0].get_xlim()
    assert east - west < 1
