"""Bad input is refused before any work, with its cause."""

import hashlib
import re

import pytest

from coverlab import InputError, compose
from coverlab.coverage.families.deployment.params import DeploymentParams, assumed
from coverlab.testing import make_instance

DOME = {"name": "dome", "cost": 1, "range": 2}
BULLET = {"name": "bullet", "cost": 1, "range": 2, "field_of_view": 60}
TILTING = BULLET | {"vertical_field_of_view": 40, "tilts": 3}
ROADS = "site,target,distance | a,t,1 | b,t,3"


def facts(text):
    """A pattern for the parts between " … ", in their order."""
    return ".*".join(map(re.escape, text.split(" … ")))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"budget": 5}, "problem.budget … problem.objective=cheapest"),
        ({"objective": "most"}, "problem.objective=most … problem.budget"),
        ({"objective": "most", "budget": -1}, "problem.budget=-1"),
        (
            {"objective": "most", "budget": 1, "coverage_share": 0.5},
            "problem.coverage_share … problem.objective=most",
        ),
        ({"coverage_share": 90}, "problem.coverage_share=90"),
        ({"types": []}, "problem.types … 1 to 100"),
        ({"types": [3]}, "type 0 must be written as"),
        ({"types": [DOME, BULLET | {"cost": -5}]}, "type 1 (bullet) … cost=-5"),
        ({"types": [{"cost": 1}]}, "type 0 needs a range"),
        ({"types": [DOME | {"rnage": 1}]}, "'rnage' … range?"),
        ({"types": [DOME, DOME]}, "two types named 'dome'"),
        ({"types": [DOME | {"name": "\ud800"}]}, "has name="),
        ({"types": [BULLET | {"pans": 0}]}, "has pans=0"),
        ({"types": [BULLET | {"tilts": [30]}]}, "tilts … vertical_field_of_view"),
        ({"types": [TILTING | {"tilts": 30}]}, "a list of degrees"),
        ({"scene": "icu"}, "problem.types has no default"),
        ({"scene": "hall", "n_obstacles": 2}, "problem.n_obstacles … generated"),
        ({"n_sites": 10**6, "types": [BULLET | {"pans": 360}]}, "360,000,000 options"),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(InputError, match=facts(cause)):
        make_instance("deployment", keys)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"sites": "x,y,cost | 0,0,1 | 1,1,-2"},
            "sites.csv, line 3 … 'cost' … '-2'",
        ),
        ({"sites": "x,y,cost | 0,0,"}, "the cell is empty"),
        ({"sites": "x,y,range | 0,0,-1"}, "'-1' is negative"),
        ({"targets": "x,y,weight | 0,0,0"}, "target … weight 0"),
        ({"targets": "x,y,requirement | 0,0,1.5"}, "not a whole number"),
        ({"existing": "x,y,type | 0,0,turret"}, "'turret' is not in problem.types"),
        ({"existing": "x,y,type | 0,0,3"}, "0 (dome), 1 (bullet), 2 (tilting)"),
        ({"existing": "x,y,type | 0,0,1"}, "existing.csv … problem.columns.bearing"),
        ({"existing": "x,y,type,bearing | 0,0,0, | 0,0,1,"}, "line 3, column 'bearing'"),
        ({"existing": "x,y,type,bearing | 0,0,1,north"}, "'north' is not a finite number"),
        ({"existing": "x,y,type,bearing | 0,0,2,10"}, "existing.csv … problem.columns.tilt"),
        ({"existing": "x,y,type,bearing,tilt | 0,0,2,10,120"}, "from -90 to 90"),
        ({"obstacles": "x,y | 1,1"}, "needs polygons or lines"),
        ({"obstacles": 'wkt | "POLYGON ((-1 -1, 5 -1, -1 5, -1 -1))"'}, "Every site lies inside"),
        ({"distances": ROADS}, "problem.distances … field_of_view"),
        ({"distances": ROADS, "obstacles": "x,y | 0,0"}, "problem.obstacles … problem.distances"),
        ({"sets": "1 1 1 1 1"}, "problem.sites … problem.sets"),
    ],
)
def test_bad_tables(files, tables, cause):
    keys = files(**{"sites": "x,y | 0,0", "targets": "x,y | 1,0"} | tables)
    types = [DOME, BULLET, TILTING | {"name": "tilting"}]
    with pytest.raises(InputError, match=facts(cause)):
        make_instance("deployment", keys | {"types": types, "crs": "planar"})


def test_an_installed_sensor_must_name_a_site_of_the_roads(files):
    keys = files(distances=ROADS, existing="site | b | z") | {"types": [DOME]}
    with pytest.raises(InputError, match=r"line 3.*'site'.*'z'"):
        make_instance("deployment", keys)


def test_columns_of_other_names_are_pointed_out_and_can_be_named(files):
    keys = files(sites="x,y,Price,Radius | 0,0,7,3", targets="x,y | 1,0") | {"types": [DOME]}
    notes = " ".join(make_instance("deployment", keys).notes)
    assert "problem.columns.cost" in notes
    assert "problem.columns.range" in notes
    instance = make_instance("deployment", keys | {"columns": {"cost": "Price", "range": "Radius"}})
    assert (instance.site_costs[0], instance.site_ranges[0], instance.notes) == (7, 3, [])
    with pytest.raises(InputError, match=r"must be in problem\.targets"):
        make_instance("deployment", keys | {"columns": {"weight": "Price"}})


def test_an_area_shares_its_weight_and_passes_on_its_requirement(files):
    area = 'weight,requirement,wkt | 8,2,"POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))"'
    keys = files(sites="x,y | 0,0", targets=area, existing=area)
    instance = make_instance("deployment", keys | {"types": [DOME], "spacing": 1, "crs": "planar"})
    assert (instance.weights.tolist(), instance.requirements.tolist()) == ([2] * 4, [2] * 4)
    assert instance.installed.points.coordinates.tolist() == [[1, 1]]


def test_a_column_of_outlines_comes_before_the_middles_beside_it(files):
    walls = 'x,y,wkt | 5,5,"POLYGON ((4 4, 6 4, 6 6, 4 6, 4 4))"'
    keys = files(sites="x,y | 0,0", targets="x,y | 1,0", obstacles=walls) | {"crs": "planar"}
    assert make_instance("deployment", keys | {"types": [DOME]}).obstacles.polygons[0].area == 4


def test_heights_in_only_one_table_are_noted(files):
    keys = files(sites="x,y,z | 0,0,120", targets="x,y | 1,0") | {"types": [DOME]}
    assert "targets.csv have no z" in make_instance("deployment", keys).notes[0]


def test_defaults_that_shape_a_view_are_noted():
    types = [DOME | {"pans": 8}, BULLET | {"vertical_field_of_view": 30}]
    notes = " ".join(assumed(DeploymentParams(types=types), []))
    for part in ("pans have no effect", "can face 6 directions", "looks straight ahead"):
        assert part in notes


def test_in_a_mapping_a_list_of_types_is_one_value_and_a_list_of_such_lists_a_sweep():
    for types, counts in (([DOME, BULLET], [2]), ([[DOME], [DOME, BULLET]], [1, 2])):
        configs = compose({"problem": "deployment", "problem.types": types})
        assert [len(config["problem"]["types"]) for config in configs] == counts


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        ({"targets": 'wkt | "POLYGON ((1 1, 9 1, 1 9, 1 1))"'}, "set problem.spacing"),
        (
            {"existing": "x,y,bearing | 0,0,270"},
            "does not narrow the view for line 2",
        ),
        ({"existing": "x,y,Azimuth | 0,0,270"}, "problem.columns.bearing"),
        ({"existing": "x,y,fov | 0,0,70"}, "problem.columns.field_of_view"),
        ({"existing": "x,y,radius | 0,0,70"}, "problem.columns.range"),
        ({"obstacles": 'wkt | "LINESTRING (500 0, 500 1)"'}, "No obstacle lies among"),
        (
            {"distances": "site,target,distance,weight | a,t,1,2"}
            | {"sites": "id | a", "targets": "id,POP2000 | t,5"},
            "The weights in distances.csv were used",
        ),
    ],
)
def test_what_is_probably_not_meant_is_noted(files, tables, note):
    keys = files(**{"sites": "x,y | 0,0", "targets": "x,y | 1,0"} | tables) | {"crs": "planar"}
    assert note in " ".join(make_instance("deployment", keys | {"types": [DOME]}).notes)


def test_a_multipoint_is_several_sensors_and_a_compass_point_a_bearing(files):
    old = 'wkt,bearing | "MULTIPOINT (0 0, 5 5)",sw | "POINT (1 1)",10'
    keys = files(sites="x,y | 0,0", targets="x,y | 1,0", existing=old) | {"crs": "planar"}
    installed = make_instance("deployment", keys | {"types": [BULLET]}).installed
    assert [view.bearing for view in installed.views] == [225, 225, 10]
    assert len(installed.points) == 3


def test_a_generated_instance_with_points_close_to_walls_is_that_of_earlier_releases():
    made = make_instance("deployment", {"n_sites": 3000, "n_targets": 40_000, "n_obstacles": 50})
    points = made.sites.coordinates.tobytes() + made.targets.coordinates.tobytes()
    assert hashlib.md5(points).hexdigest() == "1c8797eb200b7476cffce1701f6837e5"
