"""Sensors on thin walls, and sensors that are mapped just inside their building."""

import json
import re

import numpy as np
import pyproj
import pytest
import shapely

import coverlab
from coverlab import InputError, Sensor
from coverlab.api.solve import single_spec
from coverlab.cli.outputs import write_outputs
from coverlab.core.placement import InvalidPlacement
from coverlab.coverage.families.deployment.evaluate import evaluate
from coverlab.coverage.families.deployment.plot import survey
from coverlab.runner.execution.solver.run import execute
from coverlab.testing import make_instance
from tests.api.test_export_folder import assert_same_answer
from tests.api.test_model_optima import round_trip

METHODS = ("tuned", "compact", "highs", "greedy")
ROUND = {"cost": 1, "range": 20}
NORTHWARD = ROUND | {"field_of_view": 120, "pans": [0]}
MOST = {"objective": "most", "budget": 2}


@pytest.fixture
def rooms(files):
    """A door in the wall between a light room to the east and a heavy one to the west."""
    return {"crs": "planar", "types": [ROUND]} | files(
        sites="id,x,y | door,0,0",
        targets="x,y,weight | 2,3,1 | -2,3,10 | 0,4,100",
        obstacles='wkt | "LINESTRING (0 -9, 0 9)"',
    )


def words(keys):
    texts = {key: json.dumps(value) for key, value in keys.items()}
    texts["types"] = texts["types"].replace('"', "")
    return ["problem=deployment", *(f"problem.{key}={text}" for key, text in texts.items())]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [ROUND, NORTHWARD])
def test_the_solver_chooses_a_side_and_both_sides_share_the_site(rooms, solve, method, kind):
    record = solve(rooms | MOST | {"types": [kind]}, method)
    assert (record.objective, [s.sector for s in record.placement]) == (110, [270])
    assert any("'door' on the W side" in note for note in record.notes)
    both = solve(rooms | MOST | {"types": [kind], "per_site": 2}, method)
    assert (both.objective, [s.sector for s in both.placement]) == (111, [90, 270])


def test_a_camera_may_be_on_the_side_that_its_axis_points_away_from(rooms, solve):
    record = solve(rooms | MOST | {"types": [NORTHWARD | {"pans": [20]}]})
    assert (record.objective, record.placement[0].sector) == (110, 270)


@pytest.mark.parametrize("name", ["new.csv", "new.xlsx", "new.geojson", "new.gpkg", "new.kml"])
def test_the_side_is_written_checked_and_read_back(files, tmp_path, name):
    keys = {"crs": "EPSG:4326", "types": [NORTHWARD | {"pans": [40]}]} | files(
        sites="id,lon,lat | door,9.000033,50.000033",
        targets="lon,lat,weight | 9.00014,50.0001,1 | 9.00006,50.0001,10",
        obstacles='wkt | "LINESTRING (8.9999 49.999899, 9.0002 50.0002)"',
    )
    spec = single_spec(words(keys | MOST))
    write_outputs(tmp_path / name, tmp_path / "map.html", spec, record := execute(spec))
    assert (record.objective, record.placement[0].sector) == (10, 303)
    checked = coverlab.check(*words(keys | MOST), placement=tmp_path / name)
    assert (checked.status, checked.placement) == ("feasible", record.placement)
    again = keys | {"objective": "most", "budget": 0, "existing": str(tmp_path / name)}
    assert execute(single_spec(words(again))).objective == 10
    assert '["side",[303]]' in re.sub(r"\s", "", (tmp_path / "map.html").read_text())


def test_the_sides_are_exported(rooms, files, tmp_path):
    keys = rooms | MOST | {"per_site": 2}
    round_trip(tmp_path, "lp", "deployment", 0, keys)
    assert "place_s0_k0_w270" in (tmp_path / "model.lp").read_text()
    keys |= files(existing="x,y,bearing | 0,5,W") | {"budget": 0}
    assert assert_same_answer(words(keys), tmp_path / "folder").objective == 110


def test_an_answer_without_its_side_is_refused_but_can_be_drawn(rooms):
    instance = make_instance("deployment", rooms | MOST)
    with pytest.raises(InvalidPlacement, match=r"sector.*90 \(E\).*270"):
        evaluate(instance, [Sensor(0)])
    assert survey(instance, [Sensor(0)]).covered.all()


def test_the_view_is_drawn_on_its_side(rooms):
    view = survey(make_instance("deployment", rooms), [Sensor(0, sector=270)]).view(0)[0]
    area = shapely.make_valid(shapely.Polygon(view))
    assert shapely.contains_xy(area, [-2, 2], [3, 3]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("kind", "table", "covered"),
    [
        (ROUND, "x,y,side | 0,0,E", 101),
        (ROUND, "x,y,bearing | 0,0,250", 110),
        (NORTHWARD, "x,y,bearing | 0,0,20", 101),
        (NORTHWARD, "x,y,bearing,side | 0,0,20,W", 110),
        (ROUND, "x,y,side | 0.01,0,left", 101),  # beside the wall
        (ROUND, "x,y | 0,9", 111),  # at its free end
        (ROUND, "x,y,range | 0,5,1.5", 100),  # the side changes nothing
    ],
)
def test_the_side_of_an_installed_sensor(rooms, files, solve, kind, table, covered):
    keys = rooms | files(existing=table) | {"types": [kind], "objective": "most", "budget": 0}
    assert solve(keys).objective == covered


@pytest.mark.parametrize(
    ("kind", "table"), [(ROUND, "x,y | 0,0"), (NORTHWARD, "x,y,bearing | 0,0,0")]
)
def test_a_side_that_matters_is_not_guessed(rooms, files, kind, table):
    keys, path = rooms | {"types": [kind]}, files(existing=table)["existing"]
    refusal = r"existing.csv, line 2.*side.*90 \(E\).*270 \(W\)"
    with pytest.raises(InputError, match=refusal):
        make_instance("deployment", keys | {"existing": path})
    with pytest.raises(InputError, match=refusal):
        coverlab.check(*words(keys | MOST), placement=path)


UTM, DEGREES, MERCATOR = 32631, 4326, 3857
WALL = [shapely.LineString([(0, -17), (0, 23)])]
BLOCKS = [shapely.box(-9, -9, 0, 0), shapely.box(0, 0, 9, 9)]
TERRACE = [shapely.box(-9, 0, 0, 9), shapely.box(0, 1, 9, 8)]
ROOMS = [(4, -3), (-4, 3), (-5, 2)]


@pytest.fixture
def mapped(tmp_path):
    """Writes a plan in metres, turned by the seed. A system is its code and its decimals."""

    def write(name, shapes, system, seed):
        turn, shift = np.exp(1j * (0.4 + seed)), 420_000.123 + 5_400_000.456j + 7.777 * seed
        project = pyproj.Transformer.from_crs(UTM, system[0], always_xy=True).transform

        def moved(corners):
            places = corners @ [1, 1j] * turn + shift
            return np.column_stack(project(places.real, places.imag)).round(system[1])

        shapes = [shapely.Point(own) if isinstance(own, tuple) else own for own in shapes]
        features = [
            {"type": "Feature", "properties": {}, "geometry": own.__geo_interface__}
            for own in shapely.transform(shapes, moved)
        ]
        crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{system[0]}"}}
        layer = {"type": "FeatureCollection", "features": features}
        path = tmp_path / f"{name}.geojson"
        path.write_text(json.dumps(layer | ({} if system[0] == DEGREES else {"crs": crs})))
        return {name: str(path)}

    def plan(site, targets, obstacles, points, walls, seed=0):
        keys = {"types": [{"cost": 1, "range": "30m"}], "objective": "most", "budget": 1}
        keys |= write("sites", [site], points, seed) | write("targets", targets, points, seed)
        return keys | write("obstacles", obstacles, walls, seed)

    return plan


@pytest.mark.parametrize(
    ("points", "walls"),
    [
        ((MERCATOR, 2), (MERCATOR, 2)),
        ((UTM, 2), (DEGREES, 6)),
        ((UTM, 2), (DEGREES, 12)),
        ((DEGREES, 6), (UTM, 2)),
        ((DEGREES, 8), (DEGREES, 6)),
    ],
)
@pytest.mark.parametrize(
    ("site", "targets", "obstacles", "covered"),
    [
        ((0, 0), ROOMS, WALL, 2),
        ((-4, 0), [(0, 1), (0, 5), (4, 0)], WALL, 2),
        ((0, 0), ROOMS, BLOCKS, 2),
        ((-4, 3), [(0, 0), (4, -3)], BLOCKS, 1),
        ((0, -4), [(0, 14)], TERRACE, 0),
    ],
    ids=["site on a wall", "targets on it", "site at a corner", "target at it", "party wall"],
)
def test_conversion_keeps_points_on_their_walls(
    mapped, solve, points, walls, site, targets, obstacles, covered
):
    for seed in range(3):
        assert solve(mapped(site, targets, obstacles, points, walls, seed)).objective == covered


@pytest.mark.parametrize("system", [(UTM, 2), (MERCATOR, 2), (DEGREES, 7)])
def test_points_a_few_centimetres_from_a_wall_stay_on_their_side(mapped, solve, system):
    keys = mapped((0.04, 0), [*ROOMS, (-0.04, 3)], WALL, system, system)
    assert solve(keys).objective == 1
    assert solve(keys | {"precision": "10cm"}).objective == 3


@pytest.mark.parametrize("name", ["new.csv", "new.geojson"])
def test_a_side_survives_being_written_in_degrees(mapped, solve, tmp_path, name):
    for seed in range(3):
        keys = mapped((0, 0), ROOMS, WALL, (UTM, 1), (UTM, 3), seed)
        spec = single_spec(words(keys))
        write_outputs(tmp_path / name, None, spec, execute(spec))
        assert solve(keys | {"budget": 0, "existing": str(tmp_path / name)}).objective == 2
        assert coverlab.check(*words(keys), placement=tmp_path / name).objective == 2


@pytest.mark.parametrize(("x", "covered"), [(0.06, 2), (0.3, 1)])
def test_a_stated_side_holds_near_a_wall(files, solve, x, covered):
    keys = {"crs": f"EPSG:{UTM}", "types": [ROUND], "objective": "most", "budget": 1} | files(
        sites="x,y | 420009,5400000",
        targets="x,y | 420004,5400000 | 419996,5400000 | 419995,5400000",
        obstacles='wkt | "LINESTRING (420000 5399990, 420000 5400010)"',
    )
    mine = files(mine=f"x,y,side | {420000 + x},5400000.001,W")["mine"]
    assert solve(keys | {"budget": 0, "existing": mine}).objective == covered
    assert coverlab.check(*words(keys), placement=mine).objective == covered


@pytest.mark.parametrize("points", [(MERCATOR, 1), (DEGREES, 6), (UTM, 2)])
def test_an_export_keeps_the_precision_of_converted_files(mapped, tmp_path, points):
    keys = mapped((0, 0), [*ROOMS, (0, 4)], WALL, points, (UTM, 1))
    assert assert_same_answer(words(keys), tmp_path / "folder").objective == 3


@pytest.fixture
def facade(files):
    """A point 1.5 m behind the west wall, and targets 4 m and 6 m from that wall."""
    corners = np.add([(0, -9), (9, -9), (9, 9), (0, 9)], [400_000, 5_000_000])
    return {"crs": "EPSG:32633", "types": [{"cost": 1, "range": 5}]} | files(
        sites="id,x,y | cam,400001.5,5000000 | far,300000,5000000",
        targets="x,y | 399996,5000000 | 399994,5000000 | 400000.5,5000001",
        obstacles=f'wkt | "{shapely.Polygon(corners).wkt}"',
    )


def test_a_sensor_just_inside_is_moved_and_measures_from_the_wall(facade, files, solve):
    new = solve(facade | MOST)
    assert new.objective == 1
    assert any("onto its wall: 'cam' by 1.5 m" in note for note in new.notes)
    assert any("inside an obstacle" in note and "1 target" in note for note in new.notes)
    assert solve(facade | MOST | {"snap_distance": 1.4}).objective == 0

    mine = files(mine="x,y | 400000.8,5000001")["mine"]
    old = solve(facade | {"existing": mine, "objective": "most", "budget": 0})
    checked = coverlab.check(*words(facade | MOST), placement=mine)
    for record in (old, checked):
        assert record.objective == 1
        assert any("onto its wall: line 2 by 0.80 m" in note for note in record.notes)


def test_in_a_plane_without_a_unit_only_the_key_moves_a_sensor(facade, solve):
    keys = facade | MOST | {"crs": "planar"}
    assert [solve(keys | more).objective for more in ({}, {"snap_distance": 2})] == [0, 1]
