"""Lagrangian bounds and probing, against enumeration and the linear program."""

import math

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.relaxation import Relaxation, probe
from tests.coverage.engine.cases import (
    NOTHING,
    discs,
    incumbent_for,
    random_case,
    seeds,
)


@settings(max_examples=60)
@given(seeds, st.floats(0.05, 0.6))
def test_prices_bound_every_choice_with_each_column(seed, share):
    case = random_case(seed)
    cover, budget = case.cover, np.ceil(share * case.cover.costs.sum())
    assume(cover.matrix.entries and cover.weights.any())
    for money, values in (
        (budget, np.where(case.costs <= budget, case.missed, np.inf)),
        (None, np.where(case.meets_all, case.costs, np.inf)),
    ):
        prices = Relaxation(cover, money).run(4, math.inf, Context())
        with_column = np.where(case.choices.T, values, np.inf).min(axis=1)
        assert prices.bound <= values.min() + 1e-12
        assert (prices.floors <= with_column + 1e-12).all()
        if money is not None:
            incumbent, _, _ = incumbent_for(cover.weights)
            incumbent.offer(NOTHING, values.min() + 2 * max(incumbent.step, 0.1))
            kept = probe(cover, money, prices, incumbent)
            assert kept[with_column < incumbent.value - 1e-9].all()


def test_the_bound_nears_that_of_the_linear_program():
    _, table = discs(300, 0.12)
    costs = np.random.default_rng(1).uniform(1, 2, 300)
    relaxed = linprog(costs, -1.0 * table, -np.ones(300), bounds=(0, 1)).fun
    bound = Relaxation(Cover.of(Matrix.of(table), costs=costs)).run(20, math.inf, Context()).bound
    assert 0.995 * relaxed < bound <= relaxed
