import numpy as np
import pytest
from hypothesis import assume, given, settings

from coverlab.coverage.families.line import PROBLEM, tuned
from coverlab.coverage.families.line.tuned import frontier, tree
from coverlab.testing import make_instance, run_method
from tests.coverage.families.line.oracles import (
    assert_solved,
    enumerated_optimum,
    instance_of,
    random_instance,
    seeds,
    solve,
)

# Thresholds that send small instances down the paths which only large ones take otherwise.
AT_ONCE = [(tuned, "_WORK_BEFORE_FRONTIER", 0), (tuned, "_PASSES_BEFORE_FRONTIER", 0)]
PATHS = {
    "default": [],
    "frontier": AT_ONCE,
    "frontier out of room": [*AT_ONCE, (frontier, "_MAX_STATES", 2)],
    "depth first": [(tree, "_OPEN_BYTES", 0), (tuned, "_WORK_BEFORE_FRONTIER", np.inf)],
    "scouts": [(tree, "_SCOUT_ABOVE", 4), (tree, "_SCOUT_SITES", 2)],
}


@pytest.fixture(params=PATHS)
def each_path(request, monkeypatch):
    for setting in PATHS[request.param]:
        monkeypatch.setattr(*setting)


@settings(max_examples=100)
@given(seeds)
def test_tuned_agrees_with_enumeration(each_path, seed):
    instance = random_instance(seed, 9, decades=16)
    assert_solved(instance, solve("tuned", instance)[0], 2e-9)


@given(seeds)
def test_the_bound_is_true_under_a_gap_limit(each_path, seed):
    instance = random_instance(seed, 9)
    assume(enumerated_optimum(instance) is not None)
    assert_solved(instance, solve("tuned", instance, gap=0.02)[0], 0.02)


@pytest.mark.parametrize("seed", range(10))
def test_partition_costs_what_the_most_even_split_costs(seed):
    params = {"n_sites": 14 + 2 * seed, "costs": "partition"}
    fixed = make_instance("line", params, seed=seed).fixed.astype(int).tolist()
    sums, total = 1, sum(fixed)
    for cost in fixed:
        sums |= sums << cost
    optimum = min(part + total**2 / (4 * part) for part in range(1, total + 1) if sums >> part & 1)
    record = run_method("line", "tuned", params, seed=seed)
    assert record.status == "optimal"
    assert record.objective == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "optimum", "sensors"), [("2000-10-a-6", 2639, 1), ("3000-10-a-8", 1039, 58)]
)
def test_the_radar_instances_have_their_published_optima(data, name, optimum, sensors):
    record = run_method("line", "tuned", {"sites": str(data / "line" / f"radar-{name}.csv")})
    assert record.status == "optimal"
    assert record.objective == pytest.approx(optimum, rel=1e-12)
    assert len(record.placement) == sensors


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("limit", [np.inf, 0.013])
def test_sensors_that_are_alike_take_few_nodes(noise, limit):
    fixed, quadratic = np.array([[7], [25_000]]) * (
        1 + noise * np.random.default_rng(0).random((2, 3000))
    )
    outcome, context = solve("tuned", instance_of(fixed, quadratic, limit))
    optimum = min(7 * count + 25_000 / count for count in range(1, 200) if count * limit >= 1)
    assert (
        optimum * (1 - 1e-9) <= outcome.bound <= context.objective <= optimum * (1 + noise + 1e-9)
    )
    assert context.nodes < 50


def test_many_equal_limits_that_fit_exactly_are_seen_to_fit():
    count = 200_000
    outcome, _ = solve("tuned", instance_of(np.ones(count + 9), 1, 0.1, length=count / 10))
    assert len(outcome.placement) == count
    assert outcome.bound == pytest.approx(1.01 * count, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_tuned_agrees_with_scip_beyond_enumeration(seed):
    params = {"n_sites": 60, "length": 2, "max_diameter": 0.13}
    ours, theirs = (
        run_method("line", name, params, seed=seed) for name in ("tuned", "separable_oa")
    )
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)


def test_a_search_that_cannot_finish_gives_a_true_bound():
    params = PROBLEM.hard[0]
    record = run_method("line", "tuned", params, time_limit=0.3)
    # All rates tie, so the relaxation's value is known, and no set of whole costs attains it.
    relaxed = make_instance("line", params).fixed.sum() * params["length"]
    assert record.status == "time_limit"
    assert record.bound == pytest.approx(relaxed, rel=1e-9)
    assert record.bound < record.objective < relaxed * 1.001


@pytest.mark.slow
@pytest.mark.parametrize("costs", ["low", "high", "partition"])
def test_a_million_sensors_are_proved(costs):
    outcome, context = solve("tuned", make_instance("line", {"n_sites": 10**6, "costs": costs}))
    assert outcome.bound == pytest.approx(context.objective, rel=1e-9)
    assert outcome.placement.diameters.sum() == pytest.approx(1, rel=1e-10)
