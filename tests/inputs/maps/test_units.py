"""A length with a unit is that length on the ground, whichever file is in which system."""

import itertools

import numpy as np
import pyproj
import pytest

from coverlab import InputError, read_points
from coverlab.api.solve import single_spec
from coverlab.coverage.answers.formats import layer_file
from coverlab.coverage.answers.layer import placement_layer
from coverlab.inputs.maps.units import magnitude, read_length
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import collection, file_of, point, table_of
from tests.inputs.town import csv, projected, reading

FEET, UTM = "EPSG:2263", "EPSG:32618"
SYSTEMS = ["EPSG:4326", FEET, UTM, "EPSG:3857", "EPSG:5070"]
# A mast, and places 498 m and 502 m north of it and east of it.
PLACES = np.column_stack(
    pyproj.Geod(ellps="WGS84").fwd(
        [-73.9] * 5, [40.7] * 5, [0, 0, 0, 90, 90], [0, 498, 502, 498, 502]
    )[:2]
)


def layer(crs, places=PLACES, **columns):
    features = [point(xy, **columns) for xy in projected(crs, places).tolist()]
    return file_of(collection(features, crs=crs), "t.geojson")


def deployment(sites, targets, reach, **more):
    types = [{"cost": 1, "range": reach}]
    keys = {"sites": sites, "targets": targets, "types": types, "objective": "most", "budget": 1}
    return run_method("deployment", "greedy", keys | more)


@pytest.mark.parametrize(
    ("typed", "stored", "metres"),
    [
        ("500m", "500m", 500),
        (" 500.0 M", "500m", 500),
        ("1.1km", "1.1km", 1100),
        ("1e3 feet", "1000ft", 304.8),
        (".5mi", "0.5mi", 804.672),
        ("500", 500, 500),
    ],
)
def test_spellings(typed, stored, metres):
    assert (read_length(typed), magnitude(read_length(typed))) == (stored, metres)


@pytest.mark.parametrize(
    "typed", ["m", "500 parsecs", "1,5km", "-3m", "0m", "nanm", "inf", "1e999m", [5], 10**400]
)
def test_what_is_no_length_is_refused(typed):
    with pytest.raises(InputError, match=r"problem\.max_range.*expected a length"):
        make_instance("angular", {"max_range": typed})


@pytest.mark.parametrize(("first", "second"), list(itertools.product(SYSTEMS, repeat=2)))
def test_a_range_is_the_same_in_any_two_systems(first, second):
    sites, targets = layer(first, PLACES[:1]), layer(second)
    for reach, covered in (("0.5km", 3), ("1640ft", 3), ("497m", 1), ("503m", 5)):
        assert deployment(sites, targets, reach).objective == covered


@pytest.mark.parametrize("crs", SYSTEMS)
def test_every_family_takes_units(crs):
    both = {"sites": layer(crs, PLACES[:1]), "targets": layer(crs), "sectors": 1}
    fading = {"sure_range": "0.4km", "max_range": "500m", "decay": 0.01, "budget": 1}
    missed = 2 + 2 * (1 - np.exp(-0.98))
    assert run_method("angular", "greedy", both | fading).objective == pytest.approx(missed, 1e-3)
    seen = make_instance("heterogeneous", both | {"max_range": "500m", "requirement": 1})
    assert seen.sees.nnz == 3
    grid = make_instance("grid", {"field": layer(crs), "types": [{"cost": 1, "range": "996m"}]})
    gap = np.linalg.norm(grid.cells.coordinates[1] - grid.cells.coordinates[0])
    assert gap / grid.ranges[0] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(("crs", "unit"), [(UTM, "m"), (FEET, "ft")])
def test_a_target_at_the_range_in_a_survey_grid_is_in_range(crs, unit):
    x, y = projected(crs, PLACES[:1])[0].round()
    file = csv("x,y", [x - 1000, x, x + 1000], [y] * 3)
    assert deployment(file, file, f"1000{unit}", crs=crs).objective == 3


@pytest.mark.parametrize("order", [1, -1])
def test_a_bare_length_beside_a_system_in_feet_is_refused(order):
    sites, targets = [layer(FEET), layer("EPSG:4326")][::order]
    with pytest.raises(InputError, match="range:500m or range:500ft"):
        deployment(sites, targets, 500)
    with pytest.raises(InputError, match=r"max_range=500m or problem\.max_range=500ft"):
        make_instance("angular", {"sites": sites, "targets": targets, "max_range": 500})
    street = file_of('wkt\n"SRID=2263;LINESTRING (1e6 2e5, 1000100 2e5)"\n')
    with pytest.raises(InputError, match=r"problem\.spacing=10m"):
        deployment(sites, street, "5m", spacing=10)


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("angular", {"max_range": "1m"}),
        ("heterogeneous", {"max_range": "1m"}),
        ("grid", {"types": [{"cost": 1, "range": "1m"}]}),
        ("deployment", {"types": [{"cost": 1, "range": "1m"}]}),
        ("surface", {"targets": file_of("x,y\n0,0\n5,5\n"), "height": "1m"}),
        ("angular", {"distances": file_of("site,target,distance\na,b,5\n"), "max_range": "1m"}),
    ],
)
def test_a_unit_needs_coordinates_that_have_one(family, keys):
    with pytest.raises(InputError, match=r"is 1m, but the unit .* is not known.*[=:]1\.$"):
        make_instance(family, keys)


def test_a_plane_and_road_distances_state_their_unit_in_a_columns_name():
    with pytest.raises(InputError, match=r"problem\.crs.*x_m"):
        deployment(*[file_of("x,y\n0,0\n900,0\n")] * 2, "300m", crs="planar")
    file = file_of("x (ft),y (ft)\n0,0\n900,0\n")
    assert [deployment(file, file, reach).objective for reach in ("300m", 300)] == [2, 1]
    with pytest.raises(InputError, match="in each table"):
        deployment(file_of("x_km,y_km\n0,0\n"), file_of("x,y\n9,0\n"), "300m")
    roads = file_of("site,target,distance (km)\na,b,0.4\na,c,0.6\n")
    assert deployment(None, None, "500m", distances=roads).objective == 1


@pytest.mark.parametrize(
    "own", [{"Range (ft.)": 1640}, {"range": "0.5 km"}, {"RangeKm": 0.5}, {"range (nm)": 0.27}]
)
@pytest.mark.parametrize("crs", [FEET, UTM])
def test_a_sites_own_range_has_a_unit(own, crs):
    assert deployment(layer(crs, PLACES[:1], **own), layer(crs), "1m").objective == 3


def test_a_bare_range_in_a_table_beside_feet_is_refused():
    with pytest.raises(InputError, match="range_m or range_ft"):
        deployment(layer(FEET, PLACES[:1], range=500), layer(FEET), "1m")


@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".gpkg"])
@pytest.mark.parametrize("later", [FEET, "EPSG:4326"])
def test_an_answers_ranges_keep_their_length_in_a_later_plan(tmp_path, suffix, later):
    record = deployment(layer(FEET, PLACES[:1]), layer(FEET), "0.5km")
    assert record.placement[0].range == 500
    (path := tmp_path / f"out{suffix}").write_bytes(layer_file(placement_layer(record), suffix))
    assert deployment(layer(later), layer(later), "9m", existing=path, budget=0).objective == 3


def test_heights_have_units():
    for height in ("2.54m", "254cm"):
        made = make_instance("surface", {"height": height, "n_sites": 4, "n_targets": 9})
        assert made.layout.height == pytest.approx(2.54)
    masts = table_of("x,y,z\n500000,4400000,10 ft\n500009,4400000,4\n")
    assert read_points(masts, with_z=True, crs=UTM).coordinates[:, 2].tolist() == [3.048, 4]
    depths = read_points(masts, with_z=True, crs=f"{UTM}+5715")
    assert depths.coordinates[:, 2].tolist() == [-3.048, -4]


@pytest.mark.parametrize("suffix", [".csv", ".geojson"])
@pytest.mark.parametrize("others", [FEET, "EPSG:4326"])
def test_an_answer_in_feet_reads_back_with_its_heights(tmp_path, suffix, others):
    masts = csv("x,y,z", *projected(FEET, PLACES[:1]).T, [200])
    keys = {"sites": masts, "targets": layer(others), "reach": "503m", "crs": FEET}
    record = deployment(**keys)
    assert (record.objective, record.placement[0].z) == (3, 200)
    (path := tmp_path / f"out{suffix}").write_bytes(layer_file(placement_layer(record), suffix))
    keys |= {"crs": {"sites": FEET}, "existing": path, "budget": 0}
    assert deployment(**keys).objective == 3


def test_bare_heights_beside_degrees_and_feet_are_refused():
    with pytest.raises(InputError, match="z_m or z_ft"):
        deployment(layer(FEET), csv("lon,lat,z", *PLACES.T, [9] * 5), "5m")
    raised = csv("lon,lat,z_ft", *PLACES.T, [16, 17, 17, 17, 17])
    assert deployment(layer(FEET), raised, "5m", budget=5).objective == 1


def test_heights_count_whichever_file_is_in_degrees():
    (x, y), (lon, lat) = projected(UTM, PLACES[:1])[0], PLACES[0]
    files = csv("x,y,z", [x], [y], [0]), csv("lon,lat,z", [lon], [lat], [70])
    for sites, targets in (files, files[::-1]):
        assert [deployment(sites, targets, r, crs=UTM).objective for r in ("69m", "71m")] == [0, 1]


def test_installed_sensors_in_degrees_leave_the_sites_plane_alone():
    record = deployment(layer(UTM), layer(UTM), "5m", existing=layer("EPSG:4326"))
    assert "the unit of WGS 84 / UTM zone 18N" in reading(record)


def test_sure_range_and_max_range_are_compared_as_lengths():
    both = {"sites": layer(UTM), "targets": layer(UTM), "max_range": "1100m"}
    assert make_instance("angular", both | {"sure_range": "1.1km"}).certain
    for sure, message in (("1mi", "exceeds"), (300, "unit to both")):
        with pytest.raises(InputError, match=message):
            make_instance("angular", both | {"sure_range": sure})


def test_units_on_the_command_line(tmp_path):
    (path := tmp_path / "t.geojson").write_bytes(layer(FEET).data)
    words = ["problem=deployment", f"problem.sites={path}", f"problem.targets={path}"]
    spec = single_spec([*words, "problem.types=[{cost:1,range:0.5km}]", "problem.spacing=5 ft"])
    assert (spec.problem_params.types[0].range, spec.problem_params.spacing) == ("0.5km", "5ft")


def test_a_plugin_gets_its_range_in_the_unit_of_its_points():
    table = table_of(layer(FEET).data)
    assert read_points(table, max_range="500m").max_range == pytest.approx(1640.4167)
    with pytest.raises(InputError, match="max_range=500m"):
        read_points(table, max_range=500)
    raised = read_points(table_of(layer("EPSG:3857").data), with_z=True, max_range="500m")
    gap = np.linalg.norm(raised.coordinates[1] - raised.coordinates[0])
    assert (gap, raised.max_range) == pytest.approx((498, 500))
