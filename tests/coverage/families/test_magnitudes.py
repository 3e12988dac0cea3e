"""Numbers that span 12 orders of magnitude never give a wrong proof."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.plugins.registry import get_problem
from coverlab.testing import run_method
from tests.coverage.families import spread

seeds = st.integers(0, 10**6)
KINDS = {
    "angular": spread.angular,
    "angular-fractions": functools.partial(spread.angular, whole=False),
    "angular-unsure": functools.partial(spread.angular, sure=False),
    "deployment": spread.deployment,
    "deployment-fractions": functools.partial(spread.deployment, whole=False),
    "grid": spread.grid,
    "grid-fractions": functools.partial(spread.grid, whole=False),
    "heterogeneous": spread.heterogeneous,
    "line": spread.line,
    "surface": spread.surface,
}


def check(kind, method, params, optimum):
    record = run_method(kind.partition("-")[0], method, params, time_limit=60)
    sign, rounding = 1 if record.sense == "min" else -1, 2e-13 * abs(optimum)
    assert record.status in ("optimal", "feasible"), (method, record.error)
    assert all(sign * (p.bound - optimum) <= rounding for p in record.trace if p.bound is not None)
    if record.status == "optimal":
        exact = kind in ("angular", "deployment", "grid")
        assert abs(record.objective - optimum) <= (0 if exact else record.tolerance + rounding)
    return record


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
def test_tuned_proves_the_optimum(tmp_path_factory, kind, seed):
    record = check(kind, "tuned", *KINDS[kind](tmp_path_factory.mktemp("spread"), seed))
    assert record.status == "optimal" or kind == "angular-unsure"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_no_baseline_claims_more_than_is_true(tmp_path, kind, seed):
    params, optimum = KINDS[kind](tmp_path, seed)
    family = get_problem(kind.partition("-")[0])
    for method in family.methods:
        if method.exact and not method.unsuitable(family.params(**params)):
            check(kind, method.name, params, optimum)


@pytest.mark.parametrize(("seed", "method"), [(246, "compact"), (552, "highs"), (570, "compact")])
def test_a_budget_that_is_spent_to_the_twelfth_digit_cuts_off_no_placement(tmp_path, seed, method):
    check("deployment", method, *spread.deployment(tmp_path, seed))


@pytest.mark.parametrize("method", ["tuned", "compact", "rlt", "highs"])
def test_must_cover_targets_hide_no_other(tmp_path, method):
    """Two sites both cover the heavy target, and differ by one light one."""
    sites = spread.table(tmp_path / "sites.csv", x=[-1, 1], y=[0, 0])
    targets = spread.table(
        tmp_path / "targets.csv", x=[0, -2, 2, 2], y=[0] * 4, weight=[1e10, 1, 1, 1]
    )
    params = {"sites": sites, "targets": targets, "sectors": 1, "budget": 1, "max_range": 1}
    record = run_method("angular", method, params)
    assert (record.status, record.objective, record.bound) == ("optimal", 1, 1)
    assert record.tolerance < 1


@settings(max_examples=10)
@given(seed=seeds)
def test_tuned_ranks_by_tiers_where_the_heavy_targets_cannot_all_be_covered(tmp_path_factory, seed):
    """Any weight above the sum of the light ones ranks placements alike, and HiGHS can prove it."""
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("tiers")
    (x, y), heavy = random.random((2, 150)), random.random(150) < 0.5
    params = {"sites": spread.table(folder / "sites.csv", x=x[:60], y=y[:60]), "budget": 10}
    params |= {"sectors": 1 + seed % 3, "per_site": 1 + seed % 2, "max_range": 0.17}
    answers = []
    for method, mark in (("tuned", 1e12), ("highs", 200)):
        targets = spread.table(folder / f"{method}.csv", x=x, y=y, weight=np.where(heavy, mark, 1))
        record = run_method("angular", method, params | {"targets": targets})
        assert record.status == "optimal"
        answers.append(divmod(record.objective, mark))
    assert answers[0] == answers[1]


@pytest.mark.parametrize("gap", [0, 0.6])
def test_a_dear_type_hides_no_cheap_sensor(tmp_path, gap):
    x, y = np.indices((7, 7)).reshape(2, -1)
    hole = (x < 5) & (y < 5)
    field = spread.table(tmp_path / "f.csv", x=x, y=y, allowed=~hole, demand=np.where(hole, 0.3, 1))
    found = []
    for method, dear, limit in (("highs", 1000, 0), ("tuned", 1e12, gap)):
        types = [{"cost": 2, "range": 2}, {"cost": 3, "range": 3}, {"cost": dear, "range": 7}]
        found.append(run_method("grid", method, {"field": field, "types": types}, gap=limit))
        assert found[-1].status == "optimal"
    count, rest = divmod(found[0].objective, 1000)
    assert count > 0
    assert found[1].bound <= count * 1e12 + rest <= found[1].objective
    assert found[1].gap <= gap


@pytest.mark.parametrize("method", ["tuned", "compact", "perspective", "oa", "separable_oa"])
@pytest.mark.parametrize("unit", [5e19, 1e20, 1e29])
def test_line_keeps_its_bound_at_costs_that_solvers_take_for_infinite(tmp_path, method, unit):
    costs = np.array([1, 3]) * unit
    sensors = spread.table(tmp_path / "sensors.csv", fixed_cost=costs, quadratic_cost=costs)
    record = run_method("line", method, {"sites": sensors})
    assert (record.status, record.bound) == ("optimal", pytest.approx(2 * unit))


@pytest.mark.parametrize(
    ("kind", "method", "seed"),
    [
        pytest.param("angular", "compact", 254, id="giants taken for equal"),
        pytest.param("angular-unsure", "rlt", 26, id="a chord that meets the tangents"),
        pytest.param("angular-unsure", "rlt", 83, id="a variable tied to its chord"),
        pytest.param("grid-fractions", "compact", 116, id="a bound past the incumbent"),
        pytest.param("line", "oa", 67, id="fixed costs that overflow the subproblem"),
    ],
)
def test_instances_that_mislead_a_solver(tmp_path, kind, method, seed):
    check(kind, method, *KINDS[kind](tmp_path, seed))


def test_a_steep_tangent_does_not_lift_the_bound_past_the_optimum(tmp_path):
    sensors = spread.table(
        tmp_path / "sensors.csv",
        fixed_cost=[2e-12, 3e-12, 3e-12, 3e-12, 1e-12],
        quadratic_cost=[0.002000000001, 2e-12, 3e-12, 2e-12, 0.001000000002],
        max_diameter=[0.3897725807368595, 1, 0.38206113557806654, 0.5750087352894773, 1],
    )
    assert check("line", "oa", {"sites": sensors}, 5e-12).status == "optimal"


def test_when_scip_gives_up_on_the_numbers_the_run_keeps_its_placement_and_bound(tmp_path):
    record = check("line", "separable_oa", *spread.line(tmp_path, 184))
    assert (record.status, record.bound < record.objective) == ("feasible", True)
    assert "too far apart" in record.notes[0]


@pytest.mark.parametrize("heavy", [3, 4, 6, 9])
def test_tuned_proves_whole_numbers_as_far_as_floating_point_holds_them(tmp_path, heavy):
    x = 10 * np.arange(heavy + 1)
    sites = spread.table(tmp_path / "sites.csv", x=x[:-1], y=0 * x[:-1])
    targets = spread.table(tmp_path / "targets.csv", x=x, y=0 * x, weight=[1e15] * heavy + [1])
    params = {"sites": sites, "targets": targets, "sectors": 1, "budget": 1, "max_range": 1}
    assert check("angular", "tuned", params, (heavy - 1) * 1e15 + 1).status == "optimal"


def test_weights_near_the_smallest_float_do_not_overflow_a_scale(tmp_path):
    x = 10 * np.arange(4)
    points = spread.table(tmp_path / "p.csv", x=x, y=0 * x, weight=[1e-300] * 3 + [1e-315])
    params = {"sites": points, "targets": points, "sectors": 1, "budget": 1, "max_range": 1}
    assert check("angular-fractions", "tuned", params, 2e-300).status == "optimal"


@pytest.mark.parametrize("costs", [(2, 3, 1e4), (2, 1e6, 1e12)])
def test_the_gap_limit_ends_a_search_in_tiers(tmp_path, costs):
    x, y = np.indices((22, 22)).reshape(2, -1)
    hole = (x < 5) & (y < 5)
    field = spread.table(tmp_path / "f.csv", x=x, y=y, allowed=~hole, demand=np.where(hole, 0.2, 1))
    types = [{"cost": c, "range": r} for c, r in zip(costs, (2, 3, 7), strict=True)]
    record = run_method("grid", "tuned", {"field": field, "types": types}, gap=0.01, time_limit=120)
    assert record.status == "optimal"
    assert record.seconds < 120  # it ended by itself
