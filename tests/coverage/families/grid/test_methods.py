import csv

import pytest
from hypothesis import given, settings

from coverlab.core.context import Context
from coverlab.coverage.families.grid import PROBLEM
from coverlab.coverage.families.grid.baselines import compact_program, pairwise_program
from coverlab.coverage.families.grid.evaluate import evaluate
from coverlab.coverage.families.grid.params import GridParams
from coverlab.testing import run_method
from tests.coverage.families.grid.fields import (
    coverage_of,
    optimum,
    random_field,
    seeds,
    write_field,
)

METHODS = [method.name for method in PROBLEM.methods]
EXACT = [method.name for method in PROBLEM.methods if method.exact]


@pytest.fixture(scope="module")
def table(data):
    """Table 5-3, as the keys of each case and its figures."""
    with (data / "grid_optima.csv").open() as file:
        return [
            ({"types": row["types"], "demand": int(row["demand"]), "size": int(row["size"])}, row)
            for row in csv.DictReader(file)
        ]


@settings(max_examples=15)
@given(seeds)
def test_every_method_against_enumeration(seed):
    instance = random_field(seed)
    best = optimum(instance)
    for method in PROBLEM.methods:
        outcome = method.solve(instance, method.params(), Context())
        result = evaluate(instance, outcome.placement)
        if method.exact:
            assert result.objective == pytest.approx(best), method.name
            assert outcome.bound == pytest.approx(best, abs=result.tolerance), method.name
        else:
            assert outcome.bound is None


@pytest.mark.parametrize("method", EXACT)
def test_small_published_optima(table, method):
    for params, row in table:
        if params["size"] == (7 if method == "tuned" else 4):
            record = run_method("grid", method, params)
            assert (record.status, record.objective) == ("optimal", int(row["optimum"])), params


@pytest.mark.slow
def test_tuned_proves_all_published_optima(table):
    assert len(table) == 54
    for params, row in table:
        record = run_method("grid", "tuned", params)
        assert (record.status, record.objective) == ("optimal", int(row["optimum"])), params


def test_pattern_gives_the_published_cost_on_even_sizes(table):
    for params, row in table:
        if params["size"] % 2 == 0:
            assert run_method("grid", "pattern", params).objective == int(row["pattern_cost"])


@pytest.mark.parametrize("method", METHODS)
def test_a_demand_that_cannot_be_met_names_a_cell(tmp_path, method):
    field = write_field(tmp_path / "f.csv", "x,y,allowed", [(0, 0, 1), (1, 0, 1), (9, 4, 0)])
    record = run_method("grid", method, {"field": field})
    assert record.status == "infeasible"
    assert "cell (9, 4)" in record.error


def test_a_field_with_no_allowed_cell_is_infeasible(tmp_path):
    field = write_field(tmp_path / "f.csv", "x,y,allowed", [(0, 0, 0)])
    assert run_method("grid", "tuned", {"field": field}).status == "infeasible"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("params", "best"),
    [
        ({"size": 1}, 2),
        ({"size": 3, "demand": 0}, 0),
        ({"size": 3, "demand": 1e-9, "types": "A"}, 2),
        ({"width": 2, "height": 1, "demand": 1.75, "types": "B"}, 6),
        ({"size": 3, "types": [{"cost": 1e-9, "range": 2}]}, 4e-9),
        ({"size": 2, "types": [{"cost": 1, "range": 0.5}, {"cost": 1e9, "range": 1e9}]}, 4),
    ],
)
def test_extreme_demands_costs_and_ranges(method, params, best):
    record = run_method("grid", method, params)
    if method in EXACT:
        assert (record.status, record.objective) == ("optimal", pytest.approx(best, rel=1e-9))
    else:
        assert record.objective >= best * (1 - 1e-9)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("demand", "best"), [(2 / 3, 1), (0.666667, 2), (0.66666667, 2)])
def test_a_demand_just_out_of_reach_is_not_met_within_a_solvers_tolerance(method, demand, best):
    params = {"width": 1, "height": 5, "types": [{"cost": 1, "range": 6}], "demand": demand}
    record = run_method("grid", method, params)
    assert (record.status, record.objective) == ("optimal", best)


def test_greedy_replaces_a_short_range_when_no_site_is_left():
    types = [{"cost": 1, "range": 1}, {"cost": 50, "range": 4}]
    record = run_method("grid", "greedy", {"width": 2, "height": 1, "demand": 1.7, "types": types})
    assert [sensor.type for sensor in record.placement] == [1, 1]


def test_the_formulations_have_the_published_sizes():
    coverage = coverage_of(size=3, types="B")
    first, second = pairwise_program(coverage), compact_program(coverage)
    assert (len(first.cost), sum(map(len, first.rows))) == (2 * 81, 2 * 2 * 72 + 18)
    assert (len(second.cost), sum(map(len, second.rows))) == (18, 18)


def test_pairwise_declines_a_large_field():
    unsuitable = PROBLEM.method("pairwise").unsuitable
    assert unsuitable(GridParams(size=13)) is None
    assert "300,000,000 variables" in unsuitable(GridParams(size=100))
