"""The evaluator's refusals, money and shares at their limits, and what an answer says."""

import re

import pytest

from coverlab import InvalidPlacement, Sensor
from coverlab.core.notes import NoteKind
from coverlab.coverage.families.deployment.evaluate import evaluate
from coverlab.coverage.rules import BrokenRules, describe_broken
from coverlab.testing import make_instance

METHODS = ("tuned", "compact", "highs", "greedy")
DOME = {"name": "dome", "cost": 1, "range": 2}
BULLET = {"name": "bullet", "cost": 3, "range": 9, "field_of_view": 90, "pans": [90, 270]}


@pytest.fixture
def street(files):
    keys = files(
        sites="name,x,y,cost | a,0,0,0.1 | b,10,0,0.2 | c,20,0,0.3",
        targets="name,x,y,weight | gate,1,0,1 | shed,11,0,2 | tank,21,0,3 | pond,50,0,4",
    )
    return keys | {"types": [DOME, BULLET | {"limit": 1}], "crs": "planar"}


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ([Sensor(3, type=0)], "no site 3"),
        ([Sensor(0)], "no type None"),
        ([Sensor(0, type=1)], "bearing None.*90, 270"),
        ([Sensor(0, type=1, bearing=45)], "no bearing 45"),
        ([Sensor(0, type=0, bearing=90)], "no bearing 90"),
        ([Sensor(0, type=0, tilt=10)], "no tilt 10"),
        ([Sensor(0, type=0, sector=1)], "no sector"),
        ([Sensor(0, type=0)] * 2, "same sensor 2 times"),
        ([Sensor(0, type=0), Sensor(0, type=1, bearing=90)], "more than 1 sensor"),
        (
            [Sensor(site, type=1, bearing=-90) for site in (0, 1)],
            "2 sensors of type 1.*limit is 1",
        ),
        ([Sensor(0, type=0), Sensor(1, type=1, bearing=90)], r"4\.3.*budget is 4"),
    ],
)
def test_the_evaluator_refuses(street, sensors, cause):
    instance = make_instance("deployment", street | {"objective": "most", "budget": 4})
    with pytest.raises(InvalidPlacement, match=cause):
        evaluate(instance, sensors)


def test_types_with_other_numbers_of_pans_each_list_their_bearings(street):
    types = [BULLET, BULLET | {"name": "turret", "pans": [0, 120, 240]}]
    instance = make_instance("deployment", street | {"types": types, "coverage_share": 0})
    sensors = [Sensor(site, type=site // 2, bearing=10 + site) for site in range(3)]
    with pytest.raises(BrokenRules) as refusal:
        evaluate(instance, sensors)
    _, bullets, turret = describe_broken(refusal.value.rules).splitlines()
    assert re.search("90, 270.*1 more", bullets)
    assert "0, 120, 240" in turret


def test_the_cases_of_one_rule_share_a_kind(street):
    instance = make_instance("deployment", street | {"objective": "most", "budget": 99})
    with pytest.raises(BrokenRules) as refusal:
        evaluate(instance, [Sensor(site, type=1, bearing=45 + site) for site in (0, 0, 1, 1)])
    kinds = [rule.kind for rule in refusal.value.rules]
    assert kinds == [*["bearing among 2"] * 2, "copies", "copies", "per_site", "per_site", "limit"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"share_of": "reachable"}, "'gate', 'shed'"),
        ({"coverage_share": 0.31}, r" 3,.*required 3\.1"),
    ],
)
def test_the_evaluator_refuses_too_small_a_share(street, keys, cause):
    with pytest.raises(InvalidPlacement, match=cause):
        evaluate(make_instance("deployment", street | keys), [Sensor(2, type=0)])


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_or_a_share_that_is_just_met_in_decimals_is_met(street, solve, method):
    free = street | {"types": [DOME | {"cost": 0}]}
    record = solve(free | {"objective": "most", "budget": 0.6}, method)
    assert (record.objective, record.metrics["total_cost"]) == (6, 0.6)
    assert solve(free | {"objective": "most", "budget": 0.5999}, method).objective < 6
    assert solve(free | {"coverage_share": 0.3}, method).objective == 0.3


@pytest.mark.parametrize("method", METHODS[:3])
def test_one_cent_over_a_large_budget_is_too_much(files, solve, method):
    keys = files(
        sites="x,y,cost | 0,0,500000.01 | 10,0,500000 | 20,0,400000",
        targets="x,y,weight | 0,0,5 | 10,0,4 | 20,0,1",
    )
    keys |= {"types": [DOME | {"cost": 0}], "objective": "most", "budget": 1e6, "crs": "planar"}
    record = solve(keys, method)
    assert (record.status, record.objective) == ("optimal", 6)


@pytest.mark.parametrize("method", METHODS)
def test_an_unreachable_share_gives_the_one_that_is_and_the_targets(street, solve, method):
    record = solve(street | {"coverage_share": 0.7}, method)
    assert (record.status, record.metrics["attainable_share"]) == ("infeasible", 0.6)
    assert "70% of the weight" in record.error
    assert "At most 60%" in record.error
    assert "('pond')" in record.error


@pytest.mark.parametrize("method", METHODS[:3])
def test_targets_that_compete_for_one_site_are_named(files, solve, method):
    keys = files(sites="x,y | 0,0", targets="name,x,y,weight | east,5,0,2 | west,-5,0,1")
    record = solve(keys | {"types": [BULLET], "share_of": "reachable"}, method)
    assert record.status == "infeasible"
    assert "At most 66.66%" in record.error
    assert "('west')" in record.error
    assert "problem.per_site" in record.error


def test_the_answer_gives_cost_counts_shares_and_the_uncovered(street, files, solve):
    keys = street | files(existing="x,y,type,bearing | 5,0,Bullet,270")
    record = solve(keys | {"objective": "most", "budget": 2})
    assert record.metrics == {
        **{"total_cost": 1.3, "sensors": 1, "sensors_of_type_dome": 1, "sensors_of_type_bullet": 0},
        **{"installed_sensors": 1, "covered_weight": 4, "covered_share_before": 0.1},
        **{"covered_share": 0.4, "uncovered_targets": 2, "unreachable_targets": 1},
    }
    assert record.placement == [Sensor(2, "c", 20, 0, type=0, range=2, cost=1.3)]
    uncovered, unreachable = record.notes
    assert re.search(r"1 of the 4 targets in targets\.csv \('shed'\).*unreachable", uncovered)
    assert "1 of the 4 targets in targets.csv ('pond')" in unreachable
    assert record.note_kinds[uncovered] is NoteKind.PLACEMENT
    assert record.general_notes == record.notes[1:]


@pytest.mark.parametrize("method", METHODS)
def test_money_that_is_left_over_is_not_spent(street, solve, method):
    record = solve(street | {"objective": "most", "budget": 1e9, "per_site": 3}, method)
    assert (record.status, record.objective, len(record.placement)) == ("optimal", 6, 3)
    assert "problem.objective=cheapest" in record.notes[-1]
    assert record.notes[-1] not in record.general_notes


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_bought_without_money_need_or_types(street, solve, method):
    for keys in (
        {"objective": "most", "budget": 0},
        {"coverage_share": 0},
        {"types": [DOME | {"limit": 0}], "share_of": "reachable"},
    ):
        record = solve(street | keys, method)
        assert (record.status, record.objective, record.placement) == ("optimal", 0, [])


def test_a_new_sensor_beside_an_installed_one_is_noted(street, files, solve):
    record = solve(street | files(existing="x,y,range | 0,0,0.5") | {"share_of": "reachable"})
    assert "type dome" in record.notes[0]
    assert re.search(r" 1 site .*problem\.per_site", record.notes[-1])
    assert record.notes[-1] not in record.general_notes


def test_money_that_is_just_enough_for_everything_is_found_without_a_solver(solve):
    types = [{"cost": 2, "range": 0.15}, {"cost": 3, "range": 0.3, "field_of_view": 70, "pans": 8}]
    keys = {"n_sites": 80, "n_targets": 250, "n_obstacles": 9, "types": types}
    cheapest = solve(keys | {"share_of": "reachable"})
    most = solve(keys | {"objective": "most", "budget": cheapest.objective})
    assert (most.status, most.objective) == ("optimal", cheapest.metrics["covered_weight"])
    assert not most.nodes


def test_money_left_over_does_not_keep_a_small_problem_open(files, solve):
    """Without cuts on the budget, this took thousands of nodes."""
    types = [{"cost": 4, "range": 0.15}, {"cost": 5, "range": 0.3, "field_of_view": 70, "pans": 8}]
    keys = {"n_sites": 45, "n_targets": 300, "types": types, "objective": "most", "budget": 30}
    record = solve(keys, solver_params={"limits/nodes": 300})
    assert record.status == "optimal"


@pytest.mark.parametrize(
    ("targets", "kind", "advice"),
    [
        ("x,y,requirement | 1,0,2 | 1,0,1", DOME, "same type and direction"),
        ("x,y | 1,0", DOME | {"limit": 0}, "raise the types' limits"),
        ("x,y | 1000,0", DOME, "check the ranges"),
    ],
)
def test_the_advice_fits_the_cause(files, solve, targets, kind, advice):
    keys = files(sites="x,y | 0,0", targets=targets) | {"types": [kind], "per_site": 2}
    assert advice in solve(keys).error
