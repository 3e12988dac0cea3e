"""What a sensor sees, in the model and in the evaluator, where ties decide."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab import Context, Sensor
from coverlab.coverage.families.deployment.coverage_matrix import find_coverage
from coverlab.coverage.families.deployment.evaluate import effect_of
from coverlab.coverage.families.deployment.plot import survey
from coverlab.testing import make_instance, run_method
from tests.coverage.families.deployment.oracle import write

ROUND = [{"cost": 1, "range": 100}]
SQUARE = "POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))"


def seen(keys):
    """Options by targets. The model and the evaluator must agree."""
    instance = make_instance("deployment", keys)
    order, matrix, _ = find_coverage(instance, Context())
    table = matrix.to_scipy().toarray()[np.argsort(order)].T > 0
    offered = np.flatnonzero(instance.mounts.offered)
    table, options = table[offered], [instance.sensor(option) for option in offered.tolist()]
    sightings, judged = effect_of(instance, options).seen, np.zeros_like(table)
    judged[sightings.sensor, sightings.target] = True
    assert np.array_equal(table, judged)
    assert np.array_equal(effect_of(instance, []).out_of_reach, ~table.any(axis=0))
    return table


def table(path, points):
    return write(path, **dict(zip("xyz", np.transpose(points), strict=False)))


@pytest.mark.parametrize("shift", [(0, 0), (500_000.1, 5_400_000.3)])
@pytest.mark.parametrize(
    ("shapes", "eye", "target", "visible"),
    [
        ([SQUARE], (-1, 1), (3, 1), False),
        ([SQUARE], (-1, -1), (3, 3), False),  # in and out through corners
        ([SQUARE], (0, 0), (2, 2), False),
        ([SQUARE], (-1, 1), (1, -1), True),  # grazes a corner
        ([SQUARE], (-1, 0), (3, 0), True),  # along a wall
        ([SQUARE], (0, 1), (-3, 2), True),  # mounted on the wall
        ([SQUARE], (0, 1), (3, 1), False),
        ([SQUARE], (-3, 1), (0, 1), True),  # a door
        ([SQUARE, "POLYGON ((2 0, 4 0, 4 2, 2 2, 2 0))"], (2, -1), (2, 3), False),  # a terrace
        (
            ["POLYGON ((-3 -3, 5 -3, 5 5, -3 5, -3 -3), (0 0, 2 0, 2 2, 0 2, 0 0))"],
            (1, 1),
            (0, 2),
            True,
        ),
        (["POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))"], (0.5, -1), (0.5, 3), False),  # crosses itself
        (["LINESTRING (0 0, 0 2)"], (-1, 1), (1, 1), False),
        (["LINESTRING (0 0, 0 2)"], (-1, 2), (1, 2), True),  # past a free end
        (["LINESTRING (0 0, 0 2)", "LINESTRING (0 2, 0 0)"], (-1, 2), (1, 2), True),
        (["LINESTRING (0 0, 0 2)"], (0, -1), (0, 3), True),
        (["LINESTRING (0 0, 0 2)"], (1, 1), (0, 1), True),
        ([SQUARE, "POLYGON ((2 2, 4 2, 4 4, 2 4, 2 2))"], (1, 3), (3, 1), False),
        ([SQUARE, "POLYGON ((2 2, 4 2, 4 4, 2 4, 2 2))"], (-1, 2), (5, 2), False),
        (["LINESTRING (0 0, 0 2)", "LINESTRING (0 2, 2 2)"], (1, 1), (-1, 3), False),  # a joint
        ([SQUARE, "LINESTRING (2 2, 2 4)"], (1, 2), (3, 2), False),
    ],
)
def test_sight_past_obstacles(tmp_path, shapes, eye, target, visible, shift):
    moved = shapely.transform(shapely.from_wkt(shapes), lambda xy: xy + shift)
    keys = {
        "sites": table(tmp_path / "s.csv", [np.add(eye, shift)]),
        "targets": table(tmp_path / "t.csv", [np.add(target, shift)]),
        "obstacles": write(tmp_path / "o.csv", wkt=[shape.wkt for shape in moved]),
    }
    assert seen(keys | {"types": ROUND, "crs": "planar"}).item() == visible


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_on_a_lattice_full_of_ties_the_place_of_the_origin_does_not_matter(tmp_path, seed):
    random = np.random.default_rng(seed)
    points = np.stack(np.meshgrid(range(9), range(9), [0, 2]), axis=-1).reshape(-1, 3)
    corners = random.integers(0, 7, (2, 2))
    shapes = [
        *shapely.box(*corners.T, *(corners + 2).T),
        shapely.LineString(random.integers(0, 9, (4, 2))),
    ]
    sites = np.append(points[random.permutation(len(points))[:5]], [[0, 0, 2]], axis=0)
    tables = []
    for shift, unit in (((0, 0, 0), 1), ((612_345.6, 5_412_345.7, 0), 0.1)):
        moved = shapely.transform(shapes, lambda xy, s=shift, u=unit: xy * u + s[:2])
        lenses = [{}, {"field_of_view": 90, "pans": 4}]
        lenses += [{"field_of_view": 90, "pans": [0], "vertical_field_of_view": 90, "tilts": 3}]
        lenses += [{"vertical_field_of_view": 90}]
        keys = {
            "sites": table(tmp_path / "s.csv", sites * unit + shift),
            "targets": table(tmp_path / "t.csv", points * unit + shift),
            "obstacles": write(tmp_path / "o.csv", wkt=[shape.wkt for shape in moved]),
            "types": [{"cost": 1, "range": 5 * unit} | lens for lens in lenses],
        }
        tables.append(seen(keys | {"crs": "planar"}))
    assert np.array_equal(*tables)


@pytest.mark.parametrize("names", [("x", "y"), ("lon", "lat")])
def test_pans_that_tile_the_circle_are_the_sectors_of_angular(tmp_path, names):
    lattice = np.stack(np.meshgrid(range(5), range(5))).reshape(2, -1) * 1e-4
    path = write(tmp_path / "p.csv", **dict(zip(names, lattice, strict=True)))
    reach, files = 3e-4 if "x" in names else 34, {"sites": path, "targets": path}
    kind = {"cost": 1, "range": reach, "field_of_view": 45, "pans": 8}
    assert (seen(files | {"types": [kind]}).reshape(25, 8, 25).sum(axis=1).diagonal() == 8).all()
    ours = run_method(
        "deployment", "tuned", files | {"types": [kind], "objective": "most", "budget": 3}
    )
    theirs = run_method("angular", "tuned", files | {"max_range": reach, "sectors": 8, "budget": 3})
    assert ours.objective == 25 - theirs.objective


def test_bearings_are_on_the_compass_and_a_view_includes_only_its_right_edge(files):
    keys = files(sites="x,y | 0,0", targets="x,y | 0,1 | 1,0 | 1,1 | 1,-1")
    kind = {"cost": 1, "range": 9, "field_of_view": 90, "pans": [0, 90]}
    assert seen(keys | {"types": [kind]}).tolist() == [[1, 0, 1, 0], [0, 1, 0, 1]]


def test_a_camera_a_few_centimetres_inside_its_building_is_on_the_wall(files):
    keys = files(
        sites="name,lat,lon | wall,50.0000005,10.0001 | roof,50.0001,10.0001",
        targets="lat,lon | 49.9998,10.0001 | 50.0004,10.0001",
        obstacles='wkt | "POLYGON ((10 50, 10.0002 50, 10.0002 50.0002, 10 50.0002, 10 50))"',
    )
    keys |= {"crs": "EPSG:4326", "snap_distance": 0}
    assert seen(keys | {"types": ROUND}).tolist() == [[1, 0], [0, 0]]
    notes = make_instance("deployment", keys | {"types": ROUND}).notes
    assert any("sees nothing" in note and "1 site: 'roof'" in note for note in notes)


def test_obstacles_across_the_date_line_and_in_another_system(files):
    keys = files(
        sites="lat,lon | 0,179.9998",
        targets="lat,lon | 0,-179.9998 | 0.0005,179.9999",
        obstacles='wkt | "SRID=32660;LINESTRING (833978 -20, 833978 20)"',
    )
    assert seen(keys | {"types": ROUND}).tolist() == [[0, 1]]


def test_a_mesh_with_y_up_gives_what_it_gives_with_z_up(tmp_path):
    corners = np.array(
        [(0, 0, 0), (9, 0, 0), (9, 9, 0), (0, 9, 0), (4, 2, 0), (5, 7, 0), (4, 2, 3)]
    )
    random, tables = np.random.default_rng(0), []
    sites, targets = (
        random.uniform(1, 8, (4, 3)) / [1, 1, 3],
        random.uniform(1, 8, (60, 3)) / [1, 1, 6],
    )
    kind = {"cost": 1, "range": 7, "field_of_view": 80, "vertical_field_of_view": 50, "tilts": [20]}
    for up, axes in (("z", [0, 1, 2]), ("y", [1, 2, 0])):
        lines = [f"v {x} {y} {z}" for x, y, z in corners[:, axes]]
        (tmp_path / "m.obj").write_text("\n".join([*lines, "f 1 2 3 4", "f 5 6 7"]))
        keys = {
            "sites": table(tmp_path / "s.csv", sites[:, axes]),
            "targets": table(tmp_path / "t.csv", targets[:, axes]),
        }
        tables.append(seen(keys | {"mesh": str(tmp_path / "m.obj"), "up": up, "types": [kind]}))
    assert tables[0].any()
    assert np.array_equal(*tables)


def test_the_hall_has_the_published_sizes_and_flat_pyramids():
    table = seen({"scene": "hall", "side": 1.5, "pixel_density": 500})
    assert table.shape == (16 * 24, 16 * 5)
    for side, sizes in ((5, (605, 2904)), (10, (2205, 10_584))):
        hall = make_instance("deployment", {"scene": "hall", "side": side, "pixel_density": 500})
        assert (len(hall.targets), len(hall.sites) * len(hall.poses)) == sizes
    # From (0, 0, 2.5), facing north at 45° down: 2.83 m along the axis, and 3.2 m away.
    covered = effect_of(hall, [Sensor(0, bearing=0, tilt=45)]).covered
    assert [1.5, 2, 0.5] in hall.targets.coordinates[covered].tolist()
    assert [0, 2.5, 0.5] not in hall.targets.coordinates[covered].tolist()


def test_the_outline_of_a_view_holds_just_the_targets_that_it_sees():
    instance = make_instance("deployment", {"n_sites": 6, "n_targets": 600, "n_obstacles": 9})
    placement = [
        Sensor(site, type=site % 3, bearing=60 if site % 3 == 1 else None) for site in range(6)
    ]
    surveyed, hidden = survey(instance, placement), 0
    for number, sensor in enumerate(placement):
        area = shapely.Polygon(surveyed.view(number)[0])
        points = shapely.points(instance.targets.coordinates)
        sees = np.isin(np.arange(600), surveyed.pairs[1][surveyed.pairs[0] == number])
        clear = shapely.distance(area.boundary, points) > 1e-3
        assert np.array_equal(shapely.contains(area, points)[clear], sees[clear])
        hidden += sensor.type != 1 and area.area < 0.9 * area.convex_hull.area
    assert hidden


def test_a_stray_shape_far_away_opens_no_wall(files):
    stray = '"POLYGON ((0 0, 0.001 0, 0 0.001, 0 0))"'
    keys = files(
        sites="lat,lon | 40.700003,-74",
        targets="lat,lon | 40.6999,-74",
        obstacles=f'wkt | {stray} | "LINESTRING (-74.0002 40.7, -73.9998 40.7)"',
    )
    assert not seen(keys | {"types": ROUND, "crs": "EPSG:4326"}).any()
