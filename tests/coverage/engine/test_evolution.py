"""Evolution by itself, with no other part to hand it the answer."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.coverage.engine.evolution import Evolution
from tests.coverage.engine.cases import incumbent_for, random_case, seeds, tiling


@settings(max_examples=25)
@given(seeds, st.floats(0.1, 0.6))
def test_evolution_offers_only_choices_that_fit_at_their_true_value(seed, share):
    case = random_case(seed)
    budget = share * case.cover.costs.sum()
    incumbent, choices, _ = incumbent_for(case.cover.weights)
    Evolution(case.cover, budget, case.cover.costs, incumbent).run(3e7)
    for labels, value in choices:
        assert case.costs[case.index(labels)] <= budget + 1e-12
        assert case.missed[case.index(labels)] == pytest.approx(value)


def test_evolution_finds_a_tiling():
    cover, count = tiling()
    incumbent, _, _ = incumbent_for(cover.weights, aim=0)
    Evolution(cover, count, cover.costs, incumbent).run(2e9)
    assert (incumbent.value, len(incumbent.labels)) == (0, count)
