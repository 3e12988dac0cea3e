import numpy as np
import pyproj
import pytest
import shapely
from shapely.geometry import mapping

from coverlab import InputError
from coverlab.plugins.registry import get_problem
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import collection, file_of
from tests.inputs.town import answer, csv, instance, keys, reading

ONE_SITE = csv("x,y", [0], [0])
HORSESHOE = shapely.box(0, 0, 30, 30) - shapely.box(10, 10, 20, 30)


def layer(*shapes, crs='LOCAL_CS["plan"]', **columns):
    features = [
        {
            "geometry": mapping(shape),
            "properties": {"name": f"s{row}"} | {key: own[row] for key, own in columns.items()},
        }
        for row, shape in enumerate(shapes)
    ]
    return file_of(collection(features, crs=crs), "t.geojson")


def test_each_shape_is_one_point_on_it_with_its_weight():
    bend = shapely.LineString([(0, 0), (10, 0), (10, 30)])
    file = layer(shapely.box(0, 0, 4, 2), bend, HORSESHOE, weight=[3, 5, 7])
    made = instance(ONE_SITE, file)
    assert made.targets.coordinates[:2].tolist() == [[2, 1], [10, 10]]
    assert shapely.contains_xy(HORSESHOE, *made.targets.coordinates[2])
    assert made.weights.tolist() == [3, 5, 7]
    assert "3 representative points, one for each of 1 line and 2 polygons" in reading(answer(file))


def test_samples_share_the_weight():
    road = shapely.MultiLineString([[(100, 0), (120, 0)], [(100, 50), (120, 50)]])
    shapes = HORSESHOE, road, shapely.box(201, 1, 203, 3), shapely.MultiPoint([(7, 7), (8, 8)])
    made = instance(ONE_SITE, layer(*shapes, weight=[14, 2, 9, 6]), spacing=10)
    assert made.weights.tolist() == [2] * 7 + [0.5] * 4 + [9, 3, 3]
    assert made.targets.coordinates[7:12].tolist() == [
        [105, 0],
        [115, 0],
        [105, 50],
        [115, 50],
        [202, 2],
    ]
    assert shapely.contains_xy(HORSESHOE, *made.targets.coordinates[:7].T).all()
    record = answer(ONE_SITE, layer(HORSESHOE, weight=[14]), spacing=10, max_range=16)
    assert record.objective == 8
    assert "7 samples at a spacing of 10 from 1 polygon" in reading(record)
    assert record.notes[-1].endswith("4 of the 7 targets in t.geojson: 's0'.")


def test_neighbours_get_no_sample_twice_and_lose_none():
    file = layer(shapely.box(5, 5, 25, 25), shapely.box(25, 5, 45, 25))
    samples = instance(ONE_SITE, file, spacing=10).targets.coordinates
    assert len(samples) == len(np.unique(samples, axis=0)) == 8


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("west", [10, 179.99])
def test_the_spacing_is_metres_on_the_ground(crs, west):
    lon = (np.array([west, west + 0.036, west + 0.036, west]) + 180) % 360 - 180
    lat = [60, 60, 60.009, 60.009]
    corners = np.transpose(
        pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    )
    file = layer(shapely.Polygon(corners), shapely.LineString(corners[:2]), crs=crs, weight=[1, 1])
    targets = instance(file, spacing={"targets": 50}).targets
    assert targets.ids.count("s0") == pytest.approx(40 * 20, rel=0.03)
    assert targets.ids.count("s1") == 41
    assert (np.abs((targets.positions()["lon"] - west - 0.018 + 180) % 360 - 180) < 0.018).all()


@pytest.mark.parametrize("family", ["angular", "deployment"])
def test_sampled_lines_without_weights_count_by_length(family):
    stubs = [shapely.LineString([(900, y), (904, y)]) for y in (0, 1, 2)]
    given = {
        "sites": csv("id,x,y", ["avenue", "yard"], [60, 902], [3, 3]),
        "spacing": 5,
        "budget": 1,
    }
    given["targets"] = layer(shapely.LineString([(0, 0), (118, 0)]), *stubs)
    if family == "angular":
        given |= {"max_range": 70, "sectors": 1}
    else:
        given |= {"types": [{"cost": 1, "range": 70}], "objective": "most"}
    record = run_method(family, "compact", given)
    assert record.placement[0].id == "avenue"
    assert record.metrics["covered_share"] == pytest.approx(118 / 130)
    assert "its share of the length" in reading(record)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=utm +zone=33 +units=ft"])
def test_sampled_shapes_without_weights_have_their_sizes_on_the_ground(crs):
    plane = "+proj=aeqd +lat_0=58 +lon_0=15 +datum=WGS84"
    move = pyproj.Transformer.from_crs(plane, crs, always_xy=True).transform
    holed = shapely.box(0, 0, 300, 200) - shapely.box(100, 50, 200, 150)
    bow_tie = shapely.Polygon([(400, 0), (500, 100), (500, 0), (400, 100)])
    areas = holed, holed.reverse(), bow_tie, shapely.box(600, 0, 602, 3)
    lines = shapely.LineString([(0, 0), (300, 400)]), shapely.LineString([(0, 0), (0, 3)])
    for shapes, sizes in ((areas, [50_000, 50_000, 5000, 6]), (lines, [500, 3])):
        file = layer(*shapely.transform(shapes, move, interleaved=False), crs=crs)
        made = instance(file, spacing="20m", max_range="1km")
        rows = [int(name[1:]) for name in made.targets.ids]
        assert np.bincount(rows, made.weights) == pytest.approx(sizes, rel=1e-3)


def test_sizes_are_measured_on_the_sphere_that_the_user_names():
    radius, degree = 1_000_000, np.radians(1)
    for shape, size in (
        (shapely.LineString([(10, 0), (11, 0)]), radius * degree),
        (shapely.box(10, 0, 11, 1), radius**2 * degree * np.sin(degree)),
    ):
        made = instance(layer(shape, crs="EPSG:4326"), spacing="5km", earth_radius=radius)
        assert made.weights.sum() == pytest.approx(size, rel=1e-4)


def test_lengths_and_areas_are_not_added_up():
    file = layer(HORSESHOE, shapely.LineString([(50, 0), (70, 0)]))
    with pytest.raises(
        InputError, match=r"mixes lines and polygons.*problem\.columns\.weight=none"
    ):
        instance(ONE_SITE, file, spacing=10)
    made = instance(ONE_SITE, file, spacing=10, columns={"weight": "none"})
    assert made.weights.tolist() == [1] * 9
    everything = {"sites": ONE_SITE, "targets": file, "types": [{"cost": 1, "range": 99}]}
    assert run_method("deployment", "greedy", everything | {"spacing": 10}).objective == 1


def test_sampled_sites_are_numbered_and_keep_their_shapes_id():
    sites, target = layer(shapely.Point(99, 99), HORSESHOE), csv("x,y", [26], [24])
    record = answer(sites, target, spacing=10, max_range=2)
    (sensor,) = record.placement
    assert (record.objective, sensor.site, sensor.id, sensor.x, sensor.y) == (0, 7, "s1", 25, 25)
    made = instance(sites, target, spacing=10, max_range=2)
    assert get_problem("angular").evaluate(made, record.placement).placement == record.placement


def test_each_sample_has_its_shapes_requirement_or_demand():
    file = layer(HORSESHOE, shapely.box(40, 0, 60, 10), requirement=[1, 2], demand=[0.5, 1])
    cameras = keys(file, spacing=10)
    del cameras["budget"]
    assert make_instance("heterogeneous", cameras).requirement.tolist() == [1] * 7 + [2] * 2
    field = {"field": file, "spacing": 10, "types": [{"cost": 1, "range": 5}]}
    assert make_instance("grid", field).demand.tolist() == [0.5] * 7 + [1] * 2
    assert run_method("grid", "compact", field).objective == 9


def test_a_spacing_that_is_too_fine_or_has_no_effect():
    for spacing in (0.001, 1e-300):
        with pytest.raises(InputError, match=r"problem\.spacing is too fine"):
            instance(layer(HORSESHOE), spacing=spacing)
    assert "problem.spacing has no effect" in answer(ONE_SITE, spacing=1).notes[0]
