"""Walls that rounding has moved, on maps that are turned and shifted at random."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely

from coverlab.coverage.geometry.obstacles import Obstacles
from coverlab.coverage.geometry.snapping import sides_at, steps_outside, target_standpoints
from coverlab.coverage.geometry.visibility import open_shares
from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.maps.systems import read_system

MAPS = 4
UTM, DEGREES = "EPSG:32633", "EPSG:4326"
EXACT = [("planar", None), (UTM, None), (DEGREES, None)]
ROUNDED = [("planar", 2), ("planar", 4), (UTM, 1), (UTM, 3), (DEGREES, 6), (DEGREES, 7)]
everywhere = pytest.mark.parametrize(("crs", "decimals"), EXACT + ROUNDED)
ALL_ROUND = np.full((1, 1), np.nan)


@dataclass
class Map:
    """Turns a plan in metres into the coordinates of a file."""

    crs: str
    decimals: int | None
    random: np.random.Generator

    def __post_init__(self):
        self.turn = np.exp(1j * self.random.uniform(0, 2 * np.pi))
        spans = {UTM: ([3e5, 1e6], [7e5, 7e6]), DEGREES: ([-170, -60], [170, 60])}
        self.origin = self.random.uniform(*spans.get(self.crs, ([-99, -99], [99, 99])))
        self.scale = ELLIPSOID.degree_lengths(self.origin[1]) if self.crs == DEGREES else 1

    @property
    def error(self):
        return 10.0 ** -(self.decimals or 13) * np.max(self.scale)

    def exact(self, points):
        turned = np.asarray(points, float) @ [1, 1j] * self.turn
        return self.origin + np.column_stack([turned.real, turned.imag]) / self.scale

    def written(self, points):
        """Each feature was computed by itself, so shared corners differ in their last bits."""
        points = self.exact(points)
        points += self.random.integers(-1, 2, points.shape) * np.spacing(points)
        return points if self.decimals is None else points.round(self.decimals)

    def obstacles(self, *shapes):
        def moved(shape):
            corners = self.written(shapely.get_coordinates(shape))
            if shape.geom_type == "Polygon":
                return shapely.Polygon(corners[:-1])
            return shapely.LineString(corners)

        shapes = np.array(list(map(moved, shapes)))
        return Obstacles.of(shapes, read_system(self.crs, "crs"), self.error)

    def sees(self, obstacles, eye, targets):
        eye, targets = (obstacles.plane.of(self.exact(own)) for own in ([eye], targets))
        return open_shares(obstacles, eye[0], targets) >= 1

    def views(self, obstacles, eye, targets):
        """What is seen from each side of the point."""
        ends = target_standpoints(
            obstacles, self.written(targets), np.full(len(targets), self.error)
        )
        sides = sides_at(obstacles, self.written([eye]), np.array([self.error])).get(0, [])
        seen = (open_shares(obstacles, side.standpoint, ends) >= 1 for side in sides)
        return sorted(np.flatnonzero(own).tolist() for own in seen)


def maps(crs, decimals):
    return (Map(crs, decimals, np.random.default_rng(seed)) for seed in range(MAPS))


def line(*corners):
    return shapely.LineString(corners)


@everywhere
@pytest.mark.parametrize(("front", "back"), [(0, 10), (2, 8), (3, 13), (0.03, 10)])
def test_no_sight_passes_along_a_party_wall(crs, decimals, front, back):
    for plan in maps(crs, decimals):
        houses = plan.obstacles(shapely.box(-6, 0, 0, 10), shapely.box(0, front, 7, back))
        targets = [(x, 15) for x in np.linspace(-2, 2, 81) * plan.error]
        for x in np.linspace(-1, 1, 9) * plan.error:
            assert not plan.sees(houses, (x, -1), targets).any()
        assert plan.sees(houses, (0, -1), [(-7, -0.2), (8, -0.2)]).all()


@everywhere
def test_an_alley_stays_open(crs, decimals):
    for plan in maps(crs, decimals):
        houses = plan.obstacles(shapely.box(-6, 0, -0.2, 10), shapely.box(0.2, 0, 7, 10))
        assert plan.sees(houses, (0, -1), [(0, 15)]).all()


@everywhere
@pytest.mark.parametrize(
    "other",
    [
        shapely.box(0, 0, 8, 8),
        shapely.Polygon([(-4, 4), (4, -4), (9, 9)]),
        line((0, 0), (0, 8)),
        line((0, 0), (8, 8)),
        line((-3, 8), (0, 0), (8, -3)),
    ],
)
def test_no_sight_passes_between_shapes_that_touch_at_a_corner(crs, decimals, other):
    for plan in maps(crs, decimals):
        shapes = plan.obstacles(shapely.box(-8, -8, 0, 0), other)
        targets = [(3 + x, -3) for x in np.linspace(-4, 4, 81) * plan.error]
        for x in np.linspace(-4, -2, 5) * plan.error:
            assert not plan.sees(shapes, (x - 3, 3), targets).any()


@pytest.mark.parametrize(("crs", "decimals"), EXACT)
def test_sight_runs_along_a_terrace_and_past_a_lone_corner(crs, decimals):
    for plan in maps(crs, decimals):
        houses = plan.obstacles(*(shapely.box(x, 0, x + 6, 10 + x) for x in (0, 6, 12)))
        assert plan.sees(houses, (-5, 0), [(25, 0), (6, 0), (5, 20)]).all()
        assert all(view == [0, 1] for view in plan.views(houses, (6, 0), [(0, 0), (25, 0)]))


@everywhere
@pytest.mark.parametrize(
    ("eye", "views"),
    [
        ((5, 0), [[0], [2, 3]]),  # on a wall
        ((0, 0), [[0], [1], [2, 3]]),  # where the partition meets it
        ((0, 5), [[0], [1]]),
        ((10, 0), [[0], [2, 3]]),  # in a corner
        ((0, 10), [[0, 1]]),  # at the free end
    ],
)
def test_a_point_on_thin_walls_has_a_side_for_each_room(crs, decimals, eye, views):
    for plan in maps(crs, decimals):
        walls = plan.obstacles(line((-10, 0), (10, 0), (10, 10)), line((0, 0), (0, 10)))
        assert plan.views(walls, eye, [(4, 4), (-4, 4), (4, -4), (-4, -4)]) == views


@everywhere
def test_rooms_that_each_draw_their_shared_wall_give_it_two_sides(crs, decimals):
    for plan in maps(crs, decimals):
        rooms = shapely.box(-8, 0, 0, 10), shapely.box(0, 1, 8, 9)
        walls = plan.obstacles(*(line(*room.exterior.coords) for room in rooms))
        assert plan.views(walls, (0, 5), [(4, 4), (-4, 4), (0, 15)]) == [[0], [1]]


@everywhere
def test_a_point_where_polygons_touch_looks_out_on_one_side(crs, decimals):
    for plan in maps(crs, decimals):
        blocks = plan.obstacles(shapely.box(-8, -8, 0, 0), shapely.box(0, 0, 8, 8))
        assert plan.views(blocks, (0, 0), [(-3, 3), (3, -3)]) == [[0], [1]]


@pytest.mark.parametrize(("crs", "decimals"), EXACT)
def test_a_target_on_a_wall_is_seen_from_both_sides_up_to_the_next_partition(crs, decimals):
    for plan in maps(crs, decimals):
        walls = plan.obstacles(line((-10, 0), (10, 0)), line((0, 0), (0, 10)))
        assert plan.views(walls, (-5, 0), [(-5, 0), (-2, 0), (0, 0), (5, 0)]) == [
            [0, 1, 2],
            [0, 1, 2, 3],
        ]


@everywhere
@pytest.mark.parametrize("x", [-0.3, 0, 0.3])
def test_a_point_beside_a_party_wall_steps_onto_the_outer_wall(crs, decimals, x):
    for plan in maps(crs, decimals):
        houses = plan.obstacles(shapely.box(-6, 0, 0, 10), shapely.box(0, 0, 7, 8))
        points = plan.exact([(x, 1.5), (x, 4)])
        inside, steps = steps_outside(houses, points, np.zeros(2), 2, ALL_ROUND)
        assert inside.tolist() == [0, 1]
        ends = houses.plane.of(points) + steps[:, 0]
        wanted = houses.plane.of(plan.exact([(x, 0)]))[0]
        assert ends[0] == pytest.approx(wanted, abs=2 * plan.error + 1e-4)
        assert np.isnan(ends[1]).all()


def test_a_polygon_that_overlaps_another_by_a_hair_still_blocks():
    shapes = shapely.box(-8, -8, 0, 0), shapely.Polygon([(-4, 4), (4, -4), (9, 9)])
    for seed in range(30):
        plan = Map(UTM, None, np.random.default_rng(seed))
        assert not plan.sees(plan.obstacles(*shapes), (9, -4), [(0, 9), (-9, -4)]).any()


def test_a_camera_steps_onto_a_wall_that_it_does_not_face_into():
    house = Obstacles.of(np.array([shapely.box(0, 0, 10, 10)]))
    bearings = np.array([[np.nan, 180, 90, 300, 45]])
    steps = steps_outside(house, np.array([[1.0, 0.5]]), np.zeros(1), 2, bearings)[1]
    assert steps[0].tolist() == [[0, -0.5], [0, -0.5], [0, -0.5], [-1, 0], [0, -0.5]]
