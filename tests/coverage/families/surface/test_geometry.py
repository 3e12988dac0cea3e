"""Scenes, samples, sites and lines of sight."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from coverlab.coverage.geometry.built_scenes import _box, build_scene
from coverlab.coverage.geometry.rays import Rays
from coverlab.coverage.geometry.sampling import sample_surface
from coverlab.testing import make_instance, run_method

SCENES = ["icu", "bus", "subway", "terrain"]


def segments_clear(triangles, start, ends):
    """Möller and Trumbore's segment-triangle test, in float64."""
    first, second = (triangles[:, corner] - triangles[:, 0] for corner in (1, 2))
    offset, steps = start - triangles[:, 0], ends - start
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 1 / (steps @ np.cross(second, first).T)
        u = steps @ np.cross(second, offset).T * scale
        v = steps @ np.cross(offset, first).T * scale
        t = (second * np.cross(offset, first)).sum(axis=1) * scale
        return ~((u >= 0) & (v >= 0) & (u + v <= 1) & (t > 1e-7) & (t < 1 - 1e-7)).any(axis=1)


def write_obj(path, triangles):
    lines = ["v {} {} {}".format(*corner) for corner in triangles.reshape(-1, 3).tolist()]
    lines += [f"f {n + 1} {n + 2} {n + 3}" for n in range(0, 3 * len(triangles), 3)]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("scene", SCENES)
def test_visibility_agrees_with_a_plain_segment_test(scene):
    instance = make_instance("surface", {"scene": scene, "n_sites": 6, "n_targets": 200})
    layout = instance.layout
    plain = [
        segments_clear(layout.scene.triangles, site, layout.targets.coordinates)
        for site in layout.sites.coordinates
    ]
    assert (instance.visible != plain).sum() <= 1  # a ray may graze its own face
    assert 0.2 < instance.visible.mean() < 0.95


@settings(max_examples=15)
@given(seed=st.integers(0, 99), unit=st.sampled_from([1e-3, 1, 1e4]), far=st.sampled_from([0, 1e6]))
def test_rays_hold_in_any_unit_and_far_from_the_origin(seed, unit, far):
    random = np.random.default_rng(seed)
    triangles = random.random((25, 1, 3)) + 0.5 * random.random((25, 3, 3))
    sensors, (targets, _) = random.random((4, 3)), sample_surface(triangles, 50, seed)
    rays = Rays((triangles + far) * unit)
    seen = rays.visible((sensors + far) * unit, (targets + far) * unit)
    plain = [segments_clear(triangles, sensor, targets) for sensor in sensors]
    assert (seen != plain).sum() <= 1  # a ray may graze its own face


def test_a_sensor_sees_a_target_at_its_own_place():
    rays = Rays(_box((0, 1), (0, 1), (0, 1)))
    assert rays.visible(np.array([[0.5, 0.5, 1]]), np.array([[0.5, 0.5, 1]])).all()


@pytest.mark.parametrize("length", [1, 40])
def test_samples_are_even_even_in_slivers(length):
    corners = np.array([[0, 0, 0], [length, 0, 0], [length, 1, 0], [0, 1, 0]], dtype=float)
    points, faces = sample_surface(corners[[[0, 1, 2], [0, 2, 3]]], 2000, seed=4)
    assert np.bincount(faces).tolist() == [1000, 1000]
    assert np.all((points >= 0) & (points <= [length, 1, 0]))
    spacing = np.sqrt(length / 2000)
    probes = np.random.default_rng(0).random((5000, 3)) * [length, 1, 0]
    # Independent random points would leave holes of about 2 spacings.
    assert KDTree(points).query(probes)[0].max() < 1.4 * spacing
    assert np.median(KDTree(points).query(points, k=2)[0][:, 1]) > 0.55 * spacing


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
    room, pillar = _box((0, 8), (0, 6), (0, 3))[:, ::room_side], _box((3, 4), (2, 3), (0, 3))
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
