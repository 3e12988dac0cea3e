"""Users' scenes: terrains, several files and the up axis."""

import re

import pytest

from coverlab.core.errors import InputError
from coverlab.core.placement import Sensor
from coverlab.coverage.families.surface.evaluate import evaluate
from coverlab.coverage.families.surface.params import SurfaceParams
from coverlab.inputs.meshes.keys import assumed_up
from coverlab.runner.config.spec import RunSpec
from coverlab.testing import make_instance, run_method

FEW = {"n_sites": 24, "n_targets": 40, "budget": 1}
# A ridge 20 high that runs from north to south, in the middle of UTM zone 32 on the equator.
RIDGE = "ncols 3\nnrows 3\nxllcenter 499900\nyllcenter -100\ncellsize 100\n" + "300 320 300\n" * 3
ROOM = (0, 0, 0), (8, 6, 3)


def box(low, high, lid=True, floor=True):
    """As a solid in OBJ, with indices that let boxes follow each other."""
    corners = [
        f"v {x} {y} {z}\n"
        for z in (low[2], high[2])
        for y in (low[1], high[1])
        for x in (low[0], high[0])
    ]
    faces = [*["0231"] * floor, "0154", "2673", "0462", "1375", *["4576"] * lid]
    return "".join(corners + [f"f {' '.join(str(int(c) - 8) for c in face)}\n" for face in faces])


def notes(**params):
    return " ".join(evaluate(make_instance("surface", FEW | params), []).notes)


def test_a_cloud_brings_its_normals(file):
    header = "FIELDS x y z normal_x normal_y normal_z\nPOINTS 3\nDATA ascii\n"
    cloud = file("scan.pcd", header + "0 0 0 0 0 2\n0 1 0 0 0 1\n1 0 0 0 0 -1\n")
    params = {"sites": file("lamp.csv", "x,y,z\n0,0,1\n"), "targets": cloud, "threshold": 0.3}
    assert run_method("surface", "greedy", params | {"objective": "cumulative"}).objective == 2


def test_sensors_fly_above_a_terrain_and_know_where_they_are(file):
    instance = make_instance("surface", FEW | {"mesh": file("a.asc", RIDGE), "crs": 32632})
    assert (instance.layout.normals[:, 2] > 0.9).all()
    result = evaluate(instance, [Sensor(x=500000, y=0, z=336)])
    assert (result.objective, result.crs) == (40, "EPSG:32632")
    assert (result.placement[0].lon, result.placement[0].lat) == pytest.approx((9, 0), abs=1e-9)
    assert re.search(r"z = 336\b.* 16 .*problem\.height", result.notes[0])
    assert re.search(r" 8 triangles.*a\.asc.*z up", result.read_as[0])
    sites = instance.layout.sites
    assert sites.degrees[:, 1] == pytest.approx(sites.coordinates[:, 1] / 110530, rel=1e-4)


def test_a_flat_terrain_has_a_sky_too(file):
    flat = file("a.asc", RIDGE.replace("320", "300"))
    assert make_instance("surface", FEW | {"mesh": flat}).visible.all()


def test_a_height_on_a_terrain_is_an_elevation(file):
    ridge = file("a.asc", RIDGE)
    assert re.search(r"problem\.height=310 .*elevation", notes(mesh=ridge, height=310))
    assert not notes(mesh=ridge, height=350)


def test_several_files_are_one_scene_and_one_run_in_any_order(file):
    room, wall = file("room.obj", box(*ROOM)), file("wall.obj", box((3.9, 0, 0), (4.1, 6, 3)))
    specs = [
        RunSpec.from_config({"problem": {"name": "surface", "mesh": mesh}})
        for mesh in ([room, wall], [wall, room, wall], [room], room)
    ]
    assert specs[0].run_id == specs[1].run_id != specs[2].run_id
    assert specs[2].config == specs[3].config
    stored = {part.sha256: part.data for part in specs[0].files()}
    assert RunSpec.from_config(specs[0].config, stored) == specs[0]
    targets = file("corners.csv", "x,y,z\n1,1,1\n7,1,1\n7,5,1\n")
    for mesh, seen in ((room, 3), ([room, wall], 2)):
        record = run_method("surface", "greedy", FEW | {"mesh": mesh, "targets": targets})
        assert (record.objective, list(record.notes)) == (seen, [])


def test_parts_that_do_not_fit_are_noted(file):
    room = file("room.obj", box(*ROOM))
    desk = file("desk.obj", box((0, 0, 0), (1200, 800, 700)))
    assert re.search(r"desk\.obj.* 154 times .*room\.obj", notes(mesh=[room, desk]))
    shed = file("shed.obj", box((48, 0, 0), (50, 2, 3)))
    assert re.search(r"shed\.obj.*room\.obj.* 40\b", notes(mesh=[room, shed]))


def test_files_with_different_up_axes_need_the_key(file, tmp_path):
    import trimesh

    trimesh.creation.box(bounds=[(1, 1, 0), (2, 2, 1)]).export(tmp_path / "desk.glb")
    mesh = [file("room.obj", box(*ROOM)), tmp_path / "desk.glb"]
    with pytest.raises(InputError, match=r"desk\.glb would have y up.*problem\.up"):
        notes(mesh=mesh)
    assert re.search(r"z up.*desk\.glb.*y up", notes(mesh=mesh, up="z"))


def test_keys_that_do_not_fit_the_files_are_named(file):
    room, ridge = file("room.obj", box(*ROOM)), file("a.asc", RIDGE)
    for params, message in [
        ({"mesh": []}, "list is empty"),
        ({"mesh": ridge, "up": "y"}, "has z up"),
        ({"mesh": room, "crs": 4326}, "not measure true lengths.*problem.crs.sites"),
        ({"mesh": room, "crs": 32632, "up": "y"}, "needs x east"),
        ({"mesh": [ridge, room], "crs": 3857}, r"3857.*room\.obj"),
    ]:
        with pytest.raises(InputError, match=message):
            notes(**params)


def test_the_up_axis_is_stated_where_it_was_a_guess(file):
    room = SurfaceParams(mesh=file("room.obj", box(*ROOM)))
    assert re.search(r"z up.*problem\.up=y", assumed_up(room, {"mesh"})[0])
    assert not assumed_up(room, {"mesh", "up"})
    assert not assumed_up(SurfaceParams(mesh=file("a.asc", RIDGE)), {"mesh"})
    assert not assumed_up(SurfaceParams(), set())


def test_a_room_on_its_side_is_noted(file):
    hall = file("hall.obj", box((0, 0, 0), (12, 3, 9)))
    assert "problem.up=y" in notes(mesh=hall)
    assert not notes(mesh=hall, up="y")


@pytest.mark.parametrize(
    ("name", "up"),
    [
        ("CornellBox-Original.obj", "y"),
        ("INRIA_MUSIS.stl", "z"),
        ("level.glb", "y"),
        ("undulating.obj", "y"),
        ("viking_room.obj", "z"),
    ],
)
def test_public_meshes_get_a_note_only_on_their_side(data, name, up):
    assert not notes(mesh=data / "meshes" / name, up=up)
    if up == "y":
        assert "problem.up=y" in notes(mesh=data / "meshes" / name, up="z")
