"""Users' scenes: terrains, several files, the up axis and the sensor plane."""

import pytest

from coverlab.core.context import Sensor
from coverlab.core.errors import InputError
from coverlab.coverage.families.surface.evaluate import evaluate
from coverlab.coverage.families.surface.params import SurfaceParams
from coverlab.inputs.meshes.keys import assumed_up
from coverlab.runner.config.spec import RunSpec
from coverlab.testing import make_instance, run_method

FEW = {"n_sites": 24, "n_targets": 40, "budget": 1}
# A ridge 20 high that runs from north to south, in the middle of UTM zone 32 on the equator.
RIDGE = "ncols 3\nnrows 3\nxllcenter 499900\nyllcenter -100\ncellsize 100\n" + "300 320 300\n" * 3
ROOM, MAST = ((0, 0, 0), (8, 6, 3)), ((1, 1, 0), (1.2, 1.2, 9))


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
    assert "z = 336, which is 16 above the highest point" in result.notes[0]
    assert "8 triangles from a.asc, with z up" in result.read_as[0]
    sites = instance.layout.sites
    assert sites.degrees[:, 1] == pytest.approx(sites.coordinates[:, 1] / 110530, rel=1e-4)


def test_a_flat_terrain_has_a_sky_too(file):
    flat = file("a.asc", RIDGE.replace("320", "300"))
    assert make_instance("surface", FEW | {"mesh": flat}).visible.all()


def test_a_height_on_a_terrain_is_an_elevation(file):
    ridge = file("a.asc", RIDGE)
    assert "not a height above the ground" in notes(mesh=ridge, height=310)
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
    assert "desk.obj is 154 times as large as room.obj" in notes(mesh=[room, desk])
    shed = file("shed.obj", box((48, 0, 0), (50, 2, 3)))
    assert "shed.obj lies far from room.obj, at a distance of 40." in notes(mesh=[room, shed])


def test_files_with_different_up_axes_need_the_key(file, tmp_path):
    import trimesh

    trimesh.creation.box(bounds=[(1, 1, 0), (2, 2, 1)]).export(tmp_path / "desk.glb")
    mesh = [file("room.obj", box(*ROOM)), tmp_path / "desk.glb"]
    with pytest.raises(InputError, match=r"desk\.glb would have y up.*problem\.up"):
        notes(mesh=mesh)
    assert "all were read with z up, including desk.glb" in notes(mesh=mesh, up="z")


def test_keys_that_do_not_fit_the_files_are_named(file):
    room, ridge = file("room.obj", box(*ROOM)), file("a.asc", RIDGE)
    for params, message in [
        ({"mesh": []}, "list is empty"),
        ({"mesh": ridge, "up": "y"}, "has z up"),
        ({"mesh": room, "crs": 4326}, "not measure true lengths.*problem.crs.sites"),
        ({"mesh": room, "crs": 32632, "up": "y"}, "needs x east"),
        ({"mesh": [ridge, room], "crs": 3857}, "room.obj cannot share its coordinates"),
    ]:
        with pytest.raises(InputError, match=message):
            notes(**params)


def test_the_up_axis_is_stated_where_it_was_a_guess(file):
    room = SurfaceParams(mesh=file("room.obj", box(*ROOM)))
    assert "z up. If y is up, set problem.up=y" in assumed_up(room, {"mesh"})[0]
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


def gable(eaves, ridge):
    """A pitched roof over ROOM."""
    corners = [f"v {x} {y} {z}\n" for x in (0, 8) for y, z in ((0, eaves), (3, ridge), (6, eaves))]
    return "".join(corners) + "f -6 -5 -2 -3\nf -5 -4 -1 -2\nf -6 -4 -5\nf -3 -2 -1\n"


LAWN = "v -20 -20 0\nv 30 -20 0\nv 30 30 0\nv -20 30 0\nf -4 -3 -2 -1\n"
UPSTAIRS = box((0, 0, 3), (8, 6, 6))
BUILDINGS = {
    "mast": ([box(*ROOM), box(*MAST), box((2, 1, 0), (6, 4, 0.8))], [2.7]),
    "chimney": ([box(*ROOM), box((1, 1, 3), (1.6, 1.6, 4))], [2.7]),
    "thick roof": ([box(*ROOM), box((0, 0, 3), (8, 6, 3.5))], [2.7]),
    "parapet": ([box(*ROOM), box((0, 0, 3), (8, 6, 3.6), lid=False)], [2.7]),
    "higher wing": ([box(*ROOM), box((8, 0, 0), (20, 6, 7))], [2.7]),
    "low pitch": ([box(*ROOM, lid=False), gable(3, 3.4)], [2.7]),
    "on a lawn": ([box(*ROOM, lid=False), gable(3, 5), LAWN], [2.8]),
    "two storeys": ([box(*ROOM), UPSTAIRS, gable(6, 8)], [2.7, 5.7]),
    "atrium": ([box((0, 0, 0), (30, 30, 5)), box((10, 10, 0), (20, 20, 12))], [4.5]),
    "tower": ([box((0, 0, 0), (50, 50, 5)), box((0, 0, 5), (12, 12, 120))], [4.5]),
    "millimetres": ([box((0, 0, 0), (5e4, 5e4, 5e3)), box((0, 0, 0), (9e3, 9e3, 9e4))], [4500]),
    "no floor": ([box(*ROOM, floor=False), box((0, 0, 3), (2, 2, 12), floor=False)], [2.7]),
    "no floor, pitched": ([box(*ROOM, lid=False, floor=False), gable(3, 5)], [2.8]),
    "feet": ([box((0, 0, 0), (160, 160, 13)), box((0, 0, 13), (40, 40, 394))], [12]),
    "centimetres": ([box((0, 0, 0), (5e3, 5e3, 400)), box((0, 0, 0), (1e3, 1e3, 12e3))], [360]),
    "low in mm": ([box((0, 0, 0), (5e4, 5e4, 3e3)), box((0, 0, 0), (9e3, 9e3, 4e5))], [2700]),
}


@pytest.mark.parametrize("kind", BUILDINGS)
def test_a_default_plane_above_the_roof_is_refused_with_heights_that_are_indoors(file, kind):
    parts, heights = BUILDINGS[kind]
    mesh = file("house.obj", "".join(parts))
    choices = " or ".join(f"problem.height={height}" for height in heights)
    with pytest.raises(InputError, match=f"above a roof.* Give {choices} for sensors indoors"):
        notes(mesh=mesh)
    assert not notes(mesh=mesh, height=heights[0])


def test_the_heights_to_paste_have_a_unit_in_a_system_in_feet(file):
    west, south = 1_000_000, 200_000
    hall = box((west, south, 0), (west + 80, south + 60, 20))
    mesh = file("hall.obj", hall + box((west, south, 0), (west + 9, south + 9, 70)))
    with pytest.raises(InputError, match=r"problem\.height=18ft .*problem\.height=63ft "):
        notes(mesh=mesh, crs=2263)
    assert make_instance(
        "surface", FEW | {"mesh": mesh, "crs": 2263, "height": "18ft"}
    ).visible.any()


def test_deployment_asks_for_the_height_too_and_takes_one_outdoors(file):
    keys = {"mesh": file("house.obj", box(*ROOM) + box(*MAST)), "n_sites": 9, "n_targets": 20}
    keys["types"] = [{"cost": 1, "range": 20}]
    with pytest.raises(InputError, match=r"problem\.height=2\.7 .*problem\.height=8\.1 to keep"):
        make_instance("deployment", keys)
    assert set(make_instance("deployment", keys | {"height": 8.1}).sites.coordinates[:, 2]) == {8.1}


@pytest.mark.parametrize(
    "parts",
    [
        [box(*ROOM)],
        [box((0, 0, 0), (20, 1.4, 3))],
        [box((0, 0, 0), (60, 40, 3))],
        [box(*ROOM, lid=False), box((0, 0, -0.3), (8, 6, 0)), box((1, 1, 0), (5, 4, 0.8))],
        [box(*ROOM), box((6, 0, 0), (8, 2, 2.65))],
        [box(*ROOM), UPSTAIRS],
        [box(*ROOM), LAWN],
        [box(*ROOM, floor=False)],
        [box((0, 0, 0), (8e3, 6e3, 3e3), lid=False), box((0, 0, -300), (8e3, 6e3, 0))],
        ["v 0 0 0\nv 9 0 0\nv 9 9 0\nv 0 9 0\nv 4 4 6\nf 1 2 5\nf 2 3 5\nf 3 4 5\nf 4 1 5\n"],
    ],
    ids=[
        "room",
        "corridor",
        "hall",
        "open room",
        "tall cupboard",
        "two storeys",
        "on a lawn",
        "no floor",
        "open room in mm",
        "hill",
    ],
)
def test_ordinary_rooms_keep_the_default_plane(file, parts):
    assert not notes(mesh=file("room.obj", "".join(parts)))
