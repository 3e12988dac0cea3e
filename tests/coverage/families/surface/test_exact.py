"""Every exact method against enumeration, and against published optima."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.testing import make_instance, run_method

EXACT = ["tuned", "compact", "highs"]
scenes = st.fixed_dictionaries(
    {
        "scene": st.sampled_from(["icu", "bus", "subway", "terrain"]),
        "n_sites": st.integers(1, 12),
        "n_targets": st.integers(10, 40),
        "budget": st.integers(1, 4),
        "occlusion": st.sampled_from([True, True, False]),
    }
)


def enumerated(instance):
    """The optimum over all placements, or infinity when no radius will do."""
    layout = instance.layout
    towards = layout.sites.coordinates[:, None] - layout.targets.coordinates
    apart = np.linalg.norm(towards, axis=2)
    choices = np.array(
        list(itertools.combinations(range(len(apart)), min(instance.budget, len(apart))))
    )
    if instance.objective == "visibility":
        return instance.visible[choices].any(axis=1).sum(axis=1).max()
    if instance.objective == "quality":
        nearest = np.where(instance.visible, apart, np.inf)[choices].min(axis=1)
        return np.sort(nearest, axis=1)[:, instance.required - 1].min()
    doses = instance.visible * np.maximum((towards * layout.normals).sum(axis=2), 0) / apart**3
    return (doses[choices].sum(axis=1) >= instance.threshold).sum(axis=1).max()


def assert_matches_enumeration(method, params, seed):
    optimum = enumerated(make_instance("surface", params, seed=seed))
    record = run_method("surface", method, params, seed=seed)
    if math.isinf(optimum):
        assert record.status == "infeasible"
    else:
        assert record.status == "optimal", record.error
        assert record.objective == pytest.approx(optimum, rel=1e-12)


@pytest.mark.parametrize("method", EXACT)
@settings(max_examples=10)
@given(params=scenes, seed=st.integers(0, 99))
def test_visibility_matches_enumeration(method, params, seed):
    assert_matches_enumeration(method, params, seed)


@pytest.mark.parametrize("method", EXACT)
@settings(max_examples=15)
@given(
    params=scenes,
    seed=st.integers(0, 99),
    share=st.sampled_from([1.0, 0.9, 0.5, 0.01]),
    share_of=st.sampled_from(["reachable", "best_k"]),
)
def test_quality_matches_enumeration(method, params, seed, share, share_of):
    goal = {"objective": "quality", "coverage_share": share, "share_of": share_of}
    assert_matches_enumeration(method, params | goal, seed)


@pytest.mark.parametrize("method", EXACT)
@settings(max_examples=10)
@given(params=scenes, seed=st.integers(0, 99), threshold=st.sampled_from([None, 0.02, 0.3]))
def test_cumulative_matches_enumeration(method, params, seed, threshold):
    goal = {"objective": "cumulative", "threshold": threshold}
    assert_matches_enumeration(method, params | goal, seed)


@pytest.mark.parametrize("scene", ["bus", "subway", "terrain"])
@pytest.mark.parametrize(
    "goal",
    [
        {"objective": "visibility"},
        {"objective": "quality", "coverage_share": 0.8},
        {"objective": "quality", "occlusion": False},
        {"objective": "cumulative"},
    ],
    ids=["visibility", "share", "all", "cumulative"],
)
def test_tuned_matches_enumeration_where_it_has_to_branch(scene, goal):
    size = {"scene": scene, "n_sites": 36, "n_targets": 400, "budget": 3}
    assert_matches_enumeration("tuned", size | goal, seed=1)


def test_best_k_is_the_most_that_the_budget_sees():
    size = {"scene": "bus", "n_sites": 20, "n_targets": 300, "budget": 2}
    instance = make_instance("surface", size | {"objective": "quality", "share_of": "best_k"})
    assert instance.required == enumerated(make_instance("surface", size))
    assert instance.required < instance.reachable.sum()


@pytest.mark.parametrize("method", EXACT)
def test_a_share_out_of_reach_is_named(method):
    params = {"scene": "bus", "n_sites": 12, "n_targets": 80, "budget": 1, "objective": "quality"}
    record = run_method("surface", method, params)
    assert (record.status, record.objective) == ("infeasible", None)
    assert "problem.coverage_share" in record.error
    assert "problem.share_of=best_k" in record.error


@pytest.mark.parametrize("method", EXACT)
def test_a_dose_within_the_solvers_tolerance_of_the_threshold_is_not_counted(method, tmp_path):
    (tmp_path / "sites.csv").write_text("x,y,z\n0,0,1\n50,0,0.5\n")
    (tmp_path / "targets.csv").write_text("x,y,z\n0,0,0\n0,0,0\n50,0,0\n")
    tables = {"sites": tmp_path / "sites.csv", "targets": tmp_path / "targets.csv"}
    goal = {"objective": "cumulative", "threshold": 1 + 2e-8, "budget": 1}
    record = run_method("surface", method, tables | goal)
    assert (record.status, record.objective) == ("optimal", 1)
    assert run_method("surface", method, tables | goal | {"threshold": 1}).objective == 2


@pytest.mark.parametrize("objective", ["visibility", "quality", "cumulative"])
def test_a_gap_limit_leaves_a_valid_bound(objective):
    params = {"scene": "bus", "n_sites": 30, "n_targets": 400, "budget": 3}
    params |= {"objective": objective, "coverage_share": 0.7}
    optimum = enumerated(make_instance("surface", params))
    record = run_method("surface", "tuned", params, gap=0.08)
    assert record.status == "optimal"
    low, high = sorted([record.objective, record.bound])
    assert low * (1 - 1e-12) <= optimum <= high * (1 + 1e-12)


NO_PRESOLVE = {"presolving/maxrounds": 0}


@pytest.mark.parametrize("method", ["compact", "tuned"])
@pytest.mark.parametrize(
    ("limit", "status"), [({"limits/nodes": 0}, "feasible"), ({"limits/time": 0}, "time_limit")]
)
def test_a_limit_in_solver_params_is_no_proof_and_only_time_is_a_time_limit(method, limit, status):
    params = {"scene": "terrain", "n_sites": 40, "n_targets": 120, "budget": 6}
    params |= {"objective": "quality", "occlusion": False}
    optimum = run_method("surface", "tuned", params).objective
    record = run_method("surface", method, params, solver_params=limit | NO_PRESOLVE)
    assert record.status == status
    assert record.bound < optimum
    assert any("number of nodes" in note for note in record.notes) == (status == "feasible")


@pytest.mark.parametrize(("name", "radius"), [("pr439", 1971.8329), ("u1060", 2273.0838)])
def test_the_tsplib_radii_are_proved(data, name, radius):
    points = data / "tsplib" / f"{name}.csv"
    params = {"sites": points, "targets": points, "objective": "quality", "budget": 10}
    record = run_method("surface", "tuned", params)
    assert record.status == "optimal"
    assert record.objective == pytest.approx(radius, abs=1e-4)
