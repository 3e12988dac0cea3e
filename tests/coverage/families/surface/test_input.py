"""Keys, tables and bad input."""

import numpy as np
import pytest

from coverlab.core.errors import InputError
from coverlab.coverage.families.surface.params import SurfaceParams
from coverlab.testing import make_instance, run_method

FLOOR = "v 0 0 0\nv 9 0 0\nv 9 9 0\nv 0 9 0\nf 1 2 3 4\n"


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"height": 3.5}, r"problem\.height=3\.5 .*above the roof"),
        ({"height": 2700}, "far above.*z = 0 to 3"),
        ({"height": 0}, "not above the bottom"),
        ({"scene": "terrain", "height": 99}, "far above"),
        ({"n_sites": 10**5, "n_targets": 10**6}, "100,000 sites.*1,000,000 targets"),
        ({"scene": "bus", "up": "y"}, "z up"),
        ({"objective": "quality", "coverage_share": 80}, "coverage_share"),
        ({"columns": {"x": "east"}}, "no table has a column"),
    ],
)
def test_bad_keys_are_named(params, message):
    with pytest.raises(InputError, match=message):
        make_instance("surface", params)


def test_keys_that_exclude_each_other_are_named(file):
    points, mesh = file("points.csv", "x,y\n0,0\n1,1\n"), file("floor.obj", FLOOR)
    places = file("places.csv", "lat,lon\n50,8\n51,9\n")
    for params, message in [
        ({"scene": "icu", "mesh": mesh}, "not both"),
        ({"sites": points}, "something to cover"),
        ({"sites": points, "targets": points, "height": 2}, "drop problem.height"),
        ({"sites": points, "targets": points, "objective": "cumulative"}, "problem.threshold"),
        ({"targets": places, "scene": "icu"}, "lat and lon"),
        ({"sites": places, "targets": points}, "no declared coordinate system"),
        ({"sites": places, "targets": places, "objective": "cumulative"}, "needs x, y and z"),
        ({"mesh": mesh}, "not above the bottom"),
        ({"mesh": file("empty.obj", "")}, "empty.obj is empty"),
        ({"targets": file("n.csv", "x,y,nx,ny,nz\n0,0,0,0,1\n1,1,0,0,0\n")}, "line 3.*length 0"),
        ({"targets": file("m.csv", "x,y,nx\n0,0,1\n")}, "no column for 'ny'"),
    ]:
        with pytest.raises(InputError, match=message):
            make_instance("surface", params)


def test_keys_without_effect_are_cleared_and_validation_is_idempotent(file):
    assert SurfaceParams(threshold=3, coverage_share=0.5, up="z") == SurfaceParams(scene="icu")
    points = file("points.csv", "x,y\n0,0\n")
    params = SurfaceParams(sites=points, targets=points, objective="quality", n_sites=5)
    assert (params.scene, params.n_sites, params.n_targets, params.occlusion) == (None,) * 4
    for one in (params, SurfaceParams(), SurfaceParams(mesh=file("floor.obj", FLOOR))):
        assert SurfaceParams.model_validate(dict(one)) == one


def test_drones_may_fly_above_an_open_scene(file):
    params = {"mesh": file("floor.obj", FLOOR), "height": 4, "n_sites": 9, "n_targets": 2000}
    record = run_method("surface", "tuned", params | {"objective": "quality", "budget": 1})
    assert (record.placement[0].x, record.placement[0].y, record.placement[0].z) == (4.5, 4.5, 4)
    assert record.objective == pytest.approx(np.sqrt(2 * 4.5**2 + 16), rel=0.02)


def test_targets_that_no_site_sees_are_never_a_silent_zero(file):
    mesh = {"mesh": file("floor.obj", FLOOR), "height": 2}
    with pytest.raises(InputError, match=r"No site sees.* 1 target"):
        make_instance("surface", mesh | {"targets": file("under.csv", "x,y,z\n4,4,-1\n")})
    targets = file("most.csv", "x,y,z\n1,1,0\n" + "4,4,-1\n" * 30)
    which, warning = run_method("surface", "tuned", mesh | {"targets": targets}).notes
    assert "30 of the 31" in which
    assert "most.csv" in which
    assert " 1 of 31 " in warning


@pytest.mark.parametrize("method", ["tuned", "compact", "highs"])
def test_a_threshold_out_of_reach_is_never_a_silent_zero(method):
    params = {"objective": "cumulative", "threshold": 1e6, "n_sites": 5, "n_targets": 50}
    record = run_method("surface", method, params)
    assert (record.status, record.objective) == ("optimal", 0)
    assert "problem.threshold=1e+06" in record.notes[0]


def test_sites_from_a_table_keep_their_ids_and_are_occluded(file):
    sites = file("sites.csv", "name,x,y,up\nin pillar,6.8,2.1,2\non ceiling,4.5,3,3\n")
    params = {"scene": "icu", "sites": sites, "columns": {"z": "up"}, "budget": 1}
    record = run_method("surface", "tuned", params | {"n_targets": 200})
    assert [(sensor.site, sensor.id, sensor.z) for sensor in record.placement] == [
        (1, "on ceiling", 3)
    ]
    assert 100 < record.objective < 200


@pytest.mark.parametrize("method", ["tuned", "compact", "greedy", "coarse_refine"])
def test_lat_and_lon_give_great_circle_metres(file, method):
    places = file("places.csv", "lat,lon\n0,179\n0,-179\n0,-176\n")
    params = {"sites": places, "targets": places, "objective": "quality", "budget": 1}
    record = run_method("surface", method, params | {"earth_radius": 6378100})
    assert record.objective == pytest.approx(6378100 * np.radians(3))
    assert record.placement[0].lon == -179


def test_a_site_keeps_its_row_when_blank_rows_are_skipped(file):
    points = file("points.csv", "x,y,z\n0,0,0\n5,5,\n1,0,0\n2,0,0\n")
    params = {"sites": points, "targets": points, "objective": "quality", "budget": 1}
    record = run_method("surface", "tuned", params | {"skip_blank": True})
    assert (record.objective, record.placement[0].site) == (1, 2)
    assert "line 3" in record.notes[0]


def test_a_share_is_not_rounded_up_by_floating_point(file):
    points = file("points.csv", "x,y\n" + "".join(f"{x},0\n" for x in range(100)))
    params = {"sites": points, "targets": points, "objective": "quality", "coverage_share": 0.07}
    assert make_instance("surface", params).required == 7


def test_a_sensor_on_every_target_gives_radius_zero(file):
    points = file("points.csv", "x,y\n0,0\n0,0\n5,5\n")
    params = {"sites": points, "targets": points, "objective": "quality", "budget": 9}
    record = run_method("surface", "tuned", params)
    assert (record.status, record.objective) == ("optimal", 0)
