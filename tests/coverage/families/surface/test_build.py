"""Instances in the built scenes and in meshes: their sites, their targets and what sees what."""

import hashlib

import numpy as np
import pytest
import trimesh

from coverlab.coverage.geometry.built_scenes import build_scene
from coverlab.coverage.geometry.casters import Rays
from coverlab.testing import make_instance, run_method

SCENES = ["icu", "bus", "subway", "terrain"]


def write_obj(path, triangles):
    lines = ["v {} {} {}".format(*corner) for corner in triangles.reshape(-1, 3).tolist()]
    lines += [f"f {n + 1} {n + 2} {n + 3}" for n in range(0, 3 * len(triangles), 3)]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize(
    ("scene", "digest"),
    [
        ("icu", "1fceaa69d98a"),
        ("bus", "61b7caaedf86"),
        ("subway", "f897aca2479c"),
        ("terrain", "99db47547ff0"),
    ],
)
def test_generated_instances_never_change(scene, digest):
    instance = make_instance("surface", {"scene": scene, "n_sites": 50, "n_targets": 200}, seed=7)
    layout = instance.layout
    numbers = [layout.sites.coordinates, layout.targets.coordinates, layout.normals]
    rounded = np.round(np.concatenate(numbers) * 1e6 + 0.123).astype("<i8")
    assert hashlib.sha256(rounded.tobytes() + instance.visible.tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("n_sites", [1, 7, 200])
def test_there_are_as_many_sites_as_asked_and_each_sees_something(scene, n_sites):
    instance = make_instance("surface", {"scene": scene, "n_sites": n_sites, "n_targets": 100})
    sites, scene = instance.layout.sites.coordinates, instance.layout.scene
    assert len(np.unique(sites, axis=0)) == n_sites
    assert sites[:, 2] == pytest.approx(0.9 * scene.high[2])
    assert instance.visible.sum(axis=1).min() > 10
    assert instance.layout.normals[:, 2].min() > -0.01


def test_runs_on_the_same_samples_cast_the_matrix_once(monkeypatch):
    sizes, visible = [], Rays.visible
    monkeypatch.setattr(Rays, "visible", lambda *args: sizes.append(len(args[1])) or visible(*args))
    params = {"n_sites": 17, "n_targets": 91}
    run_method("surface", "greedy", params)
    run_method("surface", "tuned", params | {"objective": "cumulative", "budget": 2})
    assert sizes.count(17) == 1
    run_method("surface", "greedy", params, seed=1)
    assert sizes.count(17) == 2


@pytest.mark.parametrize("room_side", [1, -1], ids=["saved_as_a_solid", "facing_inwards"])
def test_a_rooms_floor_is_a_target_and_its_pillar_holds_no_site(tmp_path, room_side):
    room = trimesh.creation.box(bounds=[(0, 0, 0), (8, 6, 3)]).triangles[:, ::room_side]
    pillar = trimesh.creation.box(bounds=[(3, 2, 0), (4, 3, 3)]).triangles
    mesh = write_obj(tmp_path / "room.obj", np.concatenate([room, pillar]))
    instance = make_instance("surface", {"mesh": mesh, "n_sites": 200, "n_targets": 500})
    (x, y, _), targets = instance.layout.sites.coordinates.T, instance.layout.targets.coordinates
    assert not np.any((x > 3) & (x < 4) & (y > 2) & (y < 3))
    floor = targets[:, 2] == 0
    assert floor.mean() == pytest.approx(48 / (48 + 84 + 12), abs=0.02)
    assert np.all(instance.layout.normals[floor, 2] == 1)
    assert instance.reachable.mean() > 0.97


def test_unit_origin_and_up_axis_leave_the_answer_alike(tmp_path):
    triangles = build_scene("icu")
    turned = triangles[:, :, [1, 2, 0]] * 1000 + [4e6, 500, -7e6]
    params = {"n_sites": 54, "n_targets": 2000, "objective": "cumulative", "budget": 2}
    metres = run_method("surface", "tuned", params)
    mesh = {"mesh": write_obj(tmp_path / "icu.obj", turned), "up": "y"}
    millimetres = run_method("surface", "tuned", params | mesh)
    assert millimetres.objective == pytest.approx(metres.objective, rel=0.03)
    assert [sensor.y for sensor in millimetres.placement] == pytest.approx([3200, 3200])


@pytest.mark.parametrize(
    ("name", "up", "least_seen"),
    [
        ("viking_room.obj", "z", 0.5),
        ("INRIA_MUSIS.stl", None, 0.99),
        ("undulating.obj", "y", 0.3),
        ("level.glb", None, 0.4),
        ("CornellBox-Original.obj", "y", 0.9),
    ],
)
def test_public_meshes_give_sensible_placements(data, name, up, least_seen):
    params = {"mesh": data / "meshes" / name, "up": up, "n_sites": 40, "n_targets": 500}
    record = run_method("surface", "tuned", params)
    assert record.status == "optimal"
    assert record.metrics["covered_share"] >= least_seen
    assert not record.notes
