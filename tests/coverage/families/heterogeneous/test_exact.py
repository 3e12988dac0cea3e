import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.coverage.families.heterogeneous import tuned
from coverlab.testing import make_instance, run_method
from tests.coverage.families.heterogeneous import oracle
from tests.coverage.families.heterogeneous.oracle import OBJECTIVES, networks

FAMILY = "heterogeneous"
MIDDLING = {"n_sites": 60, "n_targets": 90, "area": 130}


def exact_methods(objective):
    return ["tuned", "compact", *(["highs"] if objective == "linear" else [])]


def assert_all_reach(optimum, params, seed=0):
    for method in exact_methods(params["objective"]):
        record = run_method(FAMILY, method, params, seed=seed)
        assert record.status == "optimal", (method, record.error)
        assert record.objective == pytest.approx(optimum, abs=1e-11), method


@pytest.mark.parametrize("objective", OBJECTIVES)
@settings(max_examples=20)
@given(
    network=networks(5, 8, st.integers(1, 3)),
    sectors=st.sampled_from([1, 3, 4]),
    penalty=st.sampled_from([None, 0, 0.01, 0.1999]),
)
def test_exact_methods_match_enumeration_on_lattices(tables, objective, network, sectors, penalty):
    params = tables(*network, objective=objective, sectors=sectors, max_range=3, penalty=penalty)
    assert_all_reach(oracle.optimum(make_instance(FAMILY, params)), params)


@pytest.mark.parametrize("objective", OBJECTIVES)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), targets=st.integers(3, 18))
def test_exact_methods_match_enumeration_when_generated(objective, seed, targets):
    params = {"objective": objective, "n_sites": 6, "n_targets": targets, "area": 40, "sectors": 3}
    assert_all_reach(oracle.optimum(make_instance(FAMILY, params, seed=seed)), params, seed)


@given(network=networks(8, 4, st.sampled_from([3, 4, 6]), side=6), sectors=st.integers(1, 2))
def test_balanced_matches_enumeration_with_small_groups(tables, network, sectors):
    params = tables(*network, objective="balanced", sectors=sectors, max_range=3)
    assert_all_reach(oracle.optimum(make_instance(FAMILY, params)), params)


def test_balanced_cannot_under_report_coverage(tables):
    # The cameras serve a third target, and cannot help seeing one of a pair: reporting 2 of its 3
    # would give 1 + 9 + 1, which no placement has.
    cameras = [(0, 0), (0, 1), (1, 0)]
    targets = [(1, 1, 3), (50, 50, 3), (1, 1, 4)]
    params = tables(cameras, targets, objective="balanced", sectors=1, max_range=2)
    assert_all_reach(9 + 1 + 2.25 + 3e-4, params)


def test_balanced_may_leave_a_useful_camera_off(tables):
    cameras = [(0, 0), (0, 1), (1, 0)]
    params = tables(cameras, [(1, 1, 3), (50, 50, 3)], objective="balanced", max_range=2)
    assert_all_reach(1 + 9 + 1 + 2e-4, params)


def test_priority_prefers_3_1_1_to_2_2_1_as_in_section_5_1(tables):
    # Four cameras give (2, 1, 1). The fifth sees either the first target or the second.
    cameras = [(-9, 0), (-9, 1), (9, 0), (49, 0), (0, 0)]
    targets = [(-5, 0, 3), (5, 0, 2), (50, 0, 1)]
    params = tables(cameras, targets, objective="prioritized", max_range=5)
    assert_all_reach(2 + 5e-4, params)
    placement = run_method(FAMILY, "tuned", params).placement
    assert [sensor.sector for sensor in placement if sensor.site == 4] == [4]


@pytest.mark.parametrize("objective", ["linear", "quadratic", "prioritized"])
@pytest.mark.parametrize("penalty", [1e-10, 0.0249999])
def test_extreme_penalties_still_give_the_fewest_cameras(objective, penalty):
    params = {"objective": objective, "n_sites": 40, "n_targets": 15, "area": 60}
    usual = run_method(FAMILY, "compact", params).metrics["active_sensors"]
    for method in exact_methods(objective):
        record = run_method(FAMILY, method, params | {"penalty": penalty})
        assert (record.status, record.metrics["active_sensors"]) == ("optimal", usual)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_nothing_in_range_is_an_answer(tables, objective):
    params = tables([(0, 0)], [(9, 9, 2)], objective=objective, max_range=1)
    assert_all_reach({"linear": 0, "prioritized": 8}.get(objective, 4), params)
    for method in ("greedy", "razali"):
        record = run_method(FAMILY, method, params)
        assert (record.status, len(record.placement)) == ("feasible", 0)
        assert "problem.max_range" in record.notes[0]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("layout", ["uniform", "zipf"])
def test_tuned_matches_compact_over_many_parts(monkeypatch, objective, layout):
    monkeypatch.setattr(tuned, "_SMALLEST_PART", 1)
    params = {
        "objective": objective,
        "layout": layout,
        "n_sites": 90,
        "n_targets": 120,
        "area": 200,
    }
    ours, compact = (run_method(FAMILY, method, params) for method in ("tuned", "compact"))
    assert ours.status == compact.status == "optimal"
    assert ours.objective == pytest.approx(compact.objective, abs=1e-9)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_tuned_finishes_what_the_quick_search_leaves_open(monkeypatch, objective):
    params = MIDDLING | {"objective": objective}
    expected = run_method(FAMILY, "tuned", params).objective
    monkeypatch.setattr(tuned, "_quick_settings", lambda scip: scip.setParam("limits/nodes", 0))
    record = run_method(FAMILY, "tuned", params)
    assert (record.status, record.objective) == ("optimal", pytest.approx(expected, abs=1e-9))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_traces_enclose_the_optimum_and_a_gap_is_kept(objective):
    params = MIDDLING | {"objective": objective}
    optimum, sign = run_method(FAMILY, "tuned", params).objective, (-1) ** (objective == "linear")
    for method in exact_methods(objective):
        record = run_method(FAMILY, method, params, gap=0.05)
        assert record.status == "optimal"
        assert record.gap <= 0.05
        for _, value, bound in record.trace:
            assert value is None or sign * (value - optimum) >= -1e-9
            assert bound is None or sign * (bound - optimum) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    cameras=st.integers(10, 60),
    targets=st.integers(4, 70),
    area=st.sampled_from([70, 100, 150]),
)
def test_tuned_matches_compact(objective, seed, cameras, targets, area):
    params = {"objective": objective, "n_sites": cameras, "n_targets": targets, "area": area}
    ours, compact = (run_method(FAMILY, name, params, seed=seed) for name in ("tuned", "compact"))
    assert ours.status == compact.status == "optimal"
    assert ours.objective == pytest.approx(compact.objective, abs=1e-6)
