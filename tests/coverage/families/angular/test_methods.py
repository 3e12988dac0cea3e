import itertools
import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.testing import make_instance, run_method


def detection(instance, site, sector, target):
    dx, dy = instance.targets.coordinates[target] - instance.sites.coordinates[site]
    distance = math.hypot(dx, dy)
    facing = int(math.atan2(dy, dx) % math.tau / math.tau * instance.sectors)
    if facing != sector or distance > instance.max_range:
        return 0.0
    return math.exp(-instance.decay * max(0.0, distance - instance.sure_range))


def enumerate_optimum(instance):
    options = list(itertools.product(range(len(instance.sites)), range(instance.sectors)))
    targets = range(len(instance.targets))
    miss = {option: [1 - detection(instance, *option, i) for i in targets] for option in options}
    return min(
        sum(instance.weights[i] * math.prod(miss[option][i] for option in chosen) for i in targets)
        for chosen in itertools.combinations(options, instance.budget)
        if max(Counter(site for site, _ in chosen).values(), default=0) <= instance.per_site
    )


@st.composite
def small_params(draw, certain=False):
    sectors = draw(st.integers(1, 4))
    n_sites, per_site = draw(st.integers(2, 14 // sectors)), draw(st.integers(1, 2))
    reach = draw(st.sampled_from([0.2, 0.4, 0.7, 1.5]))
    return {
        "n_sites": n_sites,
        "n_targets": draw(st.integers(1, 25)),
        "sectors": sectors,
        "per_site": per_site,
        "budget": draw(st.integers(0, min(5, n_sites * min(per_site, sectors)))),
        "max_range": reach,
        "sure_range": reach * (1 if certain else draw(st.sampled_from([0, 0.3, 0.7, 1]))),
        "decay": draw(st.sampled_from([0.001, 0.05, 1, 5, 40])),
    }


def check_against_enumeration(method, params, seed):
    record = run_method("angular", method, params, seed=seed)
    assert record.status == "optimal", record.error
    optimum = enumerate_optimum(make_instance("angular", params, seed=seed))
    slack = 1e-8 + 1e-6 * optimum if method == "tuned" else record.tolerance
    assert record.objective == pytest.approx(optimum, abs=slack)


@settings(max_examples=200)
@given(params=small_params(), seed=st.integers(0, 10**6))
def test_tuned_matches_enumeration(params, seed):
    check_against_enumeration("tuned", params, seed)


@pytest.mark.parametrize("method", ["rlt", "compact"])
@given(params=small_params(), seed=st.integers(0, 10**6))
def test_the_published_models_match_enumeration(method, params, seed):
    check_against_enumeration(method, params, seed)


@given(params=small_params(certain=True), seed=st.integers(0, 10**6))
def test_highs_matches_enumeration(params, seed):
    check_against_enumeration("highs", params, seed)


@pytest.mark.parametrize("seed", range(6))
def test_tuned_matches_highs_where_presolve_and_probing_have_work(seed):
    params = {"n_sites": 60, "n_targets": 150, "budget": 9, "sure_range": 0.2, "max_range": 0.2}
    params |= {"sectors": 1 + seed % 3, "per_site": 1 + seed // 3}
    ours, theirs = (run_method("angular", m, params, seed=seed) for m in ("tuned", "highs"))
    assert (ours.status, theirs.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-8)


@given(params=small_params(), seed=st.integers(0, 10**6))
def test_greedy_covers_at_least_half_of_what_the_optimum_covers(params, seed):
    instance = make_instance("angular", params, seed=seed)
    record = run_method("angular", "greedy", params, seed=seed)
    best = instance.weights.sum() - enumerate_optimum(instance)
    assert (record.status, record.bound) == ("feasible", None)
    assert best / 2 - 1e-9 <= record.metrics["covered_weight"] <= best + 1e-9


def test_rlt_adds_tangents_until_its_bound_is_exact_and_epsilon_ends_it_sooner():
    params = {"n_sites": 10, "n_targets": 30, "sectors": 2, "budget": 3, "decay": 3}
    whole, hasty = (
        run_method("angular", "rlt", params, method_params={"tangents": 2, "epsilon": epsilon})
        for epsilon in (0, 100)
    )
    assert (whole.status, hasty.status) == ("optimal", "feasible")
    assert whole.iterations > hasty.iterations == 2
    assert hasty.bound < whole.bound


@pytest.mark.parametrize("method", ["tuned", "compact", "rlt"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_the_weights_does_not_change_the_optimum(tmp_path, method, unit):
    generated = {"n_sites": 12, "n_targets": 30, "sectors": 2, "budget": 3, "decay": 2}
    instance = make_instance("angular", generated)
    rows = zip(instance.targets.coordinates.tolist(), instance.weights.tolist(), strict=True)
    sites, targets = tmp_path / "sites.csv", tmp_path / "targets.csv"
    targets.write_text("x,y,weight\n" + "".join(f"{x},{y},{w * unit}\n" for (x, y), w in rows))
    sites.write_text(
        "x,y\n" + "".join(f"{x},{y}\n" for x, y in instance.sites.coordinates.tolist())
    )
    files = {"sites": sites, "targets": targets, "sure_range": 0.2, "max_range": 0.4}
    record = run_method("angular", method, generated | files)
    assert record.status == "optimal"
    assert record.objective / unit == pytest.approx(enumerate_optimum(instance), abs=1e-4)


def test_tuned_proves_the_published_optimum_for_manhattan(data):
    city = data / "cities" / "manhattan.csv"
    params = {"sectors": 1, "max_range": 400, "budget": 50, "earth_radius": 6378100}
    record = run_method("angular", "tuned", {"sites": city, "targets": city, **params})
    assert (record.status, record.objective) == ("optimal", 432_233)
    assert record.metrics["covered_weight"] == 1_153_640
