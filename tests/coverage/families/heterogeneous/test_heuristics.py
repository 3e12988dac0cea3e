import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.core.context import Context
from coverlab.coverage.families.heterogeneous import greedy
from coverlab.testing import make_instance, run_method
from tests.coverage.families.heterogeneous import oracle
from tests.coverage.families.heterogeneous.oracle import OBJECTIVES, networks

FAMILY = "heterogeneous"


def picks(instance, context=None):
    pans, _ = greedy.soga(instance, np.arange(len(instance.options)), context or Context())
    return [divmod(option, instance.sectors) for option in instance.options[pans].tolist()]


@pytest.mark.parametrize("objective", OBJECTIVES)
@given(network=networks(14, 12, st.sampled_from([1, 2, 3, 6])), sectors=st.sampled_from([1, 4, 8]))
def test_soga_picks_as_the_literal_algorithm_among_ties(tables, objective, network, sectors):
    instance = make_instance(
        FAMILY, tables(*network, objective=objective, sectors=sectors, max_range=3)
    )
    assert picks(instance) == oracle.soga(instance)


@pytest.mark.parametrize("objective", OBJECTIVES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), targets=st.integers(20, 100))
def test_soga_picks_as_the_literal_algorithm_when_generated(objective, seed, targets):
    params = {"objective": objective, "n_sites": 50, "n_targets": targets, "area": 110}
    instance = make_instance(FAMILY, params, seed=seed)
    assert picks(instance) == oracle.soga(instance)


def test_soga_continues_across_clock_checks_and_stops_at_one(monkeypatch):
    instance = make_instance(FAMILY, {"objective": "balanced", "n_sites": 40, "area": 100})
    whole = picks(instance)
    monkeypatch.setattr(greedy, "_PICKS_PER_CLOCK_CHECK", 3)
    assert picks(instance) == whole
    assert picks(instance, Context(time_limit=0)) == whole[:3]


@pytest.mark.parametrize(("objective", "sector"), [("linear", 0), ("quadratic", 4)])
def test_the_objective_sets_the_benefit(tables, objective, sector):
    targets = [(1, 0, 1), (2, 0, 1), (-1, 0, 3)]
    record = run_method(
        FAMILY, "greedy", tables([(0, 0)], targets, objective=objective, max_range=3)
    )
    assert [sensor.sector for sensor in record.placement] == [sector]


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), n_max=st.sampled_from([1, 3, 120]))
def test_razali_picks_as_its_definition(seed, n_max):
    params = {"n_sites": 25, "n_targets": 30, "area": 70}
    instance = make_instance(FAMILY, params, seed=seed)
    free, lacking, expected = oracle.pans(instance), instance.requirement / n_max, []

    def gives(pan):
        return {t: min(lacking[t], 1 - (d / 20) ** 2) for t, d in free[pan].items()}

    def power(pan):
        return round(sum(gives(pan).values()), 12)

    while free and power(best := max(free, key=power)):
        for target, quality in gives(best).items():
            lacking[target] -= quality
        expected.append(best)
        free = {pan: targets for pan, targets in free.items() if pan[0] != best[0]}

    record = run_method(FAMILY, "razali", params, seed=seed, method_params={"n_max": n_max})
    assert [(sensor.site, sensor.sector) for sensor in record.placement] == sorted(expected)
