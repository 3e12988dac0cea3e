"""The paper's heuristics, and the greedy method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from coverlab.coverage.families.surface.published.coarse_refine import (
    brightest_point,
    smallest_ball,
)
from coverlab.testing import make_instance, run_method

BUS = {"scene": "bus", "n_sites": 10, "n_targets": 150, "budget": 2, "coverage_share": 0.6}
COARSE = {"coarse_sites": 6, "coarse_targets": 30}


@pytest.mark.parametrize("budget", [1, 3, 6])
def test_greedy_keeps_its_guarantee(budget):
    params = {"n_sites": 30, "n_targets": 300, "budget": budget}
    greedy, best = (run_method("surface", name, params).objective for name in ("greedy", "tuned"))
    assert (1 - (1 - 1 / budget) ** budget) * best <= greedy <= best


@pytest.mark.parametrize("objective", ["quality", "cumulative"])
def test_greedy_is_optimal_for_one_sensor(objective):
    params = {"n_sites": 30, "n_targets": 300, "budget": 1, "objective": objective}
    params |= {"coverage_share": 0.5}
    greedy, best = (run_method("surface", name, params).objective for name in ("greedy", "tuned"))
    assert greedy == pytest.approx(best, rel=1e-4)


@settings(max_examples=12)
@given(seed=st.integers(0, 99), budget=st.integers(1, 6), height=st.sampled_from([1.6, 2.7, 6.0]))
def test_farthest_point_obeys_the_published_ratio(seed, budget, height):
    params = {"scene": "terrain", "objective": "quality", "occlusion": False, "height": height}
    params |= {"n_sites": 100, "n_targets": 80, "budget": budget}
    clearance = (
        height - make_instance("surface", params, seed=seed).layout.targets.coordinates[:, 2]
    )
    # The optimum on the sites is no smaller than that on the plane, for which the ratio holds.
    optimum = run_method("surface", "tuned", params, seed=seed).objective
    record = run_method("surface", "farthest_point", params, seed=seed)
    assert len(record.placement) <= budget
    assert record.objective <= np.sqrt(4 * optimum**2 - 3 * clearance.min() ** 2) + 1e-9


def test_farthest_point_places_k_sensors_above_targets(tmp_path):
    (tmp_path / "line.csv").write_text("x,y\n0,0\n1,0\n4,0\n10,0\n")
    params = {"targets": tmp_path / "line.csv", "height": 3, "objective": "quality", "budget": 2}
    record = run_method("surface", "farthest_point", params)
    assert [(s.site, s.x, s.z) for s in record.placement] == [(None, 0, 3), (None, 10, 3)]
    assert (record.objective, record.bound) == (5, None)


@pytest.mark.parametrize("method", ["greedy", "farthest_point", "coarse_refine"])
def test_a_heuristic_that_misses_the_share_says_so(method):
    params = BUS | {"objective": "quality", "coverage_share": 1, "budget": 1, "n_targets": 60}
    record = run_method("surface", method, params)
    assert (record.status, record.objective) == ("error", None)
    assert "problem.coverage_share" in record.error


@pytest.mark.parametrize(
    ("objective", "improvement"),
    [
        ("visibility", "moves"),
        ("quality", "moves"),
        ("quality", "balls"),
        ("cumulative", "moves"),
        ("cumulative", "balls"),
    ],
)
def test_each_local_improvement_gains_on_its_own(objective, improvement):
    switches = COARSE | {"moves": False, "balls": False}
    params = BUS | {"objective": objective, "n_targets": 600}
    coarse = run_method("surface", "coarse_refine", params, method_params=switches)
    refined = run_method(
        "surface", "coarse_refine", params, method_params=switches | {improvement: True}
    )
    sign = -1 if objective == "quality" else 1
    assert sign * refined.objective > sign * coarse.objective
    assert refined.metrics["coarse_objective"] == pytest.approx(coarse.objective)
    assert (refined.status, refined.bound) == ("feasible", None)
    assert refined.metrics["off_grid"] > coarse.metrics["off_grid"] == 0


def test_a_large_budget_does_not_hold_refinement_past_its_time_limit():
    params = {"n_sites": 1500, "n_targets": 4000, "budget": 1500, "occlusion": False}
    record = run_method("surface", "coarse_refine", params, method_params=COARSE, time_limit=0.2)
    assert record.seconds < 3


def test_refinement_keeps_to_the_sites_of_a_table(tmp_path):
    points = tmp_path / "points.csv"
    points.write_text("x,y\n" + "".join(f"{x},{x * x % 7}\n" for x in range(20)))
    params = {"sites": points, "targets": points, "objective": "quality", "budget": 1}
    record = run_method("surface", "coarse_refine", params, method_params={"coarse_sites": 2})
    assert record.metrics["off_grid"] == 0
    assert record.objective == run_method("surface", "tuned", params).objective


@given(seed=st.integers(0, 999), count=st.integers(1, 40), up=st.sampled_from([1, 2]))
def test_no_point_of_the_plane_gives_a_smaller_ball(seed, count, up):
    # Rounding makes repeated and collinear points.
    points = np.random.default_rng(seed).normal(size=(count, 3)).round(seed % 3)
    centre = smallest_ball(points, up, height=1.5)

    def radius(level):
        return np.linalg.norm(points - np.insert(level, up, 1.5), axis=1).max()

    level = np.delete(centre, up)
    assert centre[up] == 1.5
    assert radius(level) <= minimize(radius, level + 0.1, method="Nelder-Mead").fun + 1e-9


def test_the_brightest_point_for_equal_needs_is_between_them():
    points, normals = np.array([[0.0, 0, 0], [2, 0, 0]]), np.array([[0.0, 0, 1]] * 2)
    best = brightest_point(points, normals, np.ones(2), np.array([0.3, 0.4, 2.0]), up=2)
    assert best == pytest.approx([1, 0, 2], abs=0.05)
