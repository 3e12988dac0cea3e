"""Every combination of features, against enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.testing import run_method
from tests.coverage.families.deployment.oracle import SETTINGS, TERMS, random_case, subsets

EXACT = ("tuned", "compact", "highs")


def check(case, keys, optimum, method, **options):
    record = run_method("deployment", method, case.keys | keys, **options)
    context = (case.features, keys, method, record.error)
    if optimum is None:
        assert record.status == "infeasible" or (method, record.status) == ("greedy", "error"), (
            context
        )
        if method != "greedy" and "budget" not in keys and len(case.covered):
            whole = case.reachable if keys["share_of"] == "reachable" else 1
            best = (case.covered @ case.weights).max() / (case.weights * whole).sum()
            assert record.metrics["attainable_share"] == pytest.approx(best), context
    elif method != "greedy":
        assert (record.status, record.objective) == ("optimal", pytest.approx(optimum)), context
        assert record.metrics["unreachable_targets"] == (~case.reachable).sum(), context
    elif record.objective is not None:
        assert (record.objective - optimum) * (-1 if "budget" in keys else 1) > -1e-9, context
    else:
        assert "A feasible placement may still exist" in record.error, context


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(SETTINGS), st.sampled_from(subsets(TERMS)), st.data())
def test_all_methods_on_all_goals(tmp_path_factory, seed, setting, terms, data):
    random = np.random.default_rng(seed)
    case = random_case(random, setting + terms, tmp_path_factory.mktemp("case"))
    switches = {"reductions": st.booleans(), "fixing": st.booleans(), "search_effort": st.just(0)}
    for keys, optimum in case.goals(random):
        for method in (*EXACT, "greedy"):
            check(case, keys, optimum, method)
        check(
            case, keys, optimum, "tuned", method_params=data.draw(st.fixed_dictionaries(switches))
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "features",
    [
        ("required",),
        ("required", "roads"),
        ("required", "pans", "obstacles", "on_walls"),
        ("pans", "obstacles", "on_walls"),
    ],
    ids="+".join,
)
def test_required_sites_and_sites_on_walls(tmp_path, features, seed):
    random = np.random.default_rng([seed, len(features)])
    case = random_case(
        random, features + tuple(t for t in TERMS if random.random() < 0.6), tmp_path
    )
    for keys, optimum in case.goals(random):
        for method in (*EXACT, "greedy"):
            check(case, keys, optimum, method)


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS, ids=lambda own: "+".join(own) or "plane")
def test_every_combination_of_features(tmp_path, setting):
    """The goals and the exact methods take turns."""
    for number, terms in enumerate(subsets(TERMS), SETTINGS.index(setting)):
        random = np.random.default_rng([number, SETTINGS.index(setting)])
        case = random_case(random, setting + terms, tmp_path)
        keys, optimum = list(case.goals(random))[number % 3]
        check(case, keys, optimum, EXACT[number // 3 % 3])
