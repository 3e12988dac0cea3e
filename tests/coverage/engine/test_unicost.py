"""The fewest columns of a plain cover."""

import math

import numpy as np
import pytest
from hypothesis import given, settings

from coverlab.core.context import Context
from coverlab.coverage.engine import reductions
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.min_cost import solve_min_cost
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.unicost import UnicostSearch
from tests.coverage.engine.cases import (
    incumbent_for,
    planted_partition,
    random_case,
    seeds,
    tunings,
)


@settings(max_examples=80)
@given(seeds, tunings)
def test_the_fewest_columns_are_those_of_enumeration(seed, tuning):
    case = random_case(seed, plain=True)
    incumbent, choices, bounds = incumbent_for(case.cover.costs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reductions, "_LEAST_ENTRIES_TO_THIN", 0)
        solve_min_cost(case.cover, incumbent, tuning)
    optimum = case.costs[case.meets_all].min(initial=math.inf)
    assert all(case.meets_all[case.index(labels)] for labels, _ in choices)
    assert incumbent.closed
    assert incumbent.value == optimum == max(bounds)


def test_no_rows_need_no_columns():
    incumbent = Incumbent(Context())
    solve_min_cost(Cover.of(Matrix.of(np.zeros((0, 3)))), incumbent, Tuning())
    assert incumbent.closed
    assert incumbent.value == 0


class WithoutRoundingOrScip(UnicostSearch):
    program = None

    def round(self, usage):
        pass


@pytest.mark.parametrize("seed", range(3))
def test_local_search_alone_closes_what_greedy_misses(seed):
    incumbent, choices, _ = incumbent_for(np.ones(1), seed)
    cover = Cover.of(Matrix.of(planted_partition(seed, 8, 4)))
    WithoutRoundingOrScip(cover, incumbent, Tuning(search_effort=1000)).solve()
    assert incumbent.closed
    assert choices[0][1] > incumbent.value == 8
