import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.core.context import Context
from coverlab.mip import Program, Rows
from coverlab.mip.safe_tree import SafeTree


@settings(max_examples=100)
@given(seed=st.integers(0, 10**6))
def test_it_finds_the_cheapest_cover_by_itself_and_no_bound_passes_it(seed):
    random = np.random.default_rng(seed)
    covers = random.random((25, 12)) < 0.3
    covers[np.arange(25), random.integers(12, size=25)] = True
    cost = random.integers(1, 4, 12) + random.choice([0, 10**6, 10**12, 10**12], 12)
    points = np.array(list(itertools.product((0, 1), repeat=12)))
    optimum = (points[(points @ covers.T).all(axis=1)] @ cost).min()
    best, bounds = int(cost.sum()), []

    def offer(values):
        nonlocal best
        if (covers @ (values > 0.5)).all():
            best = min(best, int(cost @ (values > 0.5)))

    program = Program("min", cost, [Rows(covers, lower=1)])
    SafeTree(Context(), program, lambda: best - 0.75).run(offer, bounds.append)
    assert best == optimum == math.ceil(max(bounds))


@pytest.mark.filterwarnings("error")
def test_it_branches_before_any_solution_is_known():
    triangles = np.kron(np.eye(3), 1 - np.eye(3))  # each has a half at every corner
    best = math.inf

    def offer(values):
        nonlocal best
        if np.allclose(values, values.round()) and (triangles @ values.round()).all():
            best = min(best, values.round().sum())

    program = Program("min", np.ones(9), [Rows(triangles, lower=1)])
    SafeTree(Context(), program, lambda: best - 0.75).run(offer, lambda _: None)
    assert best == 6
