"""Lines of sight against a plain segment test, and `Bvh` against exact arithmetic and Embree."""

import json
import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.coverage.geometry.bvh import Bvh
from coverlab.coverage.geometry.casters import Rays, default_caster, has_embree, libraries
from coverlab.coverage.geometry.sampling import sample_surface
from coverlab.testing import make_instance, run_method

SCENES = ["icu", "bus", "subway", "terrain"]
needs_embree = pytest.mark.skipif(not has_embree(), reason="embreex cannot be imported")

# On a coarse lattice, rays often meet edges and corners, and faces coincide or have no area.
points = st.tuples(*[st.integers(-2, 2)] * 3)
steps = st.tuples(*[st.sampled_from([-2, -1, 0, 1, 2])] * 3)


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
    rays = Rays(trimesh.creation.box(bounds=[(0, 0, 0), (1, 1, 1)]).triangles)
    assert rays.visible(np.array([[0.5, 0.5, 1]]), np.array([[0.5, 0.5, 1]])).all()


def exact_distance(corners, origin, step):
    """By Cramer's rule in integers. A ray in a face's plane, or level with its top, misses it."""
    first, second, offset = corners[1] - corners[0], corners[2] - corners[0], origin - corners[0]
    scale = int(np.cross(step, second) @ first)
    if scale == 0 or np.any((step == 0) & (origin == corners.max(axis=0))):
        return np.inf
    u = Fraction(int(np.cross(step, second) @ offset), scale)
    v = Fraction(int(np.cross(offset, first) @ step), scale)
    t = Fraction(int(np.cross(offset, first) @ second), scale)
    return float(t) if min(u, v, t) >= 0 and u + v <= 1 else np.inf


@settings(max_examples=100)
@given(
    st.lists(st.tuples(points, points, points), min_size=1, max_size=20),
    st.lists(st.tuples(points, steps), min_size=1, max_size=6),
)
def test_the_bvh_finds_the_first_of_the_nearest_faces_exactly(faces, rays):
    faces, (origins, directions) = np.array(faces), np.array(rays).transpose(1, 0, 2)
    every = np.array([[exact_distance(face, *ray) for face in faces] for ray in np.array(rays)])
    nearest = every.min(axis=1)

    tree = Bvh(np.float32(faces / 4))
    cast = np.float32(origins / 4), np.float32(directions / 4)
    found, distances = tree.first_hits(*cast)
    assert found.tolist() == np.where(nearest < np.inf, every.argmin(axis=1), -1).tolist()
    assert distances == pytest.approx(nearest)
    assert tree.blocked(*cast, np.ones(len(rays), np.float32)).tolist() == (nearest <= 1).tolist()


@given(seed=st.integers(0, 999))
def test_no_ray_leaves_a_closed_surface_through_an_edge_or_a_corner(seed):
    random = np.random.default_rng(seed)
    ball = trimesh.creation.icosphere(subdivisions=2)
    corners = np.float32(ball.vertices * random.uniform(0.2, 0.5, (len(ball.vertices), 1)))
    aims = np.concatenate([corners, corners[ball.edges_unique].mean(axis=1)])
    origins = np.zeros_like(aims) + np.float32(random.uniform(-0.05, 0.05, 3) * (seed % 2))
    assert Bvh(corners[ball.faces]).first_hits(origins, aims - origins)[0].min() >= 0


def test_many_copies_of_one_face_make_a_tree():
    rays = Rays(np.tile([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]], (5000, 1, 1)), Bvh)
    faces, distances = rays.first_hits(np.array([[0.2, 0.2, 3], [0.8, 0.8, 3]]), -np.eye(3)[2])
    assert faces.tolist() == [0, -1]
    assert distances == pytest.approx([3, np.inf])


def check_against_embree(params):
    instance = make_instance("surface", params | {"n_sites": 40, "n_targets": 1000})
    scene, sites = instance.layout.scene, instance.layout.sites.coordinates
    ours = Rays(scene.triangles, Bvh)
    seen = ours.visible(sites, instance.layout.targets.coordinates)
    assert np.mean(seen != instance.visible) < 5e-4  # rays that graze an edge
    for direction in np.random.default_rng(0).normal(size=(10, 3)):
        expected = scene.rays.first_hits(sites, direction)[1]
        distances = ours.first_hits(sites, direction)[1]
        assert distances == pytest.approx(expected, abs=1e-5 * scene.diagonal)


@needs_embree
@pytest.mark.parametrize("scene", SCENES)
def test_the_bvh_agrees_with_embree_in_the_built_scenes(scene):
    check_against_embree({"scene": scene})


@needs_embree
@pytest.mark.parametrize(
    ("name", "up"),
    [
        ("viking_room.obj", "z"),
        ("INRIA_MUSIS.stl", None),
        ("undulating.obj", "y"),
        ("level.glb", None),
        ("CornellBox-Original.obj", "y"),
    ],
)
def test_the_bvh_agrees_with_embree_in_public_meshes(data, name, up):
    check_against_embree({"mesh": data / "meshes" / name, "up": up})


@needs_embree
@pytest.mark.parametrize(("scene", "n_sites"), [("icu", 20), ("bus", 15)])
def test_the_bvh_agrees_with_embree_on_sites_in_the_plane_of_a_face(scene, n_sites):
    instance = make_instance("surface", {"scene": scene, "n_sites": n_sites, "n_targets": 600})
    layout = instance.layout
    ours = Rays(layout.scene.triangles, Bvh)
    seen = ours.visible(layout.sites.coordinates, layout.targets.coordinates)
    assert np.array_equal(seen, instance.visible)


@needs_embree
def test_embree_is_the_default_where_it_is_installed():
    assert default_caster().__name__ == "Embree"
    assert libraries()["ray_caster"].startswith("embreex 4.")


def test_a_broken_embreex_leaves_the_built_in_caster_and_the_same_answer(tmp_path):
    (tmp_path / "embreex.py").write_text("raise ImportError('libembree4.so: no such file')")
    params = {"scene": "bus", "n_sites": 20, "n_targets": 300}
    program = (
        "import json; from coverlab.coverage.geometry.casters import libraries; "
        "from coverlab.testing import run_method; "
        f"record = run_method('surface', 'greedy', {params}); "
        "print(json.dumps([libraries()['ray_caster'], record.objective]))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert json.loads(printed) == ["built-in", run_method("surface", "greedy", params).objective]
